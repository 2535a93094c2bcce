"""One method on one model and fiber, or a stream of such fits in chunks."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from kfjax.inference.noise import checked_error, clicks_p_value
from kfjax.inference.point_fits import gradient_fit, walker_fit
from kfjax.inference.posterior_fit import posterior_fit
from kfjax.inference.result import Fit
from kfjax.inference.screening import screen
from kfjax.inference.settings import FitSettings, Step
from kfjax.inference.shooting import shooting_fit
from kfjax.runtime.chunks import run_together
from kfjax.runtime.compiling import clock
from kfjax.runtime.programs import Progress, Task, run_alone
from kfjax.traces.clicks import clicks_of
from kfjax.traces.trace import Points, Trace

_METHODS = {
    "gradient": gradient_fit,
    "walkers": walker_fit,
    "shooting": shooting_fit,
    "nuts": posterior_fit,
}


def fit_task(
    trace: Trace,
    model: str,
    method: Step,
    settings: FitSettings,
    seed: int,
    progress: Progress | None = None,
) -> Task[Fit]:
    rng, progress = np.random.default_rng(seed), progress or (lambda _: None)
    if method == "screening":
        return (yield from screen(trace, model, settings, rng, progress))
    chosen = settings.model_named(model)
    fit = yield from _METHODS[method](trace, chosen, settings, rng, progress)
    if method != "nuts" and fit.status != "failed" and (clicks := _checked(trace)) is not None:
        error = checked_error(settings.noise, float(chosen.landmarks(trace).unit))
        p_value = clicks_p_value(clicks, fit.curve_um, len(chosen.layout.free), error)
        fit.diagnostics["clicks_p_value"] = p_value
    return fit


def _checked(trace: Trace) -> Points | None:
    """What a best fit is checked against: the clicks, or a dozen places on the centre line."""
    if trace.fitted_line:
        return trace.measured_um[np.linspace(0, len(trace.measured_um) - 1, 12).astype(int)]
    return clicks_of(trace)


def fit_trace(
    trace: Trace,
    model: str,
    method: Step,
    settings: FitSettings,
    seed: int,
    progress: Progress | None = None,
) -> Fit:
    """Fit a trace. `progress` is told the share that is done.

    `seconds` leaves out compiling and loading programs, which is the diagnostic `compile_seconds`.
    """
    started, compiled_before = time.perf_counter(), clock.seconds
    fit = run_alone(fit_task(trace, model, method, settings, seed, progress))
    compile_seconds = clock.seconds - compiled_before
    return _timed(fit, time.perf_counter() - started - compile_seconds, compile_seconds)


def fit_together(tasks: Iterable[Task[Fit]], chunk: int) -> Iterator[tuple[int, Fit | Exception]]:
    """Yield each task's place in `tasks` with its fit or its error, as it ends."""
    for lane in run_together(tasks, chunk):
        if isinstance(lane.outcome, Exception):
            yield lane.index, lane.outcome
        else:
            yield lane.index, _timed(lane.outcome, lane.seconds, lane.compile_seconds)


def _timed(fit: Fit, seconds: float, compile_seconds: float) -> Fit:
    diagnostics = fit.diagnostics | {"compile_seconds": compile_seconds}
    # A hundredth of a nm is ample, and further digits would double the stored text.
    curve = fit.curve_um.round(5)
    digits = 6 - int(np.log10(np.abs(fit.curvature).max(initial=1e-30)))
    curvature = fit.curvature.round(digits)
    return replace(
        fit, seconds=seconds, diagnostics=diagnostics, curve_um=curve, curvature=curvature
    )
