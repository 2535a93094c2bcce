"""A best fit that is quick enough to follow every edit of a trace. It is no answer."""

import threading

from kfjax.inference.fit_fiber import FiberFits, fit_fiber
from kfjax.inference.jobs import FitRequest
from kfjax.inference.result import POOR_FIT_P_VALUE
from kfjax.inference.settings import candidates
from kfjax.traces.trace import Trace


def preview_fit(trace: Trace, request: FitRequest, cancel: threading.Event) -> FiberFits:
    """That of the request's first model. For `auto`, of `native`, or of `needle` if that misses."""
    models = dict(list(request.models.items())[:1])
    if request.choice:
        shared = request.models[request.choice]
        names = candidates(request.choice, trace)[:-1]  # a crosslink takes many more starts
        models = {name: shared.for_candidate(name, trace) for name in names}
    for name, settings in models.items():
        single = FitRequest({name: settings}, ("gradient",), request.seed)
        fitted = fit_fiber(trace, single, cancel=cancel, check=False)
        (fit,) = fitted.fits
        if fit.status == "ok" and fit.diagnostics.get("clicks_p_value", 0.0) >= POOR_FIT_P_VALUE:
            break
    return fitted
