"""One method on one model and trace."""

import time
from dataclasses import replace

import jax
import numpy as np

from kfjax.errors import Progress
from kfjax.inference.methods.point_fits import gradient_fit, walker_fit
from kfjax.inference.methods.posterior_fit import posterior_fit
from kfjax.inference.methods.shooting import shooting_fit
from kfjax.inference.noise import checked_error, clicks_p_value
from kfjax.inference.result import Fit
from kfjax.inference.settings import FitSettings, Method
from kfjax.inference.stated import judged_by_mark
from kfjax.runtime.compiling import clock
from kfjax.traces.clicks import clicks_of
from kfjax.traces.trace import Points, Trace

_METHODS = {
    "gradient": gradient_fit,
    "walkers": walker_fit,
    "shooting": shooting_fit,
    "nuts": posterior_fit,
}


def fit_trace(
    trace: Trace,
    model: str,
    method: Method,
    settings: FitSettings,
    seed: int,
    progress: Progress | None = None,
) -> Fit:
    """Fit a trace. `progress` is told the share that is done.

    `seconds` leaves out compiling and loading programs, which is the diagnostic `compile_seconds`.
    """
    started, compiled_before = time.perf_counter() - clock.waiting, clock.compiling
    rng, progress = np.random.default_rng(seed), progress or (lambda _: None)
    chosen = settings.model_named(model)
    with jax.enable_x64(True):
        fit = _METHODS[method](trace, chosen, settings, rng, progress)
    fit = judged_by_mark(fit, trace, chosen)
    compile_seconds = clock.compiling - compiled_before
    diagnostics = fit.diagnostics | {"compile_seconds": compile_seconds}
    if method != "nuts" and fit.status != "failed" and (clicks := _checked(trace)) is not None:
        error = checked_error(settings.noise, float(chosen.landmarks(trace).unit))
        p_value = clicks_p_value(clicks, fit.curve_um, len(chosen.layout.free), error)
        diagnostics["clicks_p_value"] = p_value
    # A hundredth of a nm is ample, and further digits would double the stored text.
    digits = 6 - int(np.log10(np.abs(fit.curvature).max(initial=1e-30)))
    return replace(
        fit,
        seconds=time.perf_counter() - clock.waiting - started - compile_seconds,
        diagnostics=diagnostics,
        curve_um=fit.curve_um.round(5),
        curvature=fit.curvature.round(digits),
    )


def _checked(trace: Trace) -> Points | None:
    """What a best fit is checked against: the clicks, or a dozen places on the centre line."""
    if trace.fitted_line:
        return trace.measured_um[np.linspace(0, len(trace.measured_um) - 1, 12).astype(int)]
    return clicks_of(trace)
