"""One method, one model, one fiber."""

import time
from dataclasses import replace

import numpy as np

from kfjax.inference.gradient import gradient_fit
from kfjax.inference.posterior_fit import posterior_fit
from kfjax.inference.programs import Progress, Task, run_alone
from kfjax.inference.result import Fit
from kfjax.inference.settings import FitSettings, Method
from kfjax.inference.walkers import walker_fit
from kfjax.models.catalog import get_model
from kfjax.traces.trace import Trace

_METHODS = {"gradient": gradient_fit, "walkers": walker_fit, "nuts": posterior_fit}


def fit_task(
    trace: Trace,
    model: str,
    method: Method,
    settings: FitSettings,
    seed: int,
    progress: Progress | None = None,
) -> Task[Fit]:
    chosen = get_model(model, settings.fix, settings.priors)
    rng = np.random.default_rng(seed)
    return _METHODS[method](trace, chosen, settings, rng, progress or (lambda _: None))


def fit_trace(
    trace: Trace,
    model: str,
    method: Method,
    settings: FitSettings,
    seed: int,
    progress: Progress | None = None,
) -> Fit:
    """Fit a trace. `progress` is told the share that is done. The first fit also compiles."""
    started = time.perf_counter()
    fit = run_alone(fit_task(trace, model, method, settings, seed, progress))
    return replace(fit, seconds=time.perf_counter() - started)
