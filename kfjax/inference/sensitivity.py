"""How much of each answer is due to the prior.

Draws under a prior p stand for those under another, p', when weighted by p'(θ) / p(θ).
"""

import numpy as np
from scipy.special import ndtri

from kfjax.inference.result import INTERVAL, Estimate
from kfjax.models.filament import END_FORCES
from kfjax.models.loads import Parameter
from kfjax.models.priors import Prior
from kfjax.samplers.importance import normalised
from kfjax.traces.trace import Points

Draws = dict[str, Points]

_LEVELS = (INTERVAL[0], 0.5, INTERVAL[1])
_SLICES = np.array([0.0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.9, 0.97, 0.99, 1.0])  # of a prior, by quantile
_STILL_LIKELY = 0.15  # of the peak likelihood: two standard deviations of a normal
NARROW, WIDE = 0.5, 0.75  # share of the prior that an interval spans; the prior's own spans 0.9
_CLEAR = 2.0  # standard deviations by which a measured size stands off zero
_LOW = 0.15  # of a prior, by quantile: an interval that starts higher rules out small sizes
STEADY = 0.2  # a prior shift, as a share of the interval's width


def prior_shifts(priors: dict[str, Prior], posterior: Draws) -> dict[str, float]:
    """For each parameter, the largest move of its median or an interval end, over its width.

    The priors of all loads are made twice and half as wide, by reweighting the draws.
    """
    changed = [
        (prior, posterior[name])
        for name, prior in priors.items()
        if name in posterior and prior.scale is not None
    ]
    weights = []
    for factor in (0.5, 2.0):
        log_ratio = np.zeros(len(posterior["F_x"]))
        for prior, values in changed:
            other = prior.model_copy(update={"scale": factor * (prior.scale or 0.0)})
            inside = np.clip(values, *prior.bounds)
            log_ratio += other.log_density(inside) - prior.log_density(inside)
        weights.append(normalised(log_ratio))
    shifts = {}
    for name, values in posterior.items():
        usual = np.quantile(values, _LEVELS)
        moved = [np.quantile(values, _LEVELS, weights=w, method="inverted_cdf") for w in weights]
        shifts[name] = float(np.max(np.abs(moved - usual)) / (usual[2] - usual[0] or 1.0))
    return shifts


def deciders(
    parameters: dict[str, Parameter],
    priors: dict[str, Prior],
    posterior: Draws,
    prior: Draws,
    shifts: dict[str, float],
) -> dict[str, str]:
    """For each parameter, one of the verdicts listed under `Estimate.decided_by`."""
    verdicts = {}
    for name, values in posterior.items():
        low, middle, high = (np.mean(prior[name] < level) for level in np.quantile(values, _LEVELS))
        if not varies(values):
            verdicts[name] = "fixed"
        elif high - low < NARROW and shifts[name] < STEADY:
            verdicts[name] = "data"
        elif high - low > WIDE and abs(middle - 0.5) < 0.15:
            verdicts[name] = "prior"
        else:
            verdicts[name] = "data and prior"
    for name, own_prior in priors.items():
        is_size = name in parameters and parameters[name].is_load and parameters[name].positive
        if is_size and _only_bounded_below(posterior[name], own_prior):
            verdicts[name] = "lower bound"
    if verdicts.get("F_ext") == "lower bound":  # forces that grow with the needle's share its fate
        for name in (name for name in ("F_x", "F_y", "F_c", *END_FORCES) if name in verdicts):
            low, high = np.quantile(posterior[name], INTERVAL)
            tied = abs(np.corrcoef(posterior[name], posterior["F_ext"])[0, 1]) if low < high else 0
            if low * high > 0 and tied > 0.7 and verdicts[name] != "fixed":
                verdicts[name] = "lower bound"
    return verdicts


def may_be_zero(size: Estimate, prior: Prior) -> bool:
    """Whether the shape bounds a size from above only.

    No draw lies near zero, so the likelihood is carried there as a normal, N(F; m, σ). In x = ln F
    its log has the slope -F (F - m) / σ² and the curvature -F (2F - m) / σ². Both are the
    posterior's less the prior's, where the posterior is normal in x from its median down.

    A likelihood that is level on top may still fall off a cliff. Then the interval starts well
    above the prior's own, and zero is ruled out.
    """
    if size.decided_by == "lower bound" or prior.bounds[0] > 0:
        return False
    if not 0 < size.lower < min(size.estimate, prior.quantile(_LOW)):
        return False
    spread = np.log(size.lower / size.estimate) / ndtri(INTERVAL[0])
    places = size.estimate * np.exp([-spread, 0.0, spread])
    below, middle, above = prior.log_density(places) + np.log(places)
    slope = (below - above) / (2.0 * spread)
    curvature = (2.0 * middle - below - above - 1.0) / spread**2
    squared = slope - curvature  # (F / σ)²
    return bool(squared <= 0 or (squared + slope) / np.sqrt(squared) < _CLEAR)  # m / σ


def varies(values: Points) -> bool:
    """Whether draws differ by more than rounding, whatever their scale."""
    return bool(np.ptp(values) > 1e-9 * np.max(np.abs(values)))


def _only_bounded_below(values: Points, prior: Prior) -> bool:
    """Whether the likelihood, read as posterior over prior, falls off at small sizes only."""
    likelihood = np.histogram(values, prior.quantile(_SLICES))[0] / np.diff(_SLICES)
    threshold = _STILL_LIKELY * likelihood.max()
    return bool(likelihood[-1] > threshold > likelihood[0])
