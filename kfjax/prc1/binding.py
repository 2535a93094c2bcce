"""Free, singly bound and doubly bound PRC1, with intervals from the spread of the regions.

Above background, PRC1 is free (c_f), or bound to one microtubule in proportion to the tubulin T, or
to two (c_2). By the poles c_2 = 0, which gives c_f / K_d:

    PRC1(x) = c_f + (c_f / K_d) T(x) + c_2(x),    engaged per tubulin = c_2(x) / T(x).
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from kfjax.errors import InputError

Values = NDArray[np.float64]

_UPPER_QUANTILE = 0.95  # of the central 90%, as for the fits
_FAINTEST_SHARE = 0.1  # of the polar regions' tubulin
_FAINTEST_DEVIATIONS = 5.0  # of the background regions' tubulin
_ALONG = ("engaged_per_tubulin", "doubly_bound", "singly_bound")


@dataclass(frozen=True, eq=False)
class Spindle:
    """Raw intensities, with the camera's background still in them.

    Attributes:
        position_um: Along the axis from one pole; `prc1` and `tubulin` are the profiles there.
        prc1_background: The mean of each region outside the cell, as is `tubulin_background`.
        prc1_free: The mean of each region of cytoplasm without microtubules.
        prc1_polar: The mean of each region by a pole, in the order of `tubulin_polar`.
    """

    name: str
    position_um: Values
    prc1: Values
    tubulin: Values
    prc1_background: Values
    tubulin_background: Values
    prc1_free: Values
    prc1_polar: Values
    tubulin_polar: Values


class Binding(NamedTuple):
    """One spindle's result. Each `NAME` with an interval has `NAME_lower` and `NAME_upper`.

    Attributes:
        profile: By `position_um`: `engaged_per_tubulin` (whose interval is `lower` and `upper`),
            `doubly_bound`, `singly_bound`, `free` and `tubulin`, all above background.
        summary: `free` (c_f), `singly_bound_per_tubulin` (c_f / K_d), `peak_engaged_per_tubulin`
            and `peak_position_um`.
        warnings: What limits the result, and what to do about it.
    """

    name: str
    profile: pd.DataFrame
    summary: dict[str, float]
    warnings: tuple[str, ...]


def binding_states(spindle: Spindle) -> Binding:
    """Split the PRC1 profile into its states, with 90% intervals.

    The intervals cover the scatter among the regions. They leave out the profile's own noise, and
    they assume, as the estimates do, that no PRC1 by the poles is doubly bound.
    """
    spindle = _checked(spindle)
    tubulin = spindle.tubulin - spindle.tubulin_background.mean()
    is_bright = tubulin > _faintest_tubulin(spindle)

    ratios = _polar_ratios(spindle, spindle.tubulin_background.mean(), spindle.prc1_free.mean())
    samples = (spindle.prc1_background, spindle.tubulin_background, spindle.prc1_free, ratios)
    margins = np.array([_margin(sample) for sample in samples])
    found = _with_intervals(partial(_states, spindle, is_bright), margins)

    def columns(*names: str) -> dict[str, Values]:
        return {name + end: found[name + end] for name in names for end in ("", "_lower", "_upper")}

    profile = pd.DataFrame(
        {"position_um": spindle.position_um, **columns(*_ALONG, "free"), "tubulin": tubulin}
    ).rename(columns={f"engaged_per_tubulin_{end}": end for end in ("lower", "upper")})
    summary = {key: float(v) for key, v in columns("free", "singly_bound_per_tubulin").items()}
    peak = profile.loc[profile.engaged_per_tubulin.fillna(-np.inf).idxmax()]
    summary |= {
        "peak_engaged_per_tubulin": float(peak.engaged_per_tubulin),
        "peak_engaged_per_tubulin_lower": float(peak.lower),
        "peak_engaged_per_tubulin_upper": float(peak.upper),
        "peak_position_um": float(peak.position_um) if is_bright.any() else np.nan,
    }
    return Binding(spindle.name, profile, summary, _warnings(samples, is_bright, summary))


def _states(spindle: Spindle, is_bright: NDArray[np.bool_], shifts: Values) -> dict[str, Values]:
    """The states when each of the four means over regions is off by the given amount."""
    prc1_shift, tubulin_shift, free_shift, ratio_shift = shifts
    tubulin_background = spindle.tubulin_background.mean() + tubulin_shift
    cytoplasm = spindle.prc1_free.mean() + free_shift
    ratio = _polar_ratios(spindle, tubulin_background, cytoplasm).mean() + ratio_shift
    tubulin = spindle.tubulin - tubulin_background
    doubly_bound = spindle.prc1 - cytoplasm - ratio * tubulin
    return {
        "engaged_per_tubulin": doubly_bound / np.where(is_bright, tubulin, np.nan),
        "doubly_bound": doubly_bound,
        "singly_bound": ratio * tubulin,
        "free": cytoplasm - spindle.prc1_background.mean() - prc1_shift,
        "singly_bound_per_tubulin": ratio,
    }


def _polar_ratios(spindle: Spindle, tubulin_background: float, cytoplasm: float) -> Values:
    """c_f / K_d in each polar region. Unlike K_d, it stays finite where little PRC1 is bound."""
    return (spindle.prc1_polar - cytoplasm) / (spindle.tubulin_polar - tubulin_background)


def _margin(sample: Values) -> float:
    """Student's half-width for a mean: with four regions, 1.4 times the normal one."""
    count = len(sample)
    if count < 2:
        return np.nan
    return float(stdtrit(count - 1, _UPPER_QUANTILE) * sample.std(ddof=1) / np.sqrt(count))


