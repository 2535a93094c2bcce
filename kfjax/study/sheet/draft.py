"""Drafting a sheet from files and folders, with all that they say of themselves."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from kfjax.io.names import unique_names
from kfjax.io.options import PathLike
from kfjax.io.read import list_passed_over
from kfjax.results.cells import cell_by_pattern, with_cells
from kfjax.results.fiber import TracedFiber
from kfjax.study.config import Config
from kfjax.study.inputs import Input, read_inputs
from kfjax.study.sheet.rows import curve_of, read_sheet
from kfjax.study.sheet.table import Cells, add_rows

_ANY_PIXEL_SIZE = 0.1  # µm; with it, a file that states no scale still shows its curves
# Flags that the rows must repeat, for the sheet to be read alone as it was drafted.
_CARRIED = ("unit", "columns", "junction", "series", "channel", "frame_interval", "measure")

log = logging.getLogger("kfjax")


def draft(given: Sequence[PathLike], config: Config, data_root: Path | None, out: Path) -> int:
    """Add a row to `out` for each fiber that it lacks, and give their number."""
    root, config = data_root or out.parent, config.model_copy(update={"sheet": None})
    inputs = read_inputs(given, config, data_root)
    list_passed_over(inputs.passed_over)
    unusable = [own for own in inputs.unusable if Path(own.path).resolve() != out.resolve()]
    unscaled: list[Input] = []
    if scaleless := {own.path for own in unusable if "--pixel-size" in own.message}:
        with _quietly():
            again = read_inputs(
                given, config.overridden({"pixel_size": _ANY_PIXEL_SIZE}), data_root
            )
        read = {own.trace.source for own in inputs.usable}
        unscaled = [own for own in again.usable if own.trace.source in scaleless - read]
    found = sorted([*inputs.usable, *unscaled], key=lambda own: Path(own.trace.source).parts)
    for refused in unusable:
        if refused.path not in {own.trace.source for own in unscaled}:
            log.warning(f"{refused.message} It gets no row.")
    names = unique_names([(own.trace.name, own.trace.source) for own in found])
    fibers = with_cells(
        [TracedFiber(n, "", "", o.trace) for n, o in zip(names, found, strict=True)]
    )
    listed = read_sheet(out, config, root).listed if out.exists() else []
    taken, groups = {row.name for row in listed}, _groups(found, given)
    rows, by_file = [], defaultdict(list)
    for row in listed:
        by_file[row.file.resolve()].append(row)
    for own, fiber in zip(found, fibers, strict=True):
        source = Path(own.trace.source).resolve()
        curves = {o.trace.name: o.trace.track for o in found if o.trace.source == own.trace.source}
        if any(own.trace.name in row.picks(list(curves), curves) for row in by_file[source]):
            continue
        name = fiber.name if fiber.name not in taken else f"{source.parent.name}_{fiber.name}"
        cell = own.trace.cell or fiber.cell
        cell = cell_by_pattern(own.options.cell, own.trace) if own.options.cell else cell
        labels = {"name": name, "group": own.group or groups[source], "cell": cell}
        rows.append(_cells(own, labels, own not in unscaled, root))
    if rows or not out.exists():
        add_rows(out, rows or [{"file": None}])
    if lacking := sum(own in unscaled for own in found):
        log.warning(f"{lacking} fiber(s) state no scale. Fill in their pixel_size, in µm.")
    return len(rows)


def _cells(own: Input, labels: dict[str, str], has_scale: bool, root: Path) -> Cells:
    trace, options = own.trace, own.options
    cells: dict[str, str | float | None] = {
        "file": relative_path(trace.source, root),
        "curve": curve_of(trace.name, Path(trace.source)),
        **labels,
        "exclude": "",
        "pixel_size": _pixel_size(own) if has_scale else None,
        "image": relative_path(trace.image.path, root) if trace.image else "",
        "first": trace.first,
        "EI": options.EI,
    }
    for key in options.model_fields_set.intersection(_CARRIED):
        value = getattr(options, key)
        cells[key] = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
    return cells


def _pixel_size(own: Input) -> float | None:
    """The one that was given, or else the one that was found, if stating it reads the same."""
    source = Path(own.trace.source)
    if given := own.options.reading(source, Path()).pixel_size:
        return given
    size = own.trace.pixel_size_um
    stated = {"pixel_size": size, "image": own.trace.image.path if own.trace.image else None}
    with _quietly():
        config = Config.model_validate(own.options.model_dump(exclude_unset=True) | stated)
        again = {o.trace.name: o.trace for o in read_inputs([source], config, None).usable}
    same = again.get(own.trace.name)
    return size if same and np.array_equal(same.points_um, own.trace.points_um) else None


def _groups(found: list[Input], given: Sequence[PathLike]) -> dict[Path, str]:
    """For each file, the first folder in which the files differ, unless each has its own."""
    files = list(dict.fromkeys(Path(own.trace.source).resolve() for own in found))
    shared = len(Path(os.path.commonpath([file.parent for file in files])).parts) if files else 0
    groups = {file: "".join(file.parent.parts[shared : shared + 1]) for file in files}
    is_named = {*groups.values()} <= {Path(path).resolve().name for path in given}
    return groups if is_named or len({*groups.values()}) < len(files) else dict.fromkeys(files, "")


def relative_path(path: str, root: Path) -> str:
    try:
        return Path(os.path.relpath(path, root)).as_posix()
    except ValueError:  # on another drive
        return Path(path).absolute().as_posix()


@contextmanager
def _quietly() -> Iterator[None]:
    """For a trial reading, whose warnings would not be true of the sheet."""

    def refuse(_: logging.LogRecord) -> bool:
        return False

    log.addFilter(refuse)
    try:
        yield
    finally:
        log.removeFilter(refuse)
