"""One fiber's folder: its description, and one record for each of its fits."""

import hashlib
import io
import json
import logging
import zipfile
import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kfjax.errors import InputError
from kfjax.inference.fit_fiber import FiberFits
from kfjax.inference.result import Arrow, Estimate, Fit, Selection, Sensitivity, Shift, WhatIf
from kfjax.inference.settings import METHODS, FitSettings
from kfjax.io.images.pixels import Backdrop, crop_around
from kfjax.results import netcdf
from kfjax.results.fiber import FittedFiber, TracedFiber
from kfjax.results.files import atomic, json_bytes, write_json
from kfjax.results.results import FiberResult
from kfjax.results.units import Rigidity
from kfjax.traces.trace import CentreLine, Doubt, Following, Image, Plane, Points, Trace

# What reading a missing, cut or edited file can raise.
DAMAGE = (OSError, ValueError, KeyError, TypeError, AttributeError)
_DESCRIPTION, _BACKDROP = "fiber.json", "image.npz"

log = logging.getLogger("kfjax")


@dataclass(frozen=True)
class FiberFolder:
    """Where a fiber's steps are saved as they end. `saved` holds their fingerprints."""

    path: Path
    fiber: TracedFiber
    saved: set[str] = field(default_factory=set)

    def finished(self) -> dict[str, Fit | Selection]:
        """The sound steps of earlier runs, without their draws. A failed one deserves a new try."""
        steps: list[Fit | Selection] = []
        for path in self.path.glob("*.*.json"):
            with suppress(*DAMAGE):
                record = json.loads(path.read_bytes())
                if path.suffixes[-2] == ".selection" and not record["failure"]:
                    steps.append(Selection(**record | {"chosen": tuple(record["chosen"])}))
                elif path.suffixes[-2][1:] in METHODS and record["status"] != "failed":
                    _posterior_bytes(self.path, record)
                    steps.append(_fit_in(record))
        self.saved.update(step.fingerprint for step in steps)
        return {step.fingerprint: step for step in steps}

    def changes(self, so_far: FiberFits) -> dict[Path, bytes | None]:
        """The new content of its description and of its image's crop, where that differs."""
        if self._is_current(so_far):
            return {}
        wanted = {
            self.path / _BACKDROP: _backdrop(so_far.trace),
            self.path / _DESCRIPTION: self._description(so_far),
        }
        return {path: content for path, content in wanted.items() if content != _content(path)}

    def save(self, so_far: FiberFits) -> None:
        """The description goes last, and lists the records that belong to it."""
        if so_far.selection:
            self.save_selection(so_far.selection)
        for fit in so_far.fits:
            if fit.fingerprint not in self.saved:
                _write_fit(self.path, _thinned(fit) if so_far.trace.following else fit)
                self.saved.add(fit.fingerprint)
        with atomic(self.path / _DESCRIPTION) as scratch:
            scratch.write_bytes(self._description(so_far))

    def save_selection(self, selection: Selection) -> None:
        if selection.fingerprint not in self.saved:
            write_json(self.path / f"{selection.choice}.selection.json", asdict(selection))
            self.saved.add(selection.fingerprint)

    def _is_current(self, so_far: FiberFits) -> bool:
        """With the same checks and fits, its trace need not be judged nor its image cropped."""
        if (stored := read_checks(self.path, self.fiber.check_fingerprint)) is None:
            return False
        judged = replace(so_far.trace, doubts=stored.doubts + stored.later_doubts)
        is_described = self._description(so_far, judged) == _content(self.path / _DESCRIPTION)
        return is_described and (judged.image is None or read_backdrop(self.path) is not None)

    def _description(self, so_far: FiberFits, judged: Trace | None = None) -> bytes:
        fiber = FittedFiber.of(self.fiber, so_far, judged)
        keys = ("model", "method", "fingerprint", "status")
        content = vars(fiber) | {
            "EI": fiber.EI.model_dump() if fiber.EI else None,
            "settings": {model: own.model_dump() for model, own in fiber.settings.items()},
            "fits": [{key: getattr(fit, key) for key in keys} for fit in fiber.fits],
            "trace": asdict(fiber.trace),
            "doubts_before_fits": len(so_far.trace.doubts),
        }
        return json_bytes(content)


