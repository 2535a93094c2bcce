"""Which tables, pages and figures kfjax wrote, so that it replaces and removes no other file.

Each folder that holds some has a hidden ledger, with a line "SHA-256 NAME" for each.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from kfjax.results.files import file_digest, remove_together, unwritable

LEDGER = ".kfjax-files"

log = logging.getLogger("kfjax")


@contextmanager
def own_file(path: Path) -> Iterator[Path]:
    """Give the path to write to: `path`, unless a file that is not ours has that name."""
    known = _ledger(path.parent)
    if path.is_file() and path.name not in known:
        own = path.with_name(f"{path.stem}.kfjax{path.suffix}")
        log.warning(f"{path}: not written by kfjax, so it is left as it is. Ours is {own.name}.")
        with own_file(own) as target:
            yield target
        return
    if path.is_file() and known[path.name] != _digest(path):
        _set_aside(path)
    elif path.name not in known:
        _note(path, "-")  # so that it is still ours if the run is killed as it appears
    yield path
    _note(path, _digest(path))


def adopt(paths: Iterable[Path]) -> None:
    """Take these files for kfjax's own."""
    for path in filter(Path.is_file, paths):
        _note(path, _digest(path))


def own_files(folder: Path) -> list[Path]:
    known = _ledger(folder)
    return sorted(path for path in folder.glob("*") if path.name in known and path.is_file())


def remove_own(paths: Iterable[Path]) -> None:
    """Remove those of the files that kfjax wrote, all or none. An edited one is set aside."""
    paths = [path for path in paths if path.is_file()]
    ledgers = {folder: _ledger(folder) for folder in {path.parent for path in paths}}
    ours = [path for path in paths if path.name in ledgers[path.parent]]
    edited = [path for path in ours if ledgers[path.parent][path.name] != _digest(path)]
    remove_together(path for path in ours if path not in edited)
    for path in edited:
        _set_aside(path)
    for folder, known in ledgers.items():
        lines = [f"{own} {name}\n" for name, own in known.items() if (folder / name).is_file()]
        if known:
            (folder / LEDGER).write_text("".join(lines), encoding="utf-8")


def _set_aside(path: Path) -> None:
    names = (path.with_name(f"{path.stem}.edited-{n}{path.suffix}") for n in count(1))
    aside = next(name for name in names if not name.exists())
    try:
        path.rename(aside)
    except OSError as error:
        raise unwritable(path, error) from error
    log.warning(f"{path}: changed since kfjax wrote it, so it is kept as {aside.name}.")


def _ledger(folder: Path) -> dict[str, str]:
    try:
        lines = (folder / LEDGER).read_text("utf-8", errors="replace").splitlines()
    except OSError:
        return {}
    return {name: digest for digest, _, name in (line.partition(" ") for line in lines)}


def _note(path: Path, digest: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with (path.parent / LEDGER).open("a", encoding="utf-8") as ledger:
            ledger.write(f"{digest} {path.name}\n")
    except OSError as error:
        raise unwritable(path, error) from error


def _digest(path: Path) -> str:
    try:
        return file_digest(path)
    except OSError as error:
        raise unwritable(path, error) from error
