"""Results built by hand around circular arcs, so that every plotted number is known."""

from dataclasses import replace

import numpy as np
import xarray as xr

from kfjax.inference.result import Arrow, Estimate, Fit
from kfjax.inference.settings import METHODS, FitSettings
from kfjax.models.choices import get_model
from kfjax.results.files import folder_names
from kfjax.results.results import FiberResult, Results
from kfjax.results.units import Rigidity
from kfjax.traces.trace import Trace

RADIUS, SPREAD = 8.0, 0.1  # µm: the fitted arc, and the SD of the posterior's radii
CENTRES = {
    **{"F_x": -1.5, "F_y": -0.8, "M_p": 0.25, "M_k": 0.1, "theta_0": 0.6, "F_ext": 2.0},
    **{"x_ext": 4.0, "s_ext": 4.5, "F_c": 0.7, "lambda_c": 2.0, "k_anchor": 3.0},
    **{"sigma_anchor": 2.5, "F_k": 0.3, "F_jx": -0.4, "F_jy": 0.1},
    **{"T_p": 1.69, "T_k": 1.3, "F_kx": 1.2, "F_ky": -0.6},
}
DIAGNOSTICS = {
    **{"r_hat_max": 1.003, "ess_bulk_min": 1234.0, "ess_tail_min": 987.0, "divergences": 0.0},
    **{"draws": 4000.0, "attempts": 1.0, "clicks": 6.0, "misfit_um": 0.01, "fit_p_value": 0.4},
    **{"log_evidence": 3.0, "log_evidence_error": 0.05},
}
EI = Rigidity(value=400)


def arc(radius=RADIUS, points=49):
    """An arc about (20, 30), bulging toward -y as an arch does in an image."""
    angles = np.linspace(-0.6, 0.6, points)
    return np.stack([20 + radius * np.sin(angles), 30 - radius * np.cos(angles)], axis=-1)


def _shapes(spread):
    radii = RADIUS + spread * np.random.default_rng(1).normal(size=200)
    curves = (("shape", "point", "axis"), [arc(radius) for radius in radii])
    curvature = (("shape", "point"), np.repeat(1 / radii[:, None], 49, axis=1))
    return xr.Dataset({"curve_um": curves, "curvature": curvature})


def build_fit(model="needle", method="nuts", scale=1.0, decided=None, sampled=True, **diagnostics):
    """Each parameter is normal about `scale` times its centre, with an SD of a tenth of that."""
    rng, chosen = np.random.default_rng(0), get_model(model)
    decided = dict.fromkeys(chosen.fixed, "fixed") | (decided or {})
    estimates, draws = {}, {}
    for name in chosen.parameters:
        is_fixed = decided.get(name) == "fixed"
        centre = 0.0 if name in chosen.fixed else scale * CENTRES[name]
        deviation = 0.0 if is_fixed else abs(centre) / 10
        unit = chosen.parameters[name].unit
        if method == "nuts":
            ends = centre - 1.645 * deviation, centre + 1.645 * deviation
            estimates[name] = Estimate(centre, *ends, unit, decided.get(name, "data"), 0.07)
            draws[name] = centre + deviation * rng.normal(size=(4, 1000 if sampled else 10))
        else:
            point = centre + (deviation if method == "walkers" else -deviation)
            estimates[name] = Estimate(point, np.nan, np.nan, unit, decided.get(name, ""))
    curve = arc()
    arrows = (
        Arrow("pole", *curve[0], -1.2, 1.0),
        Arrow("needle", *curve[24], 0.0, -2.0),
        Arrow("kinetochore", *curve[-1], 1.2, 1.0),
    )
    fit = Fit(
        "", model, method, "ok", "", 0.02, 1.5, estimates, curve, np.full(49, 1 / RADIUS), arrows
    )
    if method != "nuts":
        return replace(fit, diagnostics={"starts": 4} if method == "gradient" else {"steps": 900})
    groups = {"posterior": xr.Dataset({n: (("chain", "draw"), v) for n, v in draws.items()})}
    if sampled:
        prior = groups["posterior"].map(lambda values: 6 * values - 5 * values.mean())
        groups |= {"shapes": _shapes(SPREAD), "prior": prior, "prior_shapes": _shapes(1.0)}
    posterior = xr.DataTree.from_dict(groups)
    return replace(fit, diagnostics=DIAGNOSTICS | diagnostics, posterior=posterior)


def failed_fit(model="needle", method="nuts"):
    return Fit("", model, method, "failed", "No equilibrium was found.")


def build_fiber(fits=None, name="cell", group="", stiffness=EI, first="pole", **settings):
    """A fiber whose trace lies 0.02 µm outside the fitted arc."""
    fits = [build_fit(method=method) for method in METHODS] if fits is None else fits
    order = slice(None, None, 1 if first == "pole" else -1)
    trace = Trace(name, arc(RADIUS + 0.02, 100)[order], first, arc(RADIUS + 0.02, 6)[order])
    by_model = {fit.model: FitSettings(**settings) for fit in fits}
    fits = [replace(fit, fiber=name) for fit in fits]
    return FiberResult(name, group, folder_names([name])[0], trace, fits, by_model, 7, EI=stiffness)


def build_results(fibers, **run):
    return Results({"methods": list(METHODS), **run}, {fiber.name: fiber for fiber in fibers})
