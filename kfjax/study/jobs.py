"""One method on one fiber and model: the unit that is scheduled, stored and resumed."""

import hashlib
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kfjax._version import __version__
from kfjax.errors import InputError
from kfjax.inference.result import Fit
from kfjax.inference.settings import METHODS, FitSettings, Method
from kfjax.study.files import plain
from kfjax.study.results import FiberResult
from kfjax.traces.trace import Trace

Progress = Callable[[float], None]
Fitter = Callable[[Trace, str, Method, FitSettings, int, Progress | None], Fit]


@dataclass(frozen=True, eq=False)
class Job:
    fiber: FiberResult
    model: str
    method: Method

    @property
    def settings(self) -> FitSettings:
        return self.fiber.settings[self.model]

    @property
    def seed(self) -> int:
        """From the run's seed and the fiber's points, so names, order and workers do not matter."""
        points = np.asarray(self.fiber.trace.points_um, dtype=float)
        return int(_digest([self.fiber.seed, points])[:8], 16) >> 1

    @property
    def program(self) -> str:
        """Jobs that agree in this can share compiled code."""
        return _digest([self.model, self.method, self._deciding_settings()])

    @property
    def fingerprint(self) -> str:
        """A hash of all that decides the fit. A stored fit with the same one is reused."""
        trace = self.fiber.trace
        geometry = [trace.points_um, trace.first, trace.clicks_um, trace.junction_um]
        return _digest([__version__, self.program, self.seed, geometry])

    def failed(self, message: str, seconds: float = np.nan) -> Fit:
        return Fit(self.fiber.name, self.model, self.method, "failed", message, seconds=seconds)

    def _deciding_settings(self) -> dict[str, Any]:
        unused = {*METHODS, *(() if self.method == "nuts" else ("noise",))} - {self.method}
        return self.settings.model_dump(exclude=unused)


def jobs_of(fiber: FiberResult, methods: Sequence[Method]) -> list[Job]:
    return [Job(fiber, model, method) for model in fiber.settings for method in methods]


def run_job(fitter: Fitter, job: Job, progress: Progress | None = None) -> Fit:
    """Fit, turning any error into a `failed` fit, so that it costs no other fiber."""
    start = time.perf_counter()
    try:
        return fitter(job.fiber.trace, job.model, job.method, job.settings, job.seed, progress)
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"Unexpected {type(error).__name__}: "
        return job.failed(f"{kind}{error}", time.perf_counter() - start)


def fit_with_jax(*arguments: Any) -> Fit:
    """The real fitter. Only a process that fits pays for importing JAX."""
    from kfjax.inference.run import fit_trace

    return fit_trace(*arguments)


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(plain(content), sort_keys=True).encode()).hexdigest()
