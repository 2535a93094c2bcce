"""One model for each stretch of a track, so that the choice of model does not flicker.

The pulled frames of a track share one model. Which frames are pulled is the likeliest path of a
two-state hidden Markov chain (Viterbi), in which each frame brings its own log evidence.
"""

from collections.abc import Sequence

import numpy as np

from kfjax.inference.result import Selection

_SWITCH = 5.0  # the log evidence that a change of model costs
_DECISIVE = 3.0  # by which the simpler needle model must win in the mean frame: it claims more


def steady_models(selections: Sequence[Selection], is_doubted: Sequence[bool]) -> list[str]:
    """For each frame in order of time, its model. A frame in doubt goes with its neighbours."""
    names = ("native", "needle", "needle-crosslink")
    evidence = np.array([[own.log_evidence.get(n, -np.inf) for n in names] for own in selections])
    native, needle, linked = evidence.T
    is_native = np.array([own.chosen == ("native",) for own in selections])
    is_telling = ~np.array(is_doubted) & np.isfinite(evidence.max(axis=1))
    is_compared = is_telling & ~is_native & np.isfinite(needle) & np.isfinite(linked)
    is_bare = is_compared.any() and np.mean(needle[is_compared] - linked[is_compared]) > _DECISIVE
    with np.errstate(invalid="ignore"):
        odds = np.maximum(needle, linked) - native  # for a needle
    odds = np.where(is_native, np.minimum(odds, -1.0), odds)  # a kink may mimic a needle
    odds = np.where(is_telling, np.clip(odds, -1e3, 1e3), 0.0)
    # Under `pulled`, and at a needle's mark, `native` is no candidate.
    odds[[not own.failure and "native" not in own.log_evidence for own in selections]] = 1e3
    pulled = "needle" if is_bare else "needle-crosslink"
    return [pulled if is_pulled else "native" for is_pulled in _likeliest_path(odds)]


def _likeliest_path(log_odds: np.ndarray) -> list[bool]:
    """`leads` holds by how much the best path that ends in True beats the best in False."""
    leads = [0.0]
    for own in log_odds:
        leads.append(own + np.clip(leads[-1], -_SWITCH, _SWITCH))
    path = [bool(leads[-1] > 0)]
    for lead in leads[-2:0:-1]:
        path.append(bool(lead > 0) if abs(lead) > _SWITCH else path[-1])
    return path[::-1]
