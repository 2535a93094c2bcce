"""From inputs and a config to the list of fibers to fit. All is checked before any fit starts."""

import glob
import hashlib
import logging
import platform
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from kfjax.errors import InputError
from kfjax.inference.jobs import FitRequest
from kfjax.inference.settings import CANDIDATES, METHODS, FitSettings
from kfjax.io.checks import check_trace
from kfjax.io.names import unique_names
from kfjax.io.options import PathLike
from kfjax.io.read import list_passed_over, read_files
from kfjax.io.search import Found, search
from kfjax.models.filament import PRESETS
from kfjax.models.model import Layout
from kfjax.models.spindle_loads import Junction
from kfjax.movies.tracks import with_tracks
from kfjax.results.cells import cell_by_pattern, copies_among, with_cells
from kfjax.results.fiber import TracedFiber
from kfjax.results.files import folder_names
from kfjax.results.folder import FORMAT_VERSION
from kfjax.study.config import Config, Options
from kfjax.study.measuring import measured_in_file, mention_images, on_image
from kfjax.traces.trace import Trace

_SOON_MEASURED = 10  # fibers
_LIBRARIES = "kfjax jax jaxlib numpyro optax arviz numpy scipy pandas xarray"

log = logging.getLogger("kfjax")


@dataclass(frozen=True)
class Plan:
    """A run before its fits.

    Attributes:
        requests: What to fit to each fiber, by its name.
        inputs: The `path` and `sha256` of each file of traces or landmarks that was read.
        unreadable: The `fiber`, `group`, `models`, `path` and `message` of each unusable one.
    """

    config: Config
    fibers: list[TracedFiber]
    requests: dict[str, FitRequest]
    inputs: list[dict[str, str]]
    unreadable: list[dict[str, Any]]

    def description(self) -> dict[str, Any]:
        """The content of `run.json`."""
        groups = dict.fromkeys(fiber.group for fiber in self.fibers)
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
            "inputs": self.inputs,
            "unreadable": self.unreadable,
            "fibers": {fiber.name: fiber.folder_name for fiber in self.fibers},
        }


def make_plan(
    inputs: Sequence[PathLike | Trace], config: Config, data_root: Path, source: str = ""
) -> Plan:
    """Plan to fit the inputs, or where there are none, the files of the config's groups.

    `source` is the config's file, for messages.
    """
    given = [item for item in inputs if isinstance(item, Trace)]
    files, passed_over = _files(inputs, config, data_root)
    groups = dict.fromkeys([*("" for _ in given), *(group for _, group in files)])
    options = {group: config.options(group) for group in groups}
    try:
        settings = {group: _settings_by_model(options[group]) for group in options}
        _check_parameter_names(config, options)
    except InputError as error:
        raise InputError(f"{source}: {error}" if source else str(error)) from None

    traces: list[tuple[Trace, str]] = []
    failures: list[tuple[str, str, str, str]] = []
    for trace in given:
        try:
            check_trace(trace, is_k_fiber=options[""].is_k_fiber)
            traces.append((_on_given_image(trace, options[""], data_root), ""))
        except InputError as error:
            failures.append((trace.name, "", "", str(error)))
    read = read_files(
        [(file, options[group].reading(file.path, data_root)) for file, group in files]
    )
    for (file, group), outcome in zip(files, read, strict=True):
        traces += [(reading.trace, group) for reading in outcome.readings]
        failures += [(name, group, str(file.path), why) for name, why in outcome.failures]
    traces, unmeasured = _measured(traces, options)
    failures += unmeasured
    unreadable: list[dict[str, Any]] = [
        {
            "fiber": name,
            "group": group,
            "models": list(settings[group]),
            "path": path,
            "message": why,
        }
        for name, group, path, why in failures
    ]
    if not traces:
        more = f" None of the {len(unreadable)} inputs is usable." if len(unreadable) > 1 else ""
        raise InputError(unreadable[0]["message"] + more)

    names = unique_names(
        [(trace.name, trace.source) for trace, _ in traces]
        + [(entry["fiber"], entry["path"]) for entry in unreadable]
    )
    for entry, name in zip(unreadable, names[len(traces) :], strict=True):
        entry["fiber"] = name
        log.warning(entry["message"])
    in_force = {
        group: {"methods": config.methods, **own.model_dump(mode="json", exclude_none=True)}
        for group, own in options.items()
    }
    fibers = [
        TracedFiber(
            name,
            group,
            folder,
            replace(trace, name=name),
            EI=options[group].stiffness,
            config=in_force[group],
        )
        for (trace, group), name, folder in zip(traces, names, folder_names(names), strict=False)
    ]
    fibers = with_tracks([_placed(fiber, options[fiber.group]) for fiber in with_cells(fibers)])
    methods = tuple(method for method in METHODS if method in config.methods)
    requests = {
        name: FitRequest(models, methods, config.seed)
        for name, models in _usable_models(fibers, settings).items()
    }
    fibers = [fiber for fiber in fibers if fiber.name in requests]
    list_passed_over([*passed_over, *(outcome.passed_over for outcome in read)])
    for warning in copies_among(fibers):
        log.warning(warning)
    mention_images([fiber.trace for fiber in fibers])
    sources = [Path(fiber.trace.source) for fiber in fibers if fiber.trace.source]
    used = dict.fromkeys(sources + [file for outcome in read for file in outcome.landmarks])
    hashed = [_hashed(file) for file in used if file.is_file()]
    return Plan(config, fibers, requests, hashed, unreadable)