class Checks(NamedTuple):
    """What the checks of a trace found, and the `later_doubts` that its choice of model raised."""

    doubts: tuple[Doubt, ...]
    brightness: Points | None
    later_doubts: tuple[Doubt, ...]


def read_checks(folder: Path, fingerprint: str) -> Checks | None:
    """A stored fiber's, if they have this fingerprint."""
    with suppress(*DAMAGE):
        stored = json.loads((folder / _DESCRIPTION).read_bytes())
        if fingerprint and stored["check_fingerprint"] == fingerprint:
            trace, count = trace_in(stored["trace"]), stored["doubts_before_fits"]
            return Checks(trace.doubts[:count], trace.brightness, trace.doubts[count:])
    return None


def description_digest(folder: Path) -> str:
    return hashlib.sha256(_content(folder / _DESCRIPTION) or b"").hexdigest()


def read_fiber(folder: Path, brief: bool) -> FiberResult:
    """A stored fiber with the fits that have finished. `brief` reads less of each posterior."""
    try:
        stored = json.loads((folder / _DESCRIPTION).read_bytes())
        fits = [_read_fit(folder, entry, brief) for entry in stored["fits"]]
        known = {own.name: stored[own.name] for own in fields(FittedFiber) if own.name in stored}
        rebuilt: dict[str, Any] = {
            "folder_name": folder.name,
            "trace": trace_in(stored["trace"]),
            "fits": [replace(fit, fiber=stored["name"]) for fit in fits if fit is not None],
            "settings": {model: FitSettings(**own) for model, own in stored["settings"].items()},
            "EI": Rigidity(**stored["EI"]) if stored["EI"] else None,
            "screened": {name: float(z) for name, z in stored.get("screened", {}).items()},
        }
        return FiberResult(**known | rebuilt)
    except DAMAGE as error:
        raise InputError(
            f"{folder}: a stored result is damaged ({error}). Run the same fit again to replace it."
        ) from error


def read_backdrop(folder: Path) -> Backdrop | None:
    """The stored crop of a fiber's image, or None where there is no sound one."""
    try:
        with (folder / _BACKDROP).open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            return Backdrop(file["pixels"], file["extent_um"], str(file["caption"]))
    except (*DAMAGE, EOFError, zipfile.BadZipFile, zlib.error):
        return None


def _backdrop(trace: Trace) -> bytes | None:
    if trace.image is None:
        return None
    try:
        channel = trace.centre_line.channel if trace.centre_line else None
        backdrop = crop_around(trace.points_um, trace.image, trace.plane, channel)
    except InputError as error:
        log.warning(f"{error} The report of {trace.name} will show no image.")
        return None
    np.savez_compressed(content := io.BytesIO(), **backdrop._asdict())
    return content.getvalue()


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None


def _with_arrays(stored: dict[str, Any]) -> dict[str, Any]:
    return {k: np.array(v, dtype=float) if isinstance(v, list) else v for k, v in stored.items()}


def trace_in(stored: dict[str, Any]) -> Trace:
    known = _with_arrays({key: value for key, value in stored.items() if key != "doubts"})
    known["doubts"] = tuple(
        Doubt(own["cause"], own["text"], own["place_um"] and tuple(own["place_um"]))
        for own in stored.get("doubts", ())
    )
    known["plane"] = Plane(**known.get("plane", {}))
    if following := known.get("following"):
        needle = following["needle_um"] and tuple(following["needle_um"])
        known["following"] = Following(**following | {"needle_um": needle})
    if image := known.get("image"):
        if (frame := image.pop("frame", None)) is not None:  # format 1 has it here, from 0
            known["plane"] = Plane(frame=frame + 1)
        known["image"] = Image(**image | {"origin_um": tuple(image.get("origin_um", (0.0, 0.0)))})
    if line := known.get("centre_line"):
        left_out = tuple(line.pop("left_out"))
        known["centre_line"] = CentreLine(**_with_arrays(line), left_out=left_out)
    return Trace(**known)


