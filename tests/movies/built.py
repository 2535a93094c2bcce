"""A track built by hand, in which each frame's F_ext is 800 pN times its scale, ± a tenth."""

from dataclasses import replace

import numpy as np

from kfjax.report.notebook import ShownResults
from kfjax.traces.trace import Following, Plane
from tests.report.built import build_fiber, build_fit, build_results

TRAVEL = [0.0, 1.0, 2.0, 3.0, 3.02, 2.99, 3.01, 0.1]
SCALES = [0.4, 0.8, 1.2, 1.6, 1.3, 1.0, 0.8, 0.3]


def weak_fit():
    """F_ext is 0.1 /µm², within a factor of 3."""
    fit = build_fit(scale=0.05)
    draws = fit.posterior["posterior"]["F_ext"].values
    draws[:] = 0.1 * np.exp(0.67 * (draws - draws.mean()) / draws.std())
    lower, upper = np.quantile(draws, (0.05, 0.95))
    fit.estimates["F_ext"] = fit.estimates["F_ext"]._replace(lower=lower, upper=upper)
    return fit


def build_frame(number, fit, travel=None, track="pull", traced=None, **more):
    fiber = build_fiber([fit], f"t{number}")
    following = None if traced is None else Following(traced, "", None, "")
    trace = replace(fiber.trace, plane=Plane(frame=number), following=following)
    place = {"track": track, "track_page": "pull", "time_s": 5.0 * (number - 1)}
    return replace(fiber, trace=trace, needle_travel_um=travel, **place | more)


def build_pull(changed=None, traced=None, **more):
    """`changed` holds other fits by frame. With `traced`, it was followed from that frame."""
    fits = {n: build_fit(scale=scale) for n, scale in enumerate(SCALES, 1)} | (changed or {})
    frames = [
        build_frame(n, fit, TRAVEL[n - 1], traced=traced and n == traced, **more)
        for n, fit in fits.items()
    ]
    return ShownResults.of(build_results(frames))
