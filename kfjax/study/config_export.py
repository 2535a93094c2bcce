"""The config that gives one fiber's fits again, as text to paste."""

from typing import Any

import tomli_w

from kfjax.inference.settings import CANDIDATES, METHODS
from kfjax.results.results import FiberResult
from kfjax.study.config import Options


def config_text(fiber: FiberResult) -> str:
    """TOML with every setting that bore on the fits. Defaults are in it, as they may change."""
    stored = dict(fiber.config or _rebuilt(fiber))
    methods = stored.pop("methods")
    options = Options.model_validate(stored)
    # A run's config may hold models, fixed values and priors that suit only its other fibers.
    models = [name for name in options.models if name in (fiber.choice, *fiber.settings)]
    used = [options.only_for(m) for name in models for m in CANDIDATES.get(name, [name])]
    content = options.model_dump(
        mode="json", exclude_none=True, exclude={str(m) for m in METHODS if m not in methods}
    )
    content["fix"] = {name: content["fix"][name] for own in used for name in own.fix}
    content["priors"] = {name: content["priors"][name] for own in used for name in own.priors}
    content |= {"models": models, "methods": methods, "seed": fiber.seed}
    if not options.poles and options.first is None:
        content["first"] = fiber.ends[fiber.trace.first != "pole"]
    return tomli_w.dumps(_without_none({k: v for k, v in content.items() if v not in ({}, [])}))


def _rebuilt(fiber: FiberResult) -> dict[str, Any]:
    """For results that stored only each model's share of the config."""
    shares = [settings.model_dump() for settings in fiber.settings.values()]
    config: dict[str, Any] = {"models": list(fiber.settings)}
    for key, table in (item for share in shares for item in share.items()):
        config[key] = config.get(key, {}) | table if isinstance(table, dict) else table
    if fiber.EI is not None:
        config |= {"EI": fiber.EI.value, "EI_relative_uncertainty": fiber.EI.relative_uncertainty}
    return config | {"methods": list(dict.fromkeys(fit.method for fit in fiber.fits))}


def _without_none(value: Any) -> Any:
    """TOML has no such value: a key that is left out means the same."""
    if isinstance(value, dict):
        return {key: _without_none(own) for key, own in value.items() if own is not None}
    return list(map(_without_none, value)) if isinstance(value, list) else value
