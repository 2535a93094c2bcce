"""The `nuts` method: from a trace to intervals, checks and a posterior stored for ArviZ."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from kfjax.errors import Progress
from kfjax.inference.assumptions.totals import precompile_totals, with_totals
from kfjax.inference.curves import Placed
from kfjax.inference.methods import numpyro_nuts
from kfjax.inference.methods.datasets import by_chain, shapes_of
from kfjax.inference.posterior import Draw, Posterior
from kfjax.inference.residuals import Residuals
from kfjax.inference.result import (
    GROSS_MISFIT,
    GROSS_MISFIT_UM,
    INTERVAL,
    POOR_FIT_P_VALUE,
    UPPER_BOUND,
    Estimate,
    Fit,
)
from kfjax.inference.sensitivity import Draws, deciders, may_be_zero, prior_shifts, varies
from kfjax.inference.settings import FitSettings
from kfjax.models.constraints import share_allowed
from kfjax.models.guess import warm_start_size
from kfjax.models.landmarks import NEEDLE_REACH_UM, is_gently_bent
from kfjax.models.model import Model
from kfjax.models.spindle_loads import Needle
from kfjax.runtime.programs import take
from kfjax.samplers import chains, nuts
from kfjax.samplers.density import BATCH, Evaluation, Population
from kfjax.samplers.importance import log_mean, resample
from kfjax.samplers.smc import Tempered, temper
from kfjax.traces.axes import FiberAxes
from kfjax.traces.clicks import clicks_of
from kfjax.traces.polyline import rmse
from kfjax.traces.trace import Points, Trace

_PRIOR_DRAWS, _PRIOR_DRAWS_KEPT, _FEWEST_ALLOWED = 8 * BATCH, 1000, 10
_SHAPES_AVERAGED, _SHAPES_STORED, _PRIOR_SHAPES_STORED = 400, 80, 20
_BROKEN_SHARE_LIMIT = 0.1
_CLICKS_FOR_A_PEAK = 6
_WRAPPING_CURVATURE = 1.3  # 1/µm: that of a fiber that lies against a needle 1.1 µm wide
_MAY_WRAP = (
    "The fiber bends so sharply that it may wrap round the needle, and then a point force "
    "understates F_ext. Fit again with --needle-width to see by how much."
)
_CLICKS_IGNORED = (
    "The line between this trace's clicks was taken as data, so the intervals may be too narrow. "
    'Set noise.model to "auto".'
)


class Start(NamedTuple):
    """A posterior before its chains run.

    Attributes:
        prior: Equally weighted draws of the prior, with its constraints.
        log_allowed: Of the draws that those were chosen from. Their mean normalises the prior.
        unconstrained: Some of those: each parameter, and how far the constraints `allowed` it.
    """

    posterior: Posterior
    prior: Draw
    log_allowed: Points
    unconstrained: Draws
    tempered: Tempered


def posterior_fit(
    trace: Trace, model: Model, settings: FitSettings, rng: np.random.Generator, progress: Progress
) -> Fit:
    posterior = Posterior.of(trace, model, settings)
    if settings.nuts.sampler == "metropolis":
        size, warm_size = len(posterior.priors), warm_start_size(model.layout)
        nuts.precompile_transitions(posterior.density, settings.nuts.chains, size, warm_size)
    precompile_totals(trace, posterior, settings.assumptions)
    start = tempered_start(posterior, rng)
    if start is None:
        message = (
            f"The priors and fixed values of {model.name} leave next to no equilibrium that meets "
            "the constraints. Widen the priors, or fix fewer parameters."
        )
        return Fit(trace.name, model.name, "nuts", "failed", message)
    return sampled_fit(trace, start, settings, rng, progress)


def tempered_start(posterior: Posterior, rng: np.random.Generator) -> Start | None:
    """Draw from the prior and temper, or give None where next to no fiber is allowed."""
    for count in (_PRIOR_DRAWS, 16 * _PRIOR_DRAWS):
        coordinates = posterior.prior_coordinates(rng, count)
        found = posterior.at(coordinates)
        fibers = found.details.fiber
        if np.sum(fibers.valid & np.all(fibers.all_margins > 0, axis=1)) >= _FEWEST_ALLOWED:
            break
    else:
        return None
    log_allowed = np.where(np.isfinite(found.log_density), found.details.log_allowed, -np.inf)
    columns = posterior.parameters_at(coordinates[:_PRIOR_DRAWS_KEPT]).T
    allowed = np.where(np.isfinite(log_allowed), share_allowed(fibers.all_margins), 0.0)
    unconstrained = dict(zip(posterior.priors, columns, strict=True))
    unconstrained["allowed"] = allowed[:_PRIOR_DRAWS_KEPT]
    del unconstrained["chord_ratio"]
    coordinates, prior = take((coordinates, found), resample(log_allowed, _PRIOR_DRAWS_KEPT, rng))
    size = BATCH * max(2, (coordinates.shape[1] + 1) // 2)
    tempered = temper(posterior.density, Population.of(coordinates, prior), size, rng)
    return Start(posterior, prior.details, log_allowed, unconstrained, tempered)


def sampled_fit(
    trace: Trace, start: Start, settings: FitSettings, rng: np.random.Generator, progress: Progress
) -> Fit:
    """Run the chains from a tempered start, and report them."""
    posterior, axes, sampler = start.posterior, FiberAxes.of(trace), settings.nuts
    model, measurements = posterior.model, posterior.observed.measurements

    def watched(draws: Evaluation) -> list[Points]:
        values = draws.details.fiber.values | model.reported(draws.details.fiber.values)
        names = ("L", "slack", *model.layout.parameters, "T_k")
        return [values[name] for name in names if varies(values[name])]

    warmup, length = sampler.lengths(len(model.layout.free))
    plan = chains.Schedule(sampler.chains, warmup, length, sampler.target_accept, sampler.retries)
    population = start.tempered.population
    if sampler.sampler == "numpyro":
        sampling = numpyro_nuts.sample(posterior, population, plan, watched, rng, progress)
    else:
        sampling = chains.sample(posterior.density, population, plan, watched, rng, progress)
    sample, checks, attempts = sampling

    draws, prior = sample.draws.details, start.prior
    misfits, poses = measurements.nuisances(draws.residuals, rng)
    placed = _placed(draws, poses, rng.permutation(len(poses))[:_SHAPES_AVERAGED], axes)
    prior_placed = _placed(
        prior, np.zeros((_PRIOR_SHAPES_STORED, 3)), np.arange(_PRIOR_SHAPES_STORED), axes
    )
    values = model.reported(draws.fiber.values)
    prior_values = model.reported(prior.fiber.values)
    evidence, evidence_error = log_evidence(start, sample.log_weights)
    diagnostics = checks._asdict() | {
        "attempts": float(attempts),
        "warmup": float(warmup),
        "clicks": float(measurements.clicks),
        "stations": float(measurements.degrees_of_freedom + 1),
        "log_prior_mass": log_mean(start.log_allowed)[0],
        "misfit_um": float(np.median(misfits)),
        "fit_p_value": measurements.p_value(draws.residuals),
        "log_evidence": evidence,
        "log_evidence_error": evidence_error,
    }
    faults = checks.faults() + _model_faults(start, draws, diagnostics)
    cautions = _cautions(model, diagnostics) + _trace_cautions(trace, model, settings, placed)
    free = zip(posterior.priors, posterior.parameters_at(sample.coordinates).T, strict=True)
    units = {name: parameter.unit for name, parameter in model.parameters.items()}
    groups = {
        "posterior": by_chain(values | {"misfit": misfits}, sampler.chains, units),
        "free_numbers": by_chain({n: v for n, v in free if n not in values}, sampler.chains),
        "sample_stats": by_chain(sample.draw_stats, sampler.chains),
        "unconstrained_prior": by_chain(start.unconstrained, 1),
        "prior": by_chain(prior_values, 1, units),
        "shapes": shapes_of(placed, _SHAPES_STORED),
        "prior_shapes": shapes_of(prior_placed, _PRIOR_SHAPES_STORED),
        "residuals": Residuals.of(measurements, draws.residuals, values).dataset(),
    }
    if sampler.sampler == "metropolis":
        groups["nuts_stats"] = by_chain(sample.nuts_stats, sampler.chains)
        diagnostics["nuts_draws"] = float(sample.draw_stats["from_nuts"].sum())
    curve = placed.curves.mean(axis=0)
    fit = Fit(
        trace.name,
        model.name,
        "nuts",
        "unreliable" if faults else "ok",
        " ".join(faults + cautions),
        rmse(trace.measured_um, curve),
        estimates=_estimates(posterior, values, prior_values, curve),
        curve_um=curve,
        curvature=placed.curvature.mean(axis=0),
        arrows=placed.arrows(),
        diagnostics=diagnostics,
        posterior=xr.DataTree.from_dict(groups),
    )
    return with_totals(fit, trace, posterior, draws, settings.assumptions, rng)


def _placed(draws: Draw, poses: Points, rows: np.ndarray, axes: FiberAxes) -> Placed:
    curves, forces = take((draws.fiber.curve, draws.fiber.forces), rows)
    return Placed.of(curves, {n: np.asarray(f) for n, f in forces.items()}, poses[rows], axes)


def log_evidence(start: Start, log_weights: Points) -> tuple[float, float]:
    """The log marginal likelihood and its error, from importance weights of the posterior."""
    joint, joint_error = log_mean(log_weights)
    allowed, allowed_error = log_mean(start.log_allowed)
    # The needle's window was read off the trace. A model pays for that knowledge as if its needle
    # could have been anywhere along the chord.
    landmarks = start.posterior.observed.inputs.landmarks
    window = 2.0 * NEEDLE_REACH_UM * landmarks.unit / landmarks.chord
    has_window = bool(start.posterior.model.layout.window_shares)
    occam_penalty = max(-np.log(window), 0.0) if has_window else 0.0
    return float(joint - allowed - occam_penalty), float(np.hypot(joint_error, allowed_error))


def _model_faults(start: Start, draws: Draw, diagnostics: dict[str, float]) -> list[str]:
    faults = [
        f"{share:.0%} of the draws break the constraint that {statement}. Try another model."
        for statement, room in draws.fiber.named_margins(start.posterior.model.layout).items()
        if (share := np.mean(room < 0)) > _BROKEN_SHARE_LIMIT
    ]
    if start.tempered.power < 1.0:
        faults.append(
            "Tempering stopped short of the posterior, so a part of it may be missing. Check that "
            "the priors and the tracing error suit this trace."
        )
    if diagnostics["misfit_um"] > GROSS_MISFIT_UM * start.posterior.observed.inputs.landmarks.unit:
        faults.append(GROSS_MISFIT)
    return faults


def _cautions(model: Model, diagnostics: dict[str, float]) -> list[str]:
    cautions, stations, free = [], diagnostics["stations"], model.layout.free
    if diagnostics["fit_p_value"] < POOR_FIT_P_VALUE:
        cautions.append(
            f"The model {model.name} cannot explain this trace within the tracing error "
            f"(misfit {diagnostics['misfit_um']:.2g} µm). Its forces may be wrong by more than "
            "their intervals: try another model, or check the tracing error and the pixel size."
        )
    if model.layout.window_shares and stations < _CLICKS_FOR_A_PEAK:
        cautions.append(
            f"A line through {stations:.0f} clicks can miss the fiber's peak, to which the needle "
            "is tied, so the intervals of x_ext and s_ext may be too narrow. Trace with more "
            "clicks, one of them on the apex."
        )
    if model.layout.conventions.scales_with_chord and stations < len(free) + 2:
        cautions.append(
            f"{stations:.0f} points cannot decide the {len(free)} free numbers of {model.name}, so "
            "its priors do. Trace more points, or fix what you know."
        )
    return cautions


def _trace_cautions(trace: Trace, model: Model, settings: FitSettings, placed: Placed) -> list[str]:
    if not trace.fitted_line:
        is_ignored = settings.noise.model == "correlated" and clicks_of(trace) is not None
        return [_CLICKS_IGNORED] if is_ignored else []
    is_point = any(isinstance(load, Needle) and not load.width for load in model.layout.loads)
    is_wrapped = np.median(placed.curvature.max(axis=1)) > _WRAPPING_CURVATURE
    return [_MAY_WRAP] if is_point and is_wrapped else []


def _estimates(
    posterior: Posterior, values: Draws, prior_values: Draws, curve: Points
) -> dict[str, Estimate]:
    parameters, priors = posterior.model.parameters, posterior.priors | posterior.limits
    shifts = prior_shifts(priors, values)
    verdicts = deciders(parameters, priors, values, prior_values, shifts)
    estimates = {}
    for name, draws in values.items():
        median, lower, upper = np.quantile(draws, (0.5, *INTERVAL)).tolist()
        shift = 0.0 if verdicts[name] == "fixed" else shifts[name]
        unit = parameters[name].unit
        estimates[name] = Estimate(median, lower, upper, unit, verdicts[name], prior_shift=shift)
    if _may_not_pull(posterior, estimates, curve):
        # A needle's model keeps the fiber taut, and that then sets the other loads.
        for name, own in estimates.items():
            if parameters[name].is_load and own.decided_by != "fixed":
                decided_by = UPPER_BOUND if name == "F_ext" else "prior"
                estimates[name] = own._replace(decided_by=decided_by)
    return estimates


def _may_not_pull(posterior: Posterior, estimates: dict[str, Estimate], curve: Points) -> bool:
    """Whether only the default prior, which suits a plain pull, keeps `F_ext` off zero."""
    model, prior = posterior.model, posterior.priors.get("F_ext")
    if not model.layout.has(Needle) or prior is None or "F_ext" in model.chosen:
        return False
    force = estimates["F_ext"]
    return force.decided_by != "prior" and is_gently_bent(curve) and may_be_zero(force, prior)
