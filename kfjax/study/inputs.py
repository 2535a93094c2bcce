"""A run's inputs, read: each trace with the options in force for it, or why it is unusable."""

import glob
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from kfjax.errors import InputError
from kfjax.io.checks import check_trace
from kfjax.io.options import PathLike
from kfjax.io.read import Reading, read_files
from kfjax.io.search import Found, search
from kfjax.study.config import Config, Options
from kfjax.study.measuring import on_image
from kfjax.traces.trace import Trace


@dataclass(frozen=True, eq=False)
class Input:
    """`reading` tells how its file was read, and is None for a trace that was made in Python."""

    trace: Trace
    group: str
    options: Options
    reading: Reading | None = None


class Unusable(NamedTuple):
    fiber: str
    group: str
    path: str
    message: str


@dataclass
class Inputs:
    """All of a run's.

    Attributes:
        passed_over: Why each of some files that a folder holds is no trace.
        landmarks: The files of poles and junctions that were used.
    """

    usable: list[Input] = field(default_factory=list)
    unusable: list[Unusable] = field(default_factory=list)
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


def read_inputs(given: Sequence[PathLike | Trace], config: Config, data_root: Path) -> Inputs:
    """The given traces and files, or where there are none, the files of the config's groups."""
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


def _checked(trace: Trace, options: Options, data_root: Path) -> Trace:
    check_trace(trace, is_k_fiber=options.is_k_fiber)
    if trace.image or not options.image or options.measure != "image":
        return trace
    return on_image(trace, data_root / options.image, options.pixel_size)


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
