"""Checks of what a user states: values that were meant in pN, and a mark that the shape denies."""

from dataclasses import replace

import numpy as np

from kfjax.errors import InputError
from kfjax.inference.result import POOR_FIT_P_VALUE, Fit
from kfjax.inference.settings import StatedSettings
from kfjax.models.landmarks import Landmarks, mark_error
from kfjax.models.loads import FORCE_BOUND, LENGTH_POWERS, MOMENT_BOUND
from kfjax.models.model import Model
from kfjax.models.priors import Prior
from kfjax.models.quantities import PN_UNITS
from kfjax.traces.trace import Trace

_SUSPECT = 0.4  # of a k-fiber's bound: 4,000 pN or 800 pN·µm at the paper's EI
_MARK_MISS = 2.5  # in errors of the mark


def check_values(stated: StatedSettings, name: str, trace: Trace) -> list[str]:
    """Warnings of the bare loads that look like pN, among those of one model.

    Raises:
        InputError: If a bare one is beyond its bounds, or a prior's centre is beyond its own.
    """
    if not stated.fix and not stated.priors:
        return []
    plain = stated.only_for(name)
    model = plain.model_copy(update={"priors": {}}).model_named(name)
    landmarks, warnings = model.prior_landmarks(trace), []
    for key, (unit, *_) in model.parameters.items():
        if unit not in PN_UNITS or key not in (*plain.fix, *plain.priors):
            continue
        bound = _bound(model, landmarks, key)
        suspect = bound if model.layout.conventions.scales_with_chord else _SUSPECT * bound
        if key in plain.fix and not isinstance(stated.fix[key], str):
            said = _told(f"{key} is fixed at", plain.fix[key], unit, bound)
            if abs(plain.fix[key]) > bound:
                raise InputError(said)
            if abs(plain.fix[key]) >= suspect:
                warnings.append(said)
        if (prior := plain.priors.get(key)) is None:
            continue
        is_bare = stated.priors[key].unit is None
        for field, value in prior.sizes.items():
            said = _told(f"The prior on {key} has {field} =", value, unit, bound)
            if is_bare and abs(value) > bound and _is_beyond(prior, field, value):
                raise InputError(said)
            if field == "center" and abs(value) > bound and _is_beyond(prior, field, value):
                raise InputError(
                    f"The prior on {key} is centred on {value:.3g} {unit} over EI, beyond the "
                    f"bound of {bound:.3g}. Check EI, or move the bound with `lower` and `upper`."
                )
            if is_bare and abs(value) > (bound if field in ("lower", "upper") else suspect):
                warnings.append(said)
    return warnings


def _is_beyond(prior: Prior, field: str, value: float) -> bool:
    """Whether a value past a bound takes the prior there. A user's own bound only makes room."""
    if field == "center" or (field == "scale" and prior.family == "exponential"):
        return (prior.upper if value > 0 else prior.lower) is None
    return field == ("lower" if value > 0 else "upper")


def _told(subject: str, value: float, unit: str, bound: float) -> str:
    force = PN_UNITS[unit]
    doubt = f"is beyond the bound of {bound:.3g}" if abs(value) > bound else f"looks like {force}"
    return (
        f"{subject} {value:g}. A bare number is a load over EI, in {unit}, and this one {doubt}. "
        f'If you mean {force}, write "{value:g} {force}" and state EI (--ei). If you mean it as it '
        f'is, write "{value:g} {unit[1:]}".'
    )


def _bound(model: Model, landmarks: Landmarks, name: str) -> float:
    """The largest size of a load: by its default prior, or else by the tightest visible bend."""
    if prior := model.defaults(landmarks).get(name):
        return max(np.abs(prior.bounds))
    power = LENGTH_POWERS[model.parameters[name].unit]
    return float((MOMENT_BOUND if power == -1 else FORCE_BOUND) * landmarks.unit**power)


def judged_by_mark(fit: Fit, trace: Trace, model: Model) -> Fit:
    """A posterior that used the needle's mark, which is data, with a caution if it disagrees."""
    force = model.layout.marked
    if trace.needle_um is None or force is None or fit.method != "nuts" or fit.status == "failed":
        return fit
    estimates = dict(fit.estimates)
    for name in list(force.parameters())[1:]:
        if estimates[name].decided_by != "fixed":
            estimates[name] = estimates[name]._replace(decided_by="data")
    arrow = next(arrow for arrow in fit.arrows if arrow.label == force.label)
    place = np.array([arrow.x_um, arrow.y_um])
    nearest = np.linalg.norm(fit.curve_um - place, axis=1).argmin()
    tangent = np.gradient(fit.curve_um, axis=0)[nearest]
    miss = abs((np.ravel(trace.needle_um) - place) @ tangent) / np.linalg.norm(tangent)
    message = fit.message
    if miss > _MARK_MISS * mark_error(trace, float(model.prior_landmarks(trace).unit)):
        message += (
            f" The shape puts the needle {miss:.2g} µm along the fiber from its mark, which is "
            "more than the mark's error allows. Check the mark, or raise --needle-error."
        )
    elif fit.diagnostics["fit_p_value"] < POOR_FIT_P_VALUE:
        message += " Check the mark of the needle too, since the fit was held near it."
    return replace(fit, estimates=estimates, message=message.strip())
