"""The `nuts` method: from a trace to intervals, checks and a posterior stored for ArviZ."""

import numpy as np
import xarray as xr
from scipy import stats

from kfjax.inference.evidence import log_mean
from kfjax.inference.noise import MISFITS_UM, Measurements
from kfjax.inference.nuts import Sample, sample_posterior, sample_prior
from kfjax.inference.placement import Placed
from kfjax.inference.posterior import Draw, Observed
from kfjax.inference.programs import Progress, Task, take
from kfjax.inference.result import (
    GROSS_MISFIT,
    GROSS_MISFIT_UM,
    INTERVAL,
    POOR_FIT_P_VALUE,
    Estimate,
    Fit,
)
from kfjax.inference.sensitivity import Draws, deciders, prior_shifts
from kfjax.inference.settings import FitSettings
from kfjax.inference.tempering import Population, resample
from kfjax.models.catalog import UNITS, Model
from kfjax.models.landmarks import NEEDLE_REACH_UM
from kfjax.traces.clicks import clicks_of
from kfjax.traces.frame import Frame
from kfjax.traces.polyline import rmse
from kfjax.traces.trace import Points, Trace

_PRIOR_DRAWS_KEPT = 1000
_SHAPES_AVERAGED, _SHAPES_STORED, _PRIOR_SHAPES_STORED = 400, 100, 30
_BROKEN_SHARE_LIMIT = 0.1
_CLICKS_FOR_A_PEAK = 6
_CLICKS_IGNORED = (
    "The line between this trace's clicks was taken as data, so the intervals may be too narrow. "
    'Set noise.model to "auto".'
)


def posterior_fit(
    trace: Trace, model: Model, settings: FitSettings, rng: np.random.Generator, progress: Progress
) -> Task[Fit]:
    observed, frame = Observed.of(trace, model, settings), Frame.of(trace)
    unweighted = yield from sample_prior(model, observed, rng)
    if unweighted is None:
        message = (
            f"The priors and fixed values of {model.name} leave next to no equilibrium that meets "
            "the constraints. Widen the priors, or fix fewer parameters."
        )
        return Fit(trace.name, model.name, "nuts", "failed", message)
    log_allowed = unweighted[1].log_allowed
    coordinates, prior = take(unweighted, resample(log_allowed, _PRIOR_DRAWS_KEPT, rng))
    start = Population.of(coordinates, prior)
    sample = yield from sample_posterior(model, observed, start, settings.nuts, rng, progress)

    misfits, poses = _draw_nuisances(observed.measurements, sample.draws, rng)
    rows = rng.permutation(len(poses))[:_SHAPES_AVERAGED]
    placed = Placed.of(take(sample.draws.fiber, rows), poses[rows], frame)
    few = take(prior.fiber, slice(_PRIOR_SHAPES_STORED))
    prior_placed = Placed.of(few, np.zeros((_PRIOR_SHAPES_STORED, 3)), frame)
    values = {name: sample.draws.fiber.values[name] for name in model.reported}
    prior_values = {name: prior.fiber.values[name] for name in model.reported}
    diagnostics = sample.diagnostics._asdict() | {
        "attempts": float(sample.attempts),
        "clicks": float(observed.measurements.clicks),
        "stations": float(observed.measurements.freedom + 1),
        "misfit_um": float(np.median(misfits)),
        "fit_p_value": _predictive_p_value(observed.measurements, sample.draws, settings),
        **_evidence(model, observed, sample, log_allowed),
    }
    faults = sample.diagnostics.faults() + _model_faults(sample.draws, diagnostics)
    cautions = _poor_fit(model, diagnostics) + _vague_peak(model, diagnostics)
    if settings.noise.model == "correlated" and clicks_of(trace) is not None:
        cautions.append(_CLICKS_IGNORED)
    record = sample.record._asdict()
    del record["point"]
    groups = {
        "posterior": _by_chain(values | {"misfit": misfits}, settings.nuts.chains),
        "sample_stats": _by_chain(record, settings.nuts.chains),
        "prior": _by_chain(prior_values, 1),
        "shapes": _shapes(placed, _SHAPES_STORED),
        "prior_shapes": _shapes(prior_placed, _PRIOR_SHAPES_STORED),
    }
    curve = placed.curves.mean(axis=0)
    return Fit(
        trace.name,
        model.name,
        "nuts",
        "unreliable" if faults else "ok",
        " ".join(faults + cautions),
        rmse(trace.points_um, curve),
        estimates=_estimates(model, values, prior_values),
        curve_um=curve,
        curvature=placed.curvature.mean(axis=0),
        arrows=placed.arrows(),
        diagnostics=diagnostics,
        posterior=xr.DataTree.from_dict(groups),
    )


