"""The results folder as a whole: `run.json`, the tables, and the right to write there."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from kfjax.errors import InputError
from kfjax.io.options import PathLike
from kfjax.results import FORMAT_VERSION
from kfjax.results.files import folder_names, write_csv
from kfjax.results.ownership import LEDGER, adopt, own_file, own_files
from kfjax.results.records import DAMAGE, description_digest, read_fiber
from kfjax.results.results import FiberResult, Loader, Results
from kfjax.results.tables import curve_table
from kfjax.results.workbook import is_foreign, write_workbook

TABLES = ("answers", "fits", "parameters", "comparison", "models", "shapes", "assumptions")
POOLED_TABLES, STUDY_PAGE = ("groups", "contrasts", "slopes", "pooled"), "study.html"
_WORKBOOK = "results.xlsx"
_LINES_AT_ONCE = 100
_FEW_FIBERS = 20  # are read at once, and so outlast another run into their folder
_REFITTED = "another run has written here since these results were read. Call kfjax.load again."

# Releases up to 0.3.0 kept no ledger. These are the names of their pages and figures, and the
# starts of their tables.
_EARLY_PAGES = re.compile(
    r"(index|study|report)\.html|answers\.svg|study-\w+\.svg|[\w-]+-(forest|point-fits|shape"
    r"|curvature|residuals|pairs|priors|prior-shapes|image|centre-line)\.svg"
)
_EARLY_TABLES = {
    **dict.fromkeys((*TABLES, "curves"), (b"fiber,group,", b"fiber,model,method,")),
    "pooled": (b"fiber,group,cell,parameter,estimate,",),
    "groups": (b"group,parameter,statistic,",),
    "contrasts": (b"parameter,group,reference,",),
}


def fiber_folder(folder: Path, folder_name: str) -> Path:
    return folder / "fibers" / folder_name


def load(folder: PathLike) -> Results:
    """Open a results folder. That of an interrupted run gives the fits that finished."""
    folder = Path(folder)
    run = read_run(folder)
    homes = _homes(folder, run)
    digests = {name: description_digest(home) for name, home in homes.items()}
    fibers: dict[str, FiberResult | Loader] = {}
    for name, home in homes.items():
        fibers[name] = partial(_read_unchanged, home, digests[name])
        if len(homes) <= _FEW_FIBERS:
            with suppress(InputError):  # a damaged fiber says so when it is asked for
                fibers[name] = _read_unchanged(home, digests[name], brief=False)
    return Results(run, fibers, folder, _digest(run, digests.values()))


def check_current(results: Results) -> None:
    """Refuse results whose folder now holds another run."""
    if results.folder and results.digest:
        run = read_run(results.folder)
        homes = _homes(results.folder, run).values()
        if results.digest != _digest(run, map(description_digest, homes)):
            raise InputError(f"{results.folder}: {_REFITTED}")


def _digest(run: dict[str, Any], descriptions: Iterable[str]) -> str:
    """A hash of which fibers a run has, and of all that is stored of them."""
    parts = [run.get("config"), run.get("unreadable"), *descriptions]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _read_unchanged(home: Path, digest: str, brief: bool) -> FiberResult:
    fiber = read_fiber(home, brief)
    if description_digest(home) != digest:
        raise InputError(f"{home.parents[1]}: {_REFITTED}")
    return fiber


def read_run(folder: Path) -> dict[str, Any]:
    """The content of `run.json`."""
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
    return run


def _homes(folder: Path, run: dict[str, Any]) -> dict[str, Path]:
    return {name: fiber_folder(folder.absolute(), home) for name, home in run["fibers"].items()}


def pooled_files(folder: Path) -> list[Path]:
    """The tables, the page and the figures that pooling has written."""
    stems = (*POOLED_TABLES, "study")
    return [path for path in own_files(folder) if re.split(r"[.-]", path.name)[0] in stems]


def write_tables(results: Results, folder: Path) -> None:
    """Write the CSV files and the workbook. One that cannot be written holds back no other."""
    tables = {name: getattr(results, name) for name in TABLES}
    writers = {f"{name}.csv": partial(write_csv, parts=[tables[name]]) for name in tables}
    starts = range(0, max(len(results._lines), 1), _LINES_AT_ONCE)
    curves = (curve_table(results._lines[start : start + _LINES_AT_ONCE]) for start in starts)
    writers["curves.csv"] = partial(write_csv, parts=curves)
    writers[_WORKBOOK] = partial(write_workbook, tables=tables | _pooled_tables(folder))
    errors = []
    for name, write in writers.items():
        try:
            with own_file(folder / name) as target:
                write(target)
        except InputError as error:
            errors.append(error)
    if errors:
        raise errors[0]


def refresh_workbook(results: Results, folder: Path) -> None:
    """Write the workbook again, with the pooled tables that the folder now holds."""
    tables = {name: getattr(results, name) for name in TABLES}
    with own_file(folder / _WORKBOOK) as target:
        write_workbook(target, tables | _pooled_tables(folder))


def _pooled_tables(folder: Path) -> dict[str, pd.DataFrame]:
    """As they were written. One that a user has edited past reading is left out."""
    paths = {path.name.partition(".")[0]: path for path in pooled_files(folder)}
    tables, names = {}, dict.fromkeys(("fiber", "group", "reference", "cell", "against"), str)
    for name in filter(paths.__contains__, POOLED_TABLES):
        with suppress(*DAMAGE):
            table = pd.read_csv(paths[name], dtype=names, keep_default_na=False, na_values=[""])
            tables[name] = table.replace(r"^'(?= *[-=+@\t\r\n])", "", regex=True)
    return tables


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
        adopt_early_files(folder)
        yield
    finally:
        lock.release()


def adopt_early_files(folder: Path) -> None:
    """Start the ledgers of a results folder that has none."""
    if (folder / LEDGER).exists() or not (folder / "run.json").exists():
        return
    everything = [*folder.glob("*"), *folder.glob("fibers/*/*")]
    ours = [path for path in everything if _EARLY_PAGES.fullmatch(path.name)]
    for page in folder.glob("tracks/*.html"):
        ours += [page, page.with_suffix(".svg")]
    for name, starts in _EARLY_TABLES.items():
        with suppress(OSError), (table := folder / f"{name}.csv").open("rb") as stream:
            if stream.read(100).startswith(starts):
                ours.append(table)
    if not is_foreign(folder / _WORKBOOK):
        ours.append(folder / _WORKBOOK)
    adopt(ours)
