"""One fiber's folder: its description, and one record for each of its fits."""

import json
import logging
import zipfile
import zlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from kfjax.errors import InputError
from kfjax.inference.result import Arrow, Estimate, Fit
from kfjax.inference.settings import FitSettings
from kfjax.io.images.pixels import Backdrop, crop_around
from kfjax.results import netcdf
from kfjax.results.files import atomic, write_json
from kfjax.results.results import FiberResult
from kfjax.results.stiffness import Rigidity
from kfjax.study.jobs import Job
from kfjax.traces.trace import CentreLine, Image, Plane, Trace

# What reading a missing, cut or edited file can raise.
DAMAGE = (OSError, ValueError, KeyError, TypeError, AttributeError)
_BACKDROP = "image.npz"
_PLACE = ("cell", "track", "time_s", "is_mirrored")

log = logging.getLogger("kfjax")


def write_fiber(folder: Path, fiber: FiberResult, jobs: list[Job]) -> None:
    """Store all that is known before fitting."""
    write_description(folder, fiber, jobs)
    _write_backdrop(folder / _BACKDROP, fiber.trace)


def write_description(folder: Path, fiber: FiberResult, jobs: list[Job]) -> None:
    """The trace and its settings, with the fingerprints of the fits to come."""
    description = {
        "name": fiber.name,
        "group": fiber.group,
        "seed": fiber.seed,
        "choice": fiber.choice,
        "screened": fiber.screened,
        "config": fiber.config,
        **{key: getattr(fiber, key) for key in _PLACE},
        "EI": fiber.EI.model_dump() if fiber.EI else None,
        "settings": {model: settings.model_dump() for model, settings in fiber.settings.items()},
        "fits": [
            {"model": job.model, "method": job.method, "fingerprint": job.fingerprint}
            for job in jobs
        ],
        "trace": asdict(fiber.trace),
    }
    write_json(folder / "fiber.json", description)


def read_backdrop(folder: Path) -> Backdrop | None:
    """The stored crop of a fiber's image, or None where there is no sound one."""
    try:
        with (folder / _BACKDROP).open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            return Backdrop(file["pixels"], file["extent_um"], str(file["caption"]))
    except (*DAMAGE, EOFError, zipfile.BadZipFile, zlib.error):
        return None


def write_fit(folder: Path, job: Job, fit: Fit) -> None:
    """Store a fit. Its record goes last, and so vouches for the posterior beside it."""
    record, posterior = _record_path(folder, job.model, job.method), folder / f"{job.model}.nc"
    record.unlink(missing_ok=True)
    if fit.posterior is not None:
        with atomic(posterior) as scratch:
            scratch.write_bytes(netcdf.to_bytes(fit.posterior))
    elif job.method == "nuts":
        posterior.unlink(missing_ok=True)
    content = {
        "fingerprint": job.fingerprint,
        **vars(fit),
        "estimates": {name: estimate._asdict() for name, estimate in fit.estimates.items()},
        "arrows": [arrow._asdict() for arrow in fit.arrows],
        "posterior": fit.posterior is not None,
    }
    write_json(record, content)


def stored_fit(folder: Path, job: Job) -> Fit | None:
    """A sound result of this very job, if one is stored. A failed fit is worth another try."""
    try:
        fit = _read_fit(folder, job.model, job.method, job.fingerprint, brief=True)
    except DAMAGE:
        return None
    return None if fit is None or fit.status == "failed" else fit


def read_fiber(folder: Path, brief: bool) -> FiberResult:
    """A stored fiber with the fits that have finished. `brief` reads less of each posterior."""
    try:
        stored = json.loads((folder / "fiber.json").read_bytes())
        fits = [_read_fit(folder, **entry, brief=brief) for entry in stored["fits"]]
        fields: dict[str, Any] = {
            key: np.array(value, dtype=float) if isinstance(value, list) else value
            for key, value in stored["trace"].items()
        }
        fields["plane"] = Plane(**fields.get("plane", {}))
        if image := fields.get("image"):
            if (frame := image.pop("frame", None)) is not None:  # format 1 has it here, from 0
                fields["plane"] = Plane(frame=frame + 1)
            fields["image"] = Image(**image)
        if line := fields.get("centre_line"):
            fields["centre_line"] = _centre_line(line)
        return FiberResult(
            name=stored["name"],
            group=stored["group"],
            folder_name=folder.name,
            trace=Trace(**fields),
            fits=[replace(fit, fiber=stored["name"]) for fit in fits if fit is not None],
            settings={model: FitSettings(**values) for model, values in stored["settings"].items()},
            seed=stored["seed"],
            EI=Rigidity(**stored["EI"]) if stored["EI"] else None,
            **{key: stored[key] for key in _PLACE if key in stored},
            choice=stored.get("choice", ""),
            config=dict(stored.get("config", {})),
            screened={name: float(value) for name, value in stored.get("screened", {}).items()},
        )
    except DAMAGE as error:
        raise InputError(
            f"{folder}: a stored result is damaged ({error}). "
            "Delete this folder and run the same fit again to replace it."
        ) from error


def _centre_line(stored: dict[str, Any]) -> CentreLine:
    left_out = tuple(stored.pop("left_out"))
    fields: dict[str, Any] = {
        key: np.array(value, dtype=float) if isinstance(value, list) else value
        for key, value in stored.items()
    }
    return CentreLine(**fields, left_out=left_out)


def _write_backdrop(path: Path, trace: Trace) -> None:
    path.unlink(missing_ok=True)
    if trace.image is None:
        return
    try:
        channel = trace.centre_line.channel if trace.centre_line else None
        backdrop = crop_around(trace.points_um, trace.image, trace.plane, channel)
    except InputError as error:
        log.warning(f"{error} The report of {trace.name} will show no image.")
        return
    with atomic(path) as scratch, scratch.open("wb") as stream:
        np.savez_compressed(stream, **backdrop._asdict())


def _record_path(folder: Path, model: str, method: str) -> Path:
    return folder / f"{model}.{method}.json"


def _read_fit(folder: Path, model: str, method: str, fingerprint: str, brief: bool) -> Fit | None:
    path = _record_path(folder, model, method)
    if not path.exists() or (record := json.loads(path.read_bytes()))["fingerprint"] != fingerprint:
        return None
    wanted = ["posterior"] if brief else None  # tables need only the draws
    return Fit(
        **{key: record[key] for key in ("fiber", "model", "method", "status", "message")},
        rmse_um=float(record["rmse_um"]),
        seconds=float(record["seconds"]),
        estimates={name: _typed(Estimate, fields) for name, fields in record["estimates"].items()},
        curve_um=np.array(record["curve_um"], dtype=float).reshape(-1, 2),
        curvature=np.array(record["curvature"], dtype=float),
        arrows=tuple(_typed(Arrow, fields) for fields in record["arrows"]),
        diagnostics={name: float(value) for name, value in record["diagnostics"].items()},
        posterior=netcdf.read(folder / f"{model}.nc", wanted) if record["posterior"] else None,
    )


def _typed(kind: Any, fields: dict[str, Any]) -> Any:
    """A named tuple of floats and text, with "nan" a number again where a float is due."""
    return kind(**{name: kind.__annotations__[name](value) for name, value in fields.items()})
