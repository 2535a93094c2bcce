"""Writing files safely: whole or not at all, and with users' text kept as text."""

import errno
import hashlib
import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kfjax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_PLAIN_NAME = re.compile(r"\w([\w.-]{0,98}[\w-])?", re.ASCII)
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def folder_names(names: Sequence[str]) -> list[str]:
    """For distinct names, folder names that are distinct and legal on every common system."""
    spellings = Counter(name.lower() for name in names)

    def folder(name: str) -> str:
        is_plain = _PLAIN_NAME.fullmatch(name) and not _WINDOWS_DEVICE.fullmatch(name)
        if is_plain and spellings[name.lower()] == 1:
            return name
        readable = re.sub(r"[^A-Za-z0-9]+", "_", name)[:60].strip("_") or "fiber"
        return f"{readable}-{hashlib.sha256(ascii(name).encode()).hexdigest()[:10]}"

    return [folder(name) for name in names]


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a scratch path to write to, which replaces `path` only once it is complete."""
    scratch = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as stream:
                os.fsync(stream.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(path, error) from error


def remove_together(paths: Iterable[Path]) -> None:
    """Remove those of the files that exist, or none if one of them cannot be removed.

    Each is first moved aside, which can be undone, and fails wherever removing it would.
    """
    moved: dict[Path, Path] = {}
    try:
        for path in filter(os.path.isfile, paths):
            moved[path] = path.replace(path.with_name(f".{path.name}.part"))
    except BaseException as error:
        for home, aside in moved.items():
            aside.replace(home)
        if isinstance(error, OSError):
            raise unwritable(path, error) from error
        raise
    for aside in moved.values():
        with suppress(OSError):
            aside.unlink()


def unwritable(path: Path, error: OSError) -> InputError:
    # Windows denies access to a file that another program holds open; a network drive is "busy".
    is_denied = isinstance(error, PermissionError) or error.errno == errno.EBUSY
    remedy = "Check the path, its permissions and the free space"
    if is_denied and os.path.isfile(path):  # noqa: PTH113 (Path.is_file can raise here)
        remedy = "If it is open in Excel or elsewhere, close it. If not, check its permissions"
    return InputError(
        f"{path}: cannot be written ({error.strerror or error}). {remedy}. "
        "Then run the same command: finished fits are kept."
    )


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def write_json(path: Path, content: Any, indent: int | None = None) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(json_bytes(content, indent))


def json_bytes(content: Any, indent: int | None = None) -> bytes:
    return json.dumps(plain(content), indent=indent).encode() + b"\n"


def plain(value: Any) -> Any:
    """As strict JSON can hold it. Non-finite numbers become the text that `float` reads back."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(path: Path, parts: Iterable["pd.DataFrame"]) -> None:
    """Write tables with the same columns one below the other, never holding them all."""
    with (
        atomic(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
    ):
        for index, part in enumerate(parts):
            text = {name: part[name].map(inert) for name in part if part[name].dtype.kind == "O"}
            header = list(map(inert, part.columns)) if index == 0 else False
            part.assign(**text).to_csv(stream, header=header, index=False, float_format="%.12g")


def inert(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
