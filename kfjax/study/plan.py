"""From inputs and a config to the list of fibers to fit. All is checked before any fit starts."""

import logging
import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from kfjax.errors import InputError
from kfjax.inference.jobs import FitRequest
from kfjax.inference.settings import METHODS, FitSettings
from kfjax.io.images.pixels import frame_time
from kfjax.io.names import unique_names
from kfjax.io.options import PathLike, anchored, column_names, image_name
from kfjax.io.read import Reading, list_passed_over
from kfjax.io.source import naming
from kfjax.movies.needle import with_needle_travel
from kfjax.movies.tracks import with_tracks
from kfjax.results import FORMAT_VERSION
from kfjax.results.cells import cell_by_pattern, copies_among, with_cells
from kfjax.results.fiber import TracedFiber
from kfjax.results.files import file_digest, folder_names
from kfjax.results.folder import fiber_folder
from kfjax.study.checking import with_doubts
from kfjax.study.config import Config, Options, read_config
from kfjax.study.config_file import PATH_KEYS
from kfjax.study.inputs import Input, Inputs, read_inputs
from kfjax.study.measuring import measured_in_file, mention_images
from kfjax.study.model_settings import check_parameter_names, settings_by_model, usable_models
from kfjax.study.numbered_files import with_numbered_frames
from kfjax.study.progress import Watch
from kfjax.study.sheet.rows import SheetRow
from kfjax.study.stated import apply_stated
from kfjax.traces.trace import Trace

_SOON_MEASURED = 10  # fibers
_LIBRARIES = "kfjax jax jaxlib numpyro optax arviz numpy scipy pandas xarray"

log = logging.getLogger("kfjax")


@dataclass(frozen=True)
class Plan:
    """A run before its fits.

    Attributes:
        requests: What to fit to each fiber, by its name.
        readings: How each that comes from a file was read, by its name.
        unreadable: The `fiber`, `group`, `models`, `path` and `message` of each unusable one.
        excluded: The `fiber`, `group` and `reason` of each that the sheet leaves out.
    """

    config: Config
    fibers: list[TracedFiber]
    requests: dict[str, FitRequest]
    readings: dict[str, Reading]
    unreadable: list[dict[str, Any]]
    excluded: list[dict[str, str]]
    passed_over: list[str]
    landmarks: list[Path]

    def mention(self) -> None:
        """Tell the user what they should know before the fits."""
        list_passed_over(self.passed_over)
        for warning in copies_among(self.fibers):
            log.warning(warning)
        mention_images([fiber.trace for fiber in self.fibers])

    def description(self) -> dict[str, Any]:
        """The content of `run.json`."""
        groups = dict.fromkeys(fiber.group for fiber in self.fibers)
        files = dict.fromkeys([*(Path(f.trace.source) for f in self.fibers), *self.landmarks])
        files |= dict.fromkeys(map(Path, filter(None, [self.config.sheet])))
        return {
            "format_version": FORMAT_VERSION,
            "complete": False,
            "seed": self.config.seed,
            "methods": [method for method in METHODS if method in self.config.methods],
            "config": self.config.model_dump(exclude_unset=True),
            "settings": {group: self.config.options(group).model_dump() for group in groups},
            "versions": {
                "python": platform.python_version(),
                **{name: version(name) for name in _LIBRARIES.split()},
            },
            "inputs": [{"path": str(f), "sha256": file_digest(f)} for f in files if f.is_file()],
            "unreadable": self.unreadable,
            "excluded": self.excluded,
            "fibers": {fiber.name: fiber.folder_name for fiber in self.fibers},
        }


def config_from_arguments(arguments: Mapping[str, Any]) -> Config:
    """For those of `kfjax.fit`. Most are the config's keys, and override it unless None."""
    flags = {key: value for key, value in arguments.items() if key in Config.model_fields}
    flags |= {key: anchored(flags.get(key)) for key in (*PATH_KEYS, "sheet")}
    if not isinstance(confirm := flags.get("confirm"), bool | None):
        flags["confirm"] = [confirm] if isinstance(confirm, str) else list(confirm or ())
    flags["columns"] = list(column_names(flags.get("columns"))) or None
    config = read_config(source := arguments.get("config"))
    if config.sheet and isinstance(source, str | os.PathLike):  # it lies beside its config
        flags["sheet"] = flags["sheet"] or str(Path(source).parent / config.sheet)
    return config.overridden(flags)


def plan_from_arguments(inputs: Sequence[PathLike | Trace], arguments: Mapping[str, Any]) -> Plan:
    arguments = {**arguments, "image": image_name(arguments.get("image"))}  # keeps an array at hand
    config, root = arguments.get("config"), arguments.get("data_root")
    source = str(config) if isinstance(config, str | os.PathLike) else ""
    out, progress = arguments.get("out"), bool(arguments.get("progress"))
    return make_plan(
        inputs,
        config_from_arguments(arguments),
        Path(root) if root else None,
        source,
        out=Path(out) if out else None,
        progress=progress,
    )


