"""From inputs and a config to the list of fibers to fit. All is checked before any fit starts."""

import glob
import hashlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kfjax.errors import InputError
from kfjax.inference.settings import METHODS, FitSettings, Method
from kfjax.models import catalog
from kfjax.study.config import Config, Options
from kfjax.study.files import folder_names
from kfjax.study.results import FiberResult
from kfjax.traces.checks import check_trace
from kfjax.traces.names import unique_names
from kfjax.traces.read import PathLike, find_files, read_file
from kfjax.traces.trace import Trace

log = logging.getLogger("kfjax")


@dataclass(frozen=True)
class Plan:
    """A run before its fits.

    Attributes:
        fibers: With no fits yet.
        inputs: The `path` and `sha256` of each file that was read.
        unreadable: The `fiber`, `group`, `models`, `path` and `message` of each other file.
    """

    config: Config
    fibers: list[FiberResult]
    inputs: list[dict[str, str]]
    unreadable: list[dict[str, Any]]

    @property
    def methods(self) -> list[Method]:
        return [method for method in METHODS if method in self.config.methods]


def make_plan(inputs: Sequence[PathLike | Trace], config: Config, data_root: Path) -> Plan:
    """Plan to fit the inputs, or where there are none, the files of the config's groups."""
    sources = _sources(inputs, config, data_root)
    options = {group: config.options(group) for group in dict.fromkeys(g for _, g in sources)}
    settings = {group: _settings_by_model(group, options[group]) for group in options}
    _check_parameter_names(config, options)

    traces: list[tuple[Trace, str]] = []
    unreadable: list[dict[str, Any]] = []
    for source, group in sources:
        try:
            traces += [(trace, group) for trace in _read(source, options[group])]
        except InputError as error:
            name, path = (source.name, "") if isinstance(source, Trace) else (source.stem, source)
            entry = {"fiber": name, "group": group, "models": list(settings[group])}
            unreadable.append({**entry, "path": str(path), "message": str(error)})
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
    fibers = [
        FiberResult(
            *(name, group, folder, replace(trace, name=name), [], settings[group]),
            *(config.seed, options[group].stiffness),
        )
        for (trace, group), name, folder in zip(traces, names, folder_names(names), strict=False)
    ]
    _warn_of_copies(fibers)
    files = dict.fromkeys(Path(trace.source) for trace, _ in traces if trace.source)
    return Plan(config, fibers, [_hashed(file) for file in files if file.is_file()], unreadable)


def _sources(
    inputs: Sequence[PathLike | Trace], config: Config, data_root: Path
) -> list[tuple[Path | Trace, str]]:
    """Each file or trace with its group. An input joins the group whose pattern matches it."""
    grouped: dict[Path, tuple[Path | Trace, str]] = {}
    for name, group in config.groups.items():
        for pattern in group.files:
            # Path.glob refuses absolute patterns.
            matches = sorted(glob.glob(pattern, root_dir=data_root, recursive=True))  # noqa: PTH207
            if not matches and not inputs:
                raise InputError(
                    f"Group {name}: nothing matches {pattern} in {data_root.absolute()}. "
                    "Set --data-root to the folder that the config's paths start from."
                )
            for file in find_files(data_root / match for match in matches):
                if (other := grouped.setdefault(file.resolve(), (file, name))[1]) != name:
                    raise InputError(f"{file} is in groups {other} and {name}. Keep it in one.")
    if not inputs and not grouped:
        raise InputError("Nothing to fit. Give a trace file, a folder, or a config with groups.")
    if not inputs:
        return list(grouped.values())
    files = find_files(item for item in inputs if not isinstance(item, Trace))
    return [
        *((item, "") for item in inputs if isinstance(item, Trace)),
        *(grouped.get(file.resolve(), (file, "")) for file in files),
    ]


def _read(source: Path | Trace, options: Options) -> list[Trace]:
    if isinstance(source, Path):
        return read_file(source, options.pixel_size_of(source), options.first)
    check_trace(source)
    return [source]


def _settings_by_model(group: str, options: Options) -> dict[str, FitSettings]:
    """Each model's settings, with just the fixes and priors that it has parameters for."""
    if not options.models:
        raise InputError(
            f"No model is chosen{f' for group {group}' if group else ''}. Give --model (`models` "
            f"in a config, `model` in Python), one of: {', '.join(catalog.MODEL_NAMES)}."
        )
    shared = {key: getattr(options, key) for key in FitSettings.model_fields}
    settings = {}
    for name in options.models:
        accepts = catalog.get_model(name, {}, {}).accepts
        fix = {key: value for key, value in options.fix.items() if accepts(key)}
        priors = {key: prior for key, prior in options.priors.items() if accepts(key)}
        catalog.get_model(name, fix, priors)  # refuses impossible combinations
        settings[name] = FitSettings(**{**shared, "fix": fix, "priors": priors})
    return settings


def _check_parameter_names(config: Config, options: dict[str, Options]) -> None:
    chosen = [name for group in options.values() for name in group.models]
    everywhere = chosen + [name for group in config.groups.values() for name in group.models]
    for group, in_force in options.items():
        for key in (*in_force.fix, *in_force.priors):
            # A default need only suit some group.
            is_default = key in config.fix or key in config.priors
            names = dict.fromkeys(everywhere if is_default else in_force.models)
            models = [catalog.get_model(name, {}, {}) for name in names]
            if not any(model.accepts(key) for model in models):
                known = dict.fromkeys(name for model in models for name in model.reported)
                raise InputError(
                    f"{'' if is_default else f'Group {group}: '}{key} cannot be fixed or given a "
                    f"prior in {' or '.join(names)}. Choose from: {', '.join(known)}."
                )


def _warn_of_copies(fibers: list[FiberResult]) -> None:
    originals: dict[bytes, str] = {}
    for fiber in fibers:
        original = originals.setdefault(np.asarray(fiber.trace.points_um).tobytes(), fiber.name)
        if original != fiber.name:
            log.warning(f"{fiber.name} has the same points as {original}. Count only one of them.")


def _hashed(file: Path) -> dict[str, str]:
    with file.open("rb") as stream:
        return {"path": str(file), "sha256": hashlib.file_digest(stream, "sha256").hexdigest()}
