"""A run's inputs, read: each trace with the options in force for it, or why it is unusable."""

import glob
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from kfjax.errors import InputError
from kfjax.io.checks import check_trace
from kfjax.io.images.arrays import held
from kfjax.io.options import PathLike
from kfjax.io.read import FileReading, Reading, read_files
from kfjax.io.search import Found, search
from kfjax.study.config import Config, Options
from kfjax.study.measuring import on_image
from kfjax.study.sheet.rows import SheetRow, StudySheet, curve_of, read_sheet, warn_of_overruled
from kfjax.traces.trace import Trace

log = logging.getLogger("kfjax")


@dataclass(frozen=True, eq=False)
class Input:
    """`reading` tells how its file was read, and `row` is its row of the sheet, if it has these."""

    trace: Trace
    group: str
    options: Options
    reading: Reading | None = None
    row: SheetRow | None = None


class Unusable(NamedTuple):
    fiber: str
    group: str
    path: str
    message: str


@dataclass
class Inputs:
    """All of a run's.

    Attributes:
        excluded: Those that the sheet leaves out, with its reason as their message.
        passed_over: Why each of some files that a folder holds is no trace.
        landmarks: The files of poles and junctions that were used.
    """

    usable: list[Input] = field(default_factory=list)
    unusable: list[Unusable] = field(default_factory=list)
    excluded: list[Unusable] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    landmarks: list[Path] = field(default_factory=list)

    def update(self, step: Callable[[Input], Trace]) -> None:
        """Replace each trace by what a step makes of it. One that it refuses costs no other."""
        before, self.usable = self.usable, []
        for own in before:
            try:
                self.usable.append(replace(own, trace=step(own)))
            except InputError as error:
                self.unusable.append(
                    Unusable(own.trace.name, own.group, own.trace.source, str(error))
                )


def read_inputs(
    given: Sequence[PathLike | Trace], config: Config, data_root: Path | None
) -> Inputs:
    """The given traces and files, or where there are none, those of the sheet or of the groups."""
    if config.sheet:
        return _from_sheet(Path(config.sheet), given, config, data_root)
    data_root = data_root or Path()
    files, passed_over = _files(given, config, data_root)
    options = cache(config.options)
    traces = [Input(item, "", options("")) for item in given if isinstance(item, Trace)]
    inputs = Inputs(traces, passed_over=passed_over)
    inputs.update(lambda own: _checked(own.trace, own.options, data_root))
    read = read_files(
        [(file, options(group).reading(file.path, data_root)) for file, group in files]
    )
    for (file, group), outcome in zip(files, read, strict=True):
        inputs.usable += [Input(own.trace, group, options(group), own) for own in outcome.readings]
        inputs.unusable += [Unusable(n, group, str(file.path), why) for n, why in outcome.failures]
        inputs.passed_over.append(outcome.passed_over)
        inputs.landmarks += outcome.landmarks
    return inputs


def _from_sheet(
    path: Path, given: Sequence[PathLike | Trace], config: Config, data_root: Path | None
) -> Inputs:
    """Given files choose among its rows."""
    if any(isinstance(item, Trace) for item in given):
        raise InputError(f"{path}: a sheet names its own traces. Give it, or traces, but not both.")
    root = data_root or path.parent
    sheet, inputs = read_sheet(path, config, root), Inputs()
    chosen = {file.path.resolve() for file in search(map(str, given)).files}
    rows = [row for row in sheet.rows if not given or row.file.resolve() in chosen]
    for row in (row for row in rows if row.exclude):
        name = row.name or "_".join(filter(None, [row.file.stem, row.curve]))
        inputs.excluded.append(Unusable(name, row.group, str(row.file), row.exclude))
    files = {
        row: (row.file, row.options.reading(row.file, root)) for row in rows if not row.exclude
    }
    distinct = list(dict.fromkeys(files.values()))
    found = [(search([file]).files[0], options) for file, options in distinct]
    read = dict(zip(distinct, read_files(found), strict=True))
    for row, file in files.items():
        _add_row(inputs, sheet, row, read[file])
    sheet.refuse_repeats(
        [(own.row, own.reading.trace) for own in inputs.usable if own.row and own.reading]
    )
    sheet.check()
    warn_of_overruled(sheet, config)
    if not inputs.usable and not inputs.unusable:
        raise InputError(f"{path}: leaves no fiber to fit. Empty some cells of `exclude`.")
    return inputs


def _add_row(inputs: Inputs, sheet: StudySheet, row: SheetRow, outcome: FileReading) -> None:
    readings = {own.trace.name: own for own in outcome.readings}
    failures = dict(outcome.failures)
    names = row.picks([*readings, *failures], {n: own.trace.track for n, own in readings.items()})
    if not names:
        curves = ", ".join(curve_of(name, row.file) for name in [*readings, *failures][:20])
        why = f"{row.file.name} has no curve {row.curve!r}. Choose from {curves}."
        sheet.refuse(row.line, "curve", why if curves else outcome.passed_over)
    for name in names:
        own = name if not row.name else row.name + name.removeprefix(row.file.stem)
        own = row.name if row.name and len(names) == 1 else own
        if name in failures:
            message = f"{sheet.path}, row {row.line}: {failures[name]}"
            inputs.unusable.append(Unusable(own, row.group, str(row.file), message))
        else:
            trace = row.placed(replace(readings[name].trace, name=own))
            inputs.usable.append(Input(trace, row.group, row.options, readings[name], row))
    inputs.landmarks += outcome.landmarks


def _checked(trace: Trace, options: Options, data_root: Path) -> Trace:
    check_trace(trace, is_k_fiber=options.is_k_fiber)
    if trace.image or not options.image:
        return trace
    source = held(options.image) or data_root / options.image
    try:
        return on_image(trace, source, options.pixel_size, options.series)
    except InputError as error:
        if options.measure == "image" or options.follow or options.needle_channel:
            raise
        log.warning(f"{error} So {trace.name} is not checked against its image.")
        return trace


def _files(
    inputs: Sequence[PathLike | Trace], config: Config, data_root: Path
) -> tuple[list[tuple[Found, str]], list[str]]:
    """Each file with its group, and those passed over. An input joins the group that matches it."""
    grouped: dict[Path, tuple[Found, str]] = {}
    passed_over = []
    for name, group in config.groups.items():
        matches = []
        for pattern in group.files:
            # Path.glob refuses absolute patterns.
            own = sorted(glob.glob(pattern, root_dir=data_root, recursive=True))  # noqa: PTH207
            if not own and not inputs:
                raise InputError(
                    f"Group {name}: nothing matches {pattern} in {data_root.absolute()}. "
                    "Set --data-root to the folder that the config's paths start from."
                )
            matches += own
        found = search(data_root / match for match in matches)
        passed_over += found.passed_over
        for file in found.files:
            if (other := grouped.setdefault(file.path.resolve(), (file, name))[1]) != name:
                raise InputError(f"{file.path} is in groups {other} and {name}. Keep it in one.")
    if not inputs and not grouped:
        raise InputError("Nothing to fit. Give a trace file, a folder, or a config with groups.")
    if not inputs:
        return list(grouped.values()), passed_over
    found = search(item for item in inputs if not isinstance(item, Trace))
    groups = {path: name for path, (_, name) in grouped.items()}
    return [(file, groups.get(file.path.resolve(), "")) for file in found.files], found.passed_over