def _with_intervals(
    states: Callable[[Values], dict[str, Values]], margins: Values
) -> dict[str, Values]:
    """Move each mean to the ends of its own interval, and add the effects in quadrature.

    Each keeps its own Student's t, which errs on the wide side however few the regions are.
    """
    found = states(np.zeros_like(margins))
    moved = [[states(sign * shifts) for sign in (-1, 1)] for shifts in np.diag(margins)]
    for name in list(found):
        changes = np.array([[end[name] - found[name] for end in pair] for pair in moved])
        found[f"{name}_lower"] = found[name] - np.linalg.norm(changes.min(axis=1), axis=0)
        found[f"{name}_upper"] = found[name] + np.linalg.norm(changes.max(axis=1), axis=0)
    return found


def _faintest_tubulin(spindle: Spindle) -> float:
    background = spindle.tubulin_background
    noise = _FAINTEST_DEVIATIONS * background.std(ddof=1) if len(background) > 1 else 0.0
    polar = spindle.tubulin_polar - background.mean()
    faintest = max(noise, _FAINTEST_SHARE * polar.mean(), 0.0)
    if polar.min() <= faintest:
        raise InputError(
            f"{spindle.name}: a polar region's tubulin is near the background. Draw the polar "
            "regions on microtubules, and the background regions outside the cell."
        )
    return float(faintest)


def _checked(spindle: Spindle) -> Spindle:
    arrays = {f.name: np.asarray(getattr(spindle, f.name), float) for f in fields(Spindle)[1:]}
    for name, values in arrays.items():
        if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise InputError(f"{spindle.name}: {name} needs one or more numbers, none missing.")
    for names in (("position_um", "prc1", "tubulin"), ("prc1_polar", "tubulin_polar")):
        if len({len(arrays[name]) for name in names}) > 1:
            raise InputError(
                f"{spindle.name}: {' and '.join(names)} differ in length. "
                "Measure the same regions in both channels."
            )
    return Spindle(spindle.name, **arrays)


def _warnings(
    samples: tuple[Values, ...], is_bright: NDArray[np.bool_], summary: dict[str, float]
) -> tuple[str, ...]:
    found = []
    if min(map(len, samples)) < 2:
        found.append(
            "one region gives no spread, so intervals are missing. Measure three or more of "
            "each kind."
        )
    if not is_bright.all():
        found.append(
            f"tubulin is near the background at {np.sum(~is_bright)} of {len(is_bright)} "
            "positions, which have no engaged PRC1 per tubulin."
        )
    if min(summary["free"], summary["singly_bound_per_tubulin"]) < 0:
        found.append("free or singly bound PRC1 is negative. Check the regions and the channels.")
    return tuple(found)