def _thinned(fit: Fit) -> Fit:
    """With fewer draws, as a movie has many frames. Its estimates came from all of them."""
    return fit if fit.posterior is None else replace(fit, posterior=netcdf.thinned(fit.posterior))


def _write_fit(folder: Path, fit: Fit) -> None:
    """Its record goes last, and vouches for the posterior beside it by a checksum."""
    record, posterior = folder / f"{fit.model}.{fit.method}.json", folder / f"{fit.model}.nc"
    record.unlink(missing_ok=True)
    content = vars(fit) | {
        "estimates": {name: estimate._asdict() for name, estimate in fit.estimates.items()},
        "arrows": [arrow._asdict() for arrow in fit.arrows],
        "posterior": fit.posterior is not None,
        "sensitivities": {
            name: {
                "is_log": own.is_log,
                "data": own.data._asdict(),
                "posterior": own.posterior._asdict(),
            }
            for name, own in fit.sensitivities.items()
        },
        "what_ifs": [own._asdict() for own in fit.what_ifs],
    }
    if fit.posterior is not None:
        draws = netcdf.to_bytes(fit.posterior)
        content["posterior_sha256"] = hashlib.sha256(draws).hexdigest()
        with atomic(posterior) as scratch:
            scratch.write_bytes(draws)
    elif fit.method == "nuts":
        posterior.unlink(missing_ok=True)
    write_json(record, content)


def _read_fit(folder: Path, entry: dict[str, str], brief: bool) -> Fit | None:
    content = _content(folder / f"{entry['model']}.{entry['method']}.json")
    if content is None or (record := json.loads(content))["fingerprint"] != entry["fingerprint"]:
        return None
    if draws := _posterior_bytes(folder, record):
        wanted = ["posterior"] if brief else None  # tables need only the parameters' draws
        return replace(_fit_in(record), posterior=netcdf.read(io.BytesIO(draws), wanted))
    return _fit_in(record)


def _posterior_bytes(folder: Path, record: dict[str, Any]) -> bytes | None:
    if not record["posterior"]:
        return None
    draws = (path := folder / f"{record['model']}.nc").read_bytes()
    checksum = hashlib.sha256(draws).hexdigest()
    if record.get("posterior_sha256", checksum) != checksum:  # releases up to 0.3.0 stored none
        raise ValueError(f"{path.name} does not match its checksum")
    return draws


def _fit_in(record: dict[str, Any]) -> Fit:
    texts = ("fiber", "model", "method", "status", "message", "fingerprint")
    return Fit(
        **{key: record[key] for key in texts},
        rmse_um=float(record["rmse_um"]),
        seconds=float(record["seconds"]),
        estimates={name: _typed(Estimate, own) for name, own in record["estimates"].items()},
        curve_um=np.array(record["curve_um"], dtype=float).reshape(-1, 2),
        curvature=np.array(record["curvature"], dtype=float),
        arrows=tuple(_typed(Arrow, own) for own in record["arrows"]),
        diagnostics=_numbers(record["diagnostics"]),
        reaches=_numbers(record.get("reaches", {})),
        total_quantiles=_with_arrays(record.get("total_quantiles", {})),
        sensitivities={
            name: Sensitivity(own["is_log"], Shift(**own["data"]), Shift(**own["posterior"]))
            for name, own in record.get("sensitivities", {}).items()
        },
        what_ifs=tuple(
            WhatIf(own["assumption"], own["size"], _numbers(own["medians"]))
            for own in record.get("what_ifs", ())
        ),
    )


def _numbers(stored: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in stored.items()}


def _typed(kind: Any, stored: dict[str, Any]) -> Any:
    """A named tuple of floats and text, with "nan" a number again where a float is due."""
    return kind(**{name: kind.__annotations__[name](value) for name, value in stored.items()})