def _on_given_image(trace: Trace, options: Options, data_root: Path) -> Trace:
    if trace.image or not options.image or options.measure != "image":
        return trace
    return on_image(trace, data_root / options.image, options.pixel_size)


def _measured(
    traces: list[tuple[Trace, str]], options: dict[str, Options]
) -> tuple[list[tuple[Trace, str]], list[tuple[str, str, str, str]]]:
    """Each trace with the centre line that its group asks for, and those that cannot have one."""
    kept, failures = [], []
    if (count := sum(options[group].measure == "image" for _, group in traces)) > _SOON_MEASURED:
        log.info(f"Measuring {count} fibers in their images.")
    for trace, group in traces:
        try:
            if options[group].measure == "image":
                kept.append((measured_in_file(trace, options[group].channel), group))
            else:
                kept.append((replace(trace, centre_line=None), group))
        except InputError as error:
            failures.append((trace.name, group, trace.source, str(error)))
    return kept, failures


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


def _placed(fiber: TracedFiber, options: Options) -> TracedFiber:
    """With the cell that the config names, and the time of its frame."""
    trace, frame = fiber.trace, fiber.trace.plane.frame
    interval = options.frame_interval or (trace.image.frame_interval_s if trace.image else None)
    cell = cell_by_pattern(options.cell, trace) if options.cell else fiber.cell
    return replace(fiber, cell=cell, time_s=(frame - 1) * interval if frame and interval else None)


def _usable_models(
    fibers: list[TracedFiber], settings: dict[str, dict[str, FitSettings]]
) -> dict[str, dict[str, FitSettings]]:
    """Each fiber's share of its group's models: one that needs a junction may be barred."""
    chosen = {name: own for fiber in fibers for name, own in settings[fiber.group].items()}
    chosen = {name: own for name, own in chosen.items() if name not in CANDIDATES}
    needy = [name for name, own in chosen.items() if own.model_named(name).layout.has(Junction)]
    if needy and all(fiber.trace.junction_um is None for fiber in fibers):
        raise InputError(
            f"{needy[0]} needs the bridging-fiber junction, and no fiber has one. Name its file "
            "with --junction (`junction` in a config or in Python), or choose another model."
        )
    kept, lacking = {}, []
    for fiber in fibers:
        models = settings[fiber.group]
        if fiber.trace.junction_um is None and models.keys() & needy:
            lacking.append(fiber.name)
            models = {name: own for name, own in models.items() if name not in needy}
        if models:
            kept[fiber.name] = models
    if lacking:
        log.warning(
            f"{needy[0]} is not fitted to {len(lacking)} fiber(s) with no junction, such as "
            f"{lacking[0]}."
        )
    return kept


def _settings_by_model(options: Options) -> dict[str, FitSettings]:
    """Each model's settings, with just the fixes and priors that it has parameters for.

    `auto` or `pulled` stands as one model until its fiber has been screened.
    """
    if CANDIDATES.keys() <= set(options.models):
        raise InputError("auto includes the models of pulled. Choose one of the two.")
    settings = {}
    for name in options.models:
        for model in CANDIDATES.get(name, [name]):
            options.find_model(model)
            options.only_for(model).model_named(model)  # refuses impossible combinations
        settings[name] = options.fit_settings() if name in CANDIDATES else options.only_for(name)
    return settings


def _bare(name: str, options: Options) -> Layout:
    """What tells a model's parameters."""
    model = options.find_model(name)
    filament = PRESETS[model].filament if isinstance(model, str) else model
    return Layout(tuple(filament.loads), (), ())


def _check_parameter_names(config: Config, options: dict[str, Options]) -> None:
    every_group = [*options.values(), *map(config.options, config.groups)]
    for group, in_force in options.items():
        for key in (*in_force.fix, *in_force.priors):
            # A default need only suit some group.
            is_default = key in config.fix or key in config.priors
            suited = every_group if is_default else [in_force]
            names = {
                model: _bare(model, own)
                for own in suited
                for name in own.models
                for model in CANDIDATES.get(name, [name])
            }
            models = names.values()
            if not any(model.accepts(key) for model in models):
                known = dict.fromkeys(name for model in models for name in model.parameters)
                raise InputError(
                    f"{'' if is_default else f'Group {group}: '}{key} cannot be fixed or given a "
                    f"prior in {' or '.join(names)}. Choose from: {', '.join(known)}."
                )


def _hashed(file: Path) -> dict[str, str]:
    with file.open("rb") as stream:
        return {"path": str(file), "sha256": hashlib.file_digest(stream, "sha256").hexdigest()}