def _draw_nuisances(
    measurements: Measurements, draws: Draw, rng: np.random.Generator
) -> tuple[Points, Points]:
    """For each draw, the misfit (µm) and the pose that the likelihood integrated out."""
    scores = measurements.misfit_scores(draws.squares[:, None])
    chosen = np.argmax(scores + rng.gumbel(size=scores.shape), axis=1)
    scatter = rng.standard_normal(draws.pose.shape) @ measurements.pose_root.T
    return MISFITS_UM[chosen], draws.pose + np.sqrt(measurements.variances[chosen, None]) * scatter


def _predictive_p_value(measurements: Measurements, draws: Draw, settings: FitSettings) -> float:
    """The chance that retracing a posterior fiber, with no misfit, strays as far as this trace."""
    scaled = draws.squares / settings.noise.tracing_error_um**2
    return float(np.mean(stats.chi2.sf(scaled, measurements.freedom)))


def _evidence(
    model: Model, observed: Observed, sample: Sample, log_allowed: Points
) -> dict[str, float]:
    """The marginal likelihood, by importance sampling from the jumps' mixture."""
    joint, joint_error = log_mean(sample.log_importance)
    allowed, allowed_error = log_mean(log_allowed)
    # The needle's window was read off the trace. A model pays for that knowledge as if its needle
    # could have been anywhere along the chord.
    window = 2.0 * NEEDLE_REACH_UM / observed.landmarks.chord
    fee = min(np.log(window), 0.0) if "needle_place" in model.free_names else 0.0
    error = float(np.hypot(joint_error, allowed_error))
    return {"log_evidence": float(joint - allowed + fee), "log_evidence_error": error}


def _model_faults(draws: Draw, diagnostics: dict[str, float]) -> list[str]:
    faults = [
        f"{share:.0%} of the draws break the constraint that {statement}. Try another model."
        for statement, room in draws.fiber.margins.items()
        if (share := np.mean(room < 0)) > _BROKEN_SHARE_LIMIT
    ]
    if diagnostics["misfit_um"] > GROSS_MISFIT_UM:
        faults.append(GROSS_MISFIT)
    return faults


def _poor_fit(model: Model, diagnostics: dict[str, float]) -> list[str]:
    if diagnostics["fit_p_value"] >= POOR_FIT_P_VALUE:
        return []
    return [
        f"The model {model.name} cannot explain this trace within the stated tracing error "
        f"(misfit {diagnostics['misfit_um']:.2g} µm). Its forces may be wrong by more than their "
        "intervals: try another model, or check the tracing error and the pixel size."
    ]


def _vague_peak(model: Model, diagnostics: dict[str, float]) -> list[str]:
    if "needle_place" not in model.free_names or diagnostics["stations"] >= _CLICKS_FOR_A_PEAK:
        return []
    return [
        f"A line through {diagnostics['stations']:.0f} clicks can miss the fiber's peak, to which "
        "the needle is tied, so the intervals of x_ext and s_ext may be too narrow. Trace with "
        "more clicks, one of them on the apex."
    ]


def _estimates(model: Model, values: Draws, prior_values: Draws) -> dict[str, Estimate]:
    shifts = prior_shifts(model, values)
    verdicts = deciders(model, values, prior_values, shifts)
    estimates = {}
    for name, draws in values.items():
        median, lower, upper = np.quantile(draws, (0.5, *INTERVAL)).tolist()
        shift = 0.0 if verdicts[name] == "fixed" else shifts[name]
        estimates[name] = Estimate(median, lower, upper, UNITS[name], verdicts[name], shift)
    return estimates


def _by_chain(values: Draws, chains: int) -> xr.Dataset:
    arrays = {name: draws.reshape(chains, -1) for name, draws in values.items()}
    units = UNITS | {"misfit": "µm"}
    variables = {
        name: (("chain", "draw"), array, {"units": units[name]} if name in units else {})
        for name, array in arrays.items()
    }
    draws = next(iter(arrays.values())).shape[1]
    return xr.Dataset(variables, coords={"chain": np.arange(chains), "draw": np.arange(draws)})


def _shapes(placed: Placed, count: int) -> xr.Dataset:
    return xr.Dataset(
        {
            "curve_um": (("shape", "point", "axis"), placed.curves[:count].astype(np.float32)),
            "curvature": (("shape", "point"), placed.curvature[:count].astype(np.float32)),
        }
    )
