"""One method on one fiber and model: the unit that is scheduled, stored and resumed."""

import hashlib
import json
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kfjax._version import __version__
from kfjax.errors import InputError
from kfjax.inference.result import Fit
from kfjax.inference.settings import CANDIDATES, METHODS, FitSettings, Method, Step
from kfjax.results.files import plain
from kfjax.results.results import FiberResult
from kfjax.traces.trace import Trace

Progress = Callable[[float], None]
Fitter = Callable[[Trace, str, Step, FitSettings, int, Progress | None], Fit]

_importing = threading.Lock()


@dataclass(frozen=True, eq=False)
class Job:
    fiber: FiberResult
    model: str
    method: Step

    @property
    def settings(self) -> FitSettings:
        return self.fiber.settings[self.model]

    @cached_property
    def seed(self) -> int:
        """From the run's seed and the fiber's points, so names, order and workers do not matter."""
        points = np.asarray(self.fiber.trace.points_um, dtype=float)
        return int(_digest([self.fiber.seed, points])[:8], 16) >> 1

    @cached_property
    def program(self) -> str:
        """Jobs that agree in this share compiled code: the model, and the arrays' shapes."""
        if self.method == "screening":
            return _digest([self.model, sorted(self.settings.fix)])
        settings = self.settings
        sizes = {
            "gradient": [settings.gradient.starts],
            "walkers": [settings.walkers.walkers],
            "shooting": [settings.shooting.walkers, settings.shooting.finalists],
            "nuts": [settings.nuts.chains],
        }
        return _digest(
            [repr(settings.model_named(self.model).layout), self.method, sizes[self.method]]
        )

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that decides the fit. A stored fit with the same one is reused."""
        trace = self.fiber.trace
        geometry: list[Any] = [trace.points_um, trace.first, trace.clicks_um, trace.junction_um]
        geometry += [asdict(trace.fitted_line)] if trace.fitted_line else []
        choices = [self.model, self.method, self._deciding_settings()]
        return _digest([__version__, choices, self.seed, geometry])

    def failed(self, message: str, seconds: float = np.nan) -> Fit:
        return Fit(self.fiber.name, self.model, self.method, "failed", message, seconds=seconds)

    def _deciding_settings(self) -> dict[str, Any]:
        return self.settings.model_dump(exclude={str(m) for m in METHODS if m != self.method})


def jobs_of(fiber: FiberResult, methods: Sequence[Method]) -> list[Job]:
    """Of the candidates that kfjax chose, only the likeliest gets point fits."""
    return [
        Job(fiber, model, method)
        for rank, model in enumerate(fiber.settings)
        for method in methods
        if method == "nuts" or rank == 0 or model not in fiber.screened
    ]


def with_chosen_models(
    fiber: FiberResult, screening: Fit, methods: Sequence[Method]
) -> FiberResult:
    """The fiber with its choice replaced by the candidates that the screening kept.

    Where the screening itself failed, each candidate is tried, and gives its own message.
    """
    named = dict(fiber.settings)
    shared = named.pop(fiber.choice)
    kept = CANDIDATES[fiber.choice] if screening.status == "failed" else screening.message.split()
    chosen = {
        name: shared.for_candidate(name, fiber.trace)
        for name in kept[: None if "nuts" in methods else 1]
    }
    looked_at = {
        n: v
        for n, v in screening.diagnostics.items()
        if n in CANDIDATES[fiber.choice] and n not in named
    }
    return replace(fiber, settings=chosen | named, screened=looked_at)


def run_job(fitter: Fitter, job: Job, progress: Progress | None = None) -> Fit:
    """Fit, turning any error into a `failed` fit, so that it costs no other fiber."""
    start = time.perf_counter()
    try:
        return fitter(job.fiber.trace, job.model, job.method, job.settings, job.seed, progress)
    except Exception as error:
        return job.failed(_explained(error), time.perf_counter() - start)


def run_chunked(jobs: list[Job], chunk: int) -> Iterator[tuple[int, Fit]]:
    """Fit jobs of one program `chunk` at a time. Yield each one's place and fit as it ends."""
    from kfjax.runtime.batching import map_in_batches

    yield from map_in_batches(lambda i: run_job(fit_with_jax, jobs[i]), range(len(jobs)), chunk)


def fit_with_jax(*arguments: Any) -> Fit:
    """The real fitter. Only a process that fits pays for importing JAX."""
    with _importing:  # two threads that import JAX at once can each see the other's half
        from kfjax.inference.run import fit_trace

    return fit_trace(*arguments)


def _explained(error: Exception) -> str:
    kind = "" if isinstance(error, InputError) else f"Unexpected {type(error).__name__}: "
    return f"{kind}{error}"


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(plain(content), sort_keys=True).encode()).hexdigest()
