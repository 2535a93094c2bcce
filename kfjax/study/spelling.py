"""A config's keys and words in their own spelling, whatever their letter case and stray spaces.

What matches no word, or several, is left as it is, for the checks to refuse.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from kfjax.inference.settings import CANDIDATES
from kfjax.models.filament import END_PARAMETERS, PRESETS, Filament
from kfjax.models.loads import KINDS, Load


def respelled(value: Any, kind: Any) -> Any:
    """A value with the keys and the fixed words of its annotation `kind`, at every depth."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return respelled(value, arguments[0])
    if origin in (Union, UnionType):
        kinds = [own for own in arguments if own is not type(None)]
        for own in kinds:
            if (
                len(kinds) == 1
                or get_origin(own) not in (list, Sequence)
                or isinstance(value, list)
            ):
                value = respelled(value, own)
        return value
    if origin is Literal:
        return _word(value, arguments)
    if origin in (list, Sequence):
        is_words = arguments[0] is str or get_origin(arguments[0]) is Literal
        value = [value] if is_words and isinstance(value, str) else value
        if isinstance(value, list | tuple):
            return [respelled(item, arguments[0]) for item in value]
    if not isinstance(value, Mapping):
        return value
    if origin is dict:
        return {key: respelled(own, arguments[1]) for key, own in value.items()}
    if kind is Load:
        kind = KINDS.get(_word(str(_keyed(value, ["kind"]).get("kind")), KINDS), Load)
    if origin is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        kinds_by_key = {key: field.annotation for key, field in kind.model_fields.items()}
        keyed = _keyed(value, kinds_by_key)
        return {key: respelled(own, kinds_by_key.get(key)) for key, own in keyed.items()}
    return value


def with_known_names(content: Any, filaments: Mapping[str, Filament]) -> Any:
    """A sound config or group with the names of its models, parameters and reference respelled."""
    every = [*filaments.values(), *(preset.filament for preset in PRESETS.values())]
    loads = [load for filament in every for load in filament.loads]
    parameters = [*END_PARAMETERS, *(name for load in loads for name in load.parameters())]
    if not isinstance(content, Mapping):  # made in Python
        return content
    known = dict(content)
    for key, names in (("models", [*CANDIDATES, *PRESETS, *filaments]), ("parameter", parameters)):
        if key in known:
            known[key] = [_word(name, names) for name in known[key]]
    for key in {"fix", "priors"} & known.keys():
        known[key] = _keyed(known[key], parameters)
    if groups := known.get("groups"):
        known["groups"] = {name: with_known_names(own, filaments) for name, own in groups.items()}
        if "reference" in known:
            known["reference"] = _word(known["reference"], groups)
    return known


def _keyed(table: Mapping[Any, Any], keys: Iterable[str]) -> dict[Any, Any]:
    """A key that is there in two spellings keeps both, so that neither wins unnoticed."""
    keyed: dict[Any, Any] = {}
    for key, value in table.items():
        word = _word(key, keys)
        keyed[key if word in table or word in keyed else word] = value
    return keyed


def _word(text: Any, words: Iterable[Any]) -> Any:
    if not isinstance(text, str) or text in words:
        return text
    alike = {word for word in words if isinstance(word, str) and _plain(word) == _plain(text)}
    return alike.pop() if len(alike) == 1 else text


def _plain(text: str) -> str:
    return re.sub(r"[\s_-]+", "_", text.strip().casefold())
