"""A config file as any editor saves it, also on Windows."""

import re
import tomllib
from pathlib import Path
from typing import Any

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.source import Source, decoded, naming

PATH_KEYS = ("poles", "junction", "needle", "rest_shape", "image")
_ESCAPES = {"\b": "b", "\t": "t", "\n": "n", "\f": "f", "\r": "r", "\x1b": "e"}
_KEY_PART = r"""\.[ \t]*(?:[\w-]+|"[^"\n]*"|'[^'\n]*')[ \t]*"""
_TOO_DEEP = (
    f"its tables or lists are nested over {limits.CONFIG_DEPTH} deep. Give a config of kfjax, as "
    "in docs/config.md."
)
_BACKSLASH = (
    "Inside double quotes a backslash starts an escape. Write the path with / between its "
    "folders, or put it in single quotes."
)
# What a line that is not TOML may hold, and the remedy. The first to match is given.
_REMEDIES = {
    r'^[^#]*"[^"]*\\': _BACKSLASH,
    "^[^#]*[“”„‘’]": "Type plain quotation marks in place of the curly ones.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point.",
    r"^[^#]*[^\x00-\x7f]": "Put text in quotes, and retype any special space, dash or sign.",
    "": "Write each setting once, as key = value, with text in quotes and numbers without units.",
}


def read_toml(path: Path) -> dict[str, Any]:
    """The file's keys, with / in every path, so that one config serves on every system."""
    with naming(path):
        stored = Source(path).content
        limits.enforce(len(stored), limits.CONFIG_BYTES, "bytes in a config", "Check the path.")
        text = decoded(stored)
        # The parser's memory grows with the square of a dotted key's length.
        if re.search(f"(?:{_KEY_PART}){{{limits.CONFIG_DEPTH}}}", text):
            raise InputError(_TOO_DEEP)
        lines = text.split("\n")
        try:
            content = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            cause, _, place = str(error).partition(" (at ")
            found = re.match(r"line (\d+)", place)
            number = int(found[1]) if found else len(text.rstrip().split("\n"))
            line = lines[number - 1].strip()
            remedy = next(own for sign, own in _REMEDIES.items() if re.search(sign, line))
            raise InputError(
                f"line {number} is not valid TOML ({cause}): {line[:100]}\n{remedy}"
            ) from error
        except RecursionError:
            raise InputError(_TOO_DEEP) from None
        except ValueError as error:
            raise InputError("holds a number with thousands of digits. Correct it.") from error
        _refuse_depth(content)
        groups = next((own for key, own in content.items() if key.lower() == "groups"), None)
        for table in [content, *(groups.values() if isinstance(groups, dict) else ())]:
            for key in table if isinstance(table, dict) else ():
                if key.lower() in ("files", *PATH_KEYS):
                    table[key] = _with_slashes(table[key], lines)
    return content


def _refuse_depth(value: Any, depth: int = 0) -> None:
    if depth > limits.CONFIG_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _refuse_depth(item, depth + 1)


def _with_slashes(value: Any, lines: list[str]) -> Any:
    if isinstance(value, list):
        return [_with_slashes(item, lines) for item in value]
    if not isinstance(value, str):
        return value
    for character, letter in _ESCAPES.items():
        if character in value:
            written = re.compile(rf'^[^#]*"[^"]*(?<!\\)\\{letter}')
            for number, line in enumerate(lines, start=1):
                if written.search(line):
                    raise InputError(f"line {number}: a path holds \\{letter}. {_BACKSLASH}")
    return value.replace("\\", "/")