def make_plan(
    given: Sequence[PathLike | Trace],
    config: Config,
    data_root: Path | None,
    source: str = "",
    *,
    out: Path | None = None,
    progress: Watch = False,
) -> Plan:
    """Plan to fit the inputs, or where there are none, the files of the config's groups.

    `source` is the config's file, for messages. The results folder `out` keeps what is followed,
    and holds the checks of an earlier run.
    """
    inputs = read_inputs(given, config, data_root)
    used = [own.group for own in inputs.usable] + [own.group for own in inputs.unusable]
    groups = {group: config.options(group) for group in dict.fromkeys(used)}
    by_row: dict[SheetRow | None, dict[str, FitSettings]] = {}
    try:
        models = {group: settings_by_model(options) for group, options in groups.items()}
        for own in inputs.usable:
            if own.row:
                with naming(f"{config.sheet}, row {own.row.line}"):
                    by_row[own.row] = settings_by_model(own.options)
                    check_parameter_names(config, {own.group: own.options})
        if not by_row:
            check_parameter_names(config, groups)
        apply_stated(inputs)
    except InputError as error:
        raise InputError(f"{source}: {error}" if source else str(error)) from None
    inputs.usable = with_numbered_frames(inputs.usable)
    if any(
        o.options.follow or o.options.constant_length or o.options.needle_channel
        for o in inputs.usable
    ):
        from kfjax.study.following import follow_inputs  # scikit-image is slow to import

        root = data_root or (Path(config.sheet).parent if config.sheet else Path())
        follow_inputs(inputs, root, out, progress)
    _measure(inputs)
    if not inputs.usable:
        count = len(inputs.unusable)
        more = f" None of the {count} inputs is usable." if count > 1 else ""
        raise InputError(inputs.unusable[0].message + more)

    names = unique_names(
        [(own.trace.name, own.trace.source) for own in inputs.usable]
        + [(own.fiber, own.path) for own in (*inputs.unusable, *inputs.excluded)]
    )
    usable = dict(zip(names, inputs.usable, strict=False))
    unreadable = [
        own._asdict() | {"fiber": name, "models": list(models[own.group])}
        for own, name in zip(inputs.unusable, names[len(usable) :], strict=False)
    ]
    excluded = [
        {"fiber": name, "group": own.group, "reason": own.message}
        for own, name in zip(inputs.excluded, names[len(usable) + len(unreadable) :], strict=True)
    ]
    for refused in inputs.unusable:
        log.warning(refused.message)
    folders = dict(zip(names, folder_names(names), strict=True))
    homes = {name: fiber_folder(out, own) for name, own in folders.items()} if out else {}
    traces, fingerprints = with_doubts(usable, homes)
    fibers = [
        TracedFiber(
            name,
            own.group,
            folders[name],
            traces[name],
            check_fingerprint=fingerprints[name],
            EI=own.options.stiffness,
            columns=own.row.columns if own.row else {},
            config={"methods": config.methods}
            | own.options.model_dump(mode="json", exclude_none=True),
        )
        for name, own in usable.items()
    ]
    fibers = with_tracks([_placed(f, usable[f.name].options) for f in with_cells(fibers)])
    fibers = with_needle_travel(fibers)
    methods = tuple(method for method in METHODS if method in config.methods)
    models = {name: by_row.get(own.row, models[own.group]) for name, own in usable.items()}
    requests = {
        name: FitRequest(own, methods, config.seed)
        for name, own in usable_models(fibers, models).items()
    }
    fibers = [fiber for fiber in fibers if fiber.name in requests]
    readings = {name: own.reading for name, own in usable.items() if own.reading}
    return Plan(
        config,
        fibers,
        requests,
        readings,
        unreadable,
        excluded,
        inputs.passed_over,
        inputs.landmarks,
    )


def _measure(inputs: Inputs) -> None:
    def with_centre_line(own: Input) -> Trace:
        if own.trace.following:
            return own.trace
        if own.options.measure == "image":
            return measured_in_file(own.trace, own.options.channel)
        return replace(own.trace, centre_line=None)

    if (count := sum(own.options.measure == "image" for own in inputs.usable)) > _SOON_MEASURED:
        log.info(f"Measuring {count} fibers in their images.")
    inputs.update(with_centre_line)


def _placed(fiber: TracedFiber, options: Options) -> TracedFiber:
    """With the cell that the config names, and the time of its frame."""
    trace, frame = fiber.trace, fiber.trace.plane.frame
    if options.cell:
        fiber = replace(fiber, cell=cell_by_pattern(options.cell, trace), cell_is_stated=False)
    if trace.time_s is not None:
        return replace(fiber, time_s=trace.time_s)
    if frame and options.frame_interval:
        return replace(fiber, time_s=(frame - 1) * options.frame_interval)
    return replace(fiber, time_s=frame_time(trace.image, frame) if frame and trace.image else None)
