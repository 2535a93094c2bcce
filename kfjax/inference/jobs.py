"""What is to be fitted to a trace, and the fingerprints by which a finished fit is known again."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kfjax._version import __version__
from kfjax.inference.result import Fit
from kfjax.inference.settings import CANDIDATES, DEFAULT_METHODS, METHODS, FitSettings, Method
from kfjax.traces.trace import Trace


@dataclass(frozen=True)
class FitRequest:
    """The models and methods for one fiber.

    Attributes:
        models: Each one's settings by its name. "auto" or "pulled" stands for those it chooses.
        channel: The channel in which to measure the fiber, from 1. None chooses.
        chosen: The model that "auto" or "pulled" stands for, where the fiber's track decided it.
    """

    models: dict[str, FitSettings]
    methods: tuple[Method, ...] = DEFAULT_METHODS
    seed: int = 0
    channel: int | None = None
    chosen: str = ""

    @property
    def choice(self) -> str:
        """Which of "auto" and "pulled" is among the models, or "" for neither."""
        return next((name for name in self.models if name in CANDIDATES), "")


@dataclass(frozen=True, eq=False)
class Job:
    """One method on one model."""

    trace: Trace
    model: str
    method: Method
    settings: FitSettings
    seed: int

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint_of(self.trace, self.model, self.method, self.settings, self.seed)

    def failed(self, message: str) -> Fit:
        name, fingerprint = self.trace.name, self.fingerprint
        return Fit(name, self.model, self.method, "failed", message, fingerprint=fingerprint)


def seed_of(trace: Trace, run_seed: int) -> int:
    """From the run's seed and the fiber's points, so names, order and workers do not matter."""
    return int(digest([run_seed, np.asarray(trace.points_um, dtype=float)])[:8], 16) >> 1


def fingerprint_of(trace: Trace, model: str, step: str, settings: FitSettings, seed: int) -> str:
    """A hash of all that decides a method's fit, or the step "selection"."""
    geometry: list[Any] = [trace.points_um, trace.first, trace.clicks_um, trace.junction_um]
    geometry += [trace.needle_um, trace.needle_error_um, trace.z_offset_um, trace.rest_um]
    line = asdict(trace.fitted_line) if trace.fitted_line else None
    deciding = settings.model_dump(exclude={str(other) for other in METHODS if other != step})
    if step == "nuts":
        geometry.append(trace.brightness)
    else:
        del deciding["assumptions"]
    return digest([__version__, model, step, deciding, seed, geometry, line])


def digest(content: Any) -> str:
    text = json.dumps(content, sort_keys=True, default=lambda array: array.tolist())
    return hashlib.sha256(text.encode()).hexdigest()
