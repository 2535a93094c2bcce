"""A config file as any editor saves it, also on Windows."""

import re
import tomllib
from pathlib import Path
from typing import Any

from kfjax.errors import InputError
from kfjax.io.source import Source, decoded, naming

PATH_KEYS = ("poles", "junction", "image")
_ESCAPES = {"\b": "b", "\t": "t", "\n": "n", "\f": "f", "\r": "r", "\x1b": "e"}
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
        text = decoded(Source(path).content)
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
        groups = content.get("groups")
        for table in [content, *(groups.values() if isinstance(groups, dict) else ())]:
            for key in ("files", *PATH_KEYS) if isinstance(table, dict) else ():
                if key in table:
                    table[key] = _with_slashes(table[key], lines)
    return content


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
