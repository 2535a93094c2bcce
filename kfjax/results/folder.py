"""The results folder as a whole: `run.json`, the tables, and the right to write there."""

import itertools
import json
import logging
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from kfjax.errors import InputError
from kfjax.io.options import PathLike
from kfjax.results.files import folder_names, write_csv
from kfjax.results.records import DAMAGE, read_fiber
from kfjax.results.results import Results
from kfjax.results.tables import CURVE_COLUMNS, curve_rows
from kfjax.results.workbook import is_foreign, write_workbook
from kfjax.study.plan import Plan

FORMAT_VERSION = 2
TABLES = ("answers", "fits", "parameters", "comparison", "models", "shapes")
POOLED_TABLES, STUDY_PAGE = ("groups", "contrasts", "pooled"), "study.html"
_WORKBOOK = "results.xlsx"
_ROWS_AT_ONCE = 20_000
_LIBRARIES = "kfjax jax jaxlib numpyro optax arviz numpy scipy pandas xarray"

log = logging.getLogger("kfjax")


def describe(plan: Plan) -> dict[str, Any]:
    """The content of `run.json`."""
    groups = dict.fromkeys(fiber.group for fiber in plan.fibers)
    return {
        "format_version": FORMAT_VERSION,
        "complete": False,
        "seed": plan.config.seed,
        "methods": plan.methods,
        "config": plan.config.model_dump(exclude_unset=True),
        "settings": {group: plan.config.options(group).model_dump() for group in groups},
        "versions": {
            "python": platform.python_version(),
            **{name: version(name) for name in _LIBRARIES.split()},
        },
        "inputs": plan.inputs,
        "unreadable": plan.unreadable,
        "fibers": {fiber.name: fiber.folder_name for fiber in plan.fibers},
    }


def fiber_folder(folder: Path, folder_name: str) -> Path:
    return folder / "fibers" / folder_name


def load(folder: PathLike) -> Results:
    """Open a results folder. That of an interrupted run gives the fits that finished.

    Raises:
        InputError: If it is no results folder, or was written in a newer format.
    """
    folder = Path(folder)
    path = folder / "run.json"
    if not path.is_file():
        raise InputError(f"{folder}: no run.json here. Give the folder that `kfjax fit` wrote.")
    try:
        run = json.loads(path.read_bytes())
        is_newer = run["format_version"] > FORMAT_VERSION
        stored = {} if is_newer else run["fibers"]
        # A results folder may come from someone else, and must not point outside itself.
        if any(folder_names([name]) != [name] for name in stored.values()):
            raise ValueError("a fiber's folder has an unsafe name")
    except DAMAGE as error:
        raise InputError(
            f"{path}: damaged, or not written by kfjax ({error}). "
            "Move it away and run the fit again, or choose another folder."
        ) from error
    if is_newer:
        raise InputError(
            f"{folder}: written in results format {run['format_version']}, and this kfjax reads "
            f"up to format {FORMAT_VERSION}. Upgrade kfjax."
        )
    root = folder.absolute()
    loaders = {name: partial(read_fiber, fiber_folder(root, home)) for name, home in stored.items()}
    return Results(run, loaders, folder)


def table_files(folder: Path) -> list[Path]:
    """The files that `write_tables` replaces."""
    workbook = [] if is_foreign(folder / _WORKBOOK) else [folder / _WORKBOOK]
    return [*(folder / f"{name}.csv" for name in (*TABLES, "curves")), *workbook]


def pooled_files(folder: Path) -> list[Path]:
    """The files that pooling has written. A `groups.csv` on its own may be the user's."""
    tables = [folder / f"{name}.csv" for name in POOLED_TABLES]
    pages = [folder / STUDY_PAGE, *folder.glob("study-*.svg")]
    return [*tables, *pages] if all(table.exists() for table in tables) else []


def write_tables(results: Results, folder: Path) -> None:
    """Write the CSV files and the workbook. One that cannot be written holds back no other."""
    tables = {name: getattr(results, name) for name in TABLES}
    writers = [partial(write_csv, folder / f"{name}.csv", [tables[name]]) for name in tables]
    writers.append(partial(write_csv, folder / "curves.csv", _curves(results)))
    if is_foreign(workbook := folder / _WORKBOOK):
        log.warning(
            f"{workbook}: not written by kfjax, so it is left as it is. To get the tables as a "
            "workbook too, rename it and run the same command."
        )
    else:
        writers.append(partial(write_workbook, workbook, tables))
    errors = []
    for write in writers:
        try:
            write()
        except InputError as error:
            errors.append(error)
    if errors:
        raise errors[0]


def _curves(results: Results) -> Iterator[pd.DataFrame]:
    rows = itertools.chain.from_iterable(map(curve_rows, results.brief()))
    blocks = iter(lambda: list(itertools.islice(rows, _ROWS_AT_ONCE)), [])
    return (pd.DataFrame(block, columns=CURVE_COLUMNS) for block in itertools.chain([[]], blocks))


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The claim ends with the process, however that ends."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout as error:
        raise InputError(
            f"{folder}: another kfjax run is writing here. Wait for it, or choose another --out."
        ) from error
    except OSError as error:
        raise InputError(
            f"{folder}: cannot hold results ({error.strerror}). Choose another --out."
        ) from error
    try:
        yield
    finally:
        lock.release()
