"""What a trace is most like: a k-fiber, or one of the common mistakes of tracing. No fit is needed.

The data are the directions θ_j of the steps from click to click. A click error σ gives them

    var θ_j = 2 σ² / l_j²,    cov(θ_j, θ_j+1) = -σ² cos(θ_j+1 - θ_j) / (l_j l_j+1),

for steps of length l, however far the fiber turns. Each kind of curve is a sum of a few bends,
whose sizes (rad) have Gaussian priors and whose places lie on a grid. So its evidence is a mean of
Gaussian densities. The sizes span those of the paper's fibers, and serve only to tell kinds apart.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from kfjax.traces.axes import arc_lengths
from kfjax.traces.trace import Points

_CLICK_ERRORS_UM, _CLICK_ERROR_WEIGHTS = np.array([0.03, 0.06, 0.12]), np.array([0.55, 0.4, 0.05])
_SAMPLES = 6  # along each step
_RIPPLE, _RIPPLE_UM = 0.02, 1.0  # rad and µm: the waves that no model of a real fiber explains
# How far a jump goes to either side, and the length of trace that it takes.
_JUMPS_UM, _JUMP_RUNS_UM = np.array([0.6, 0.65, 0.7, 1.15]), np.array([0.7, 1.1, 1.6, 1.6])
_JUMP_SPREAD = 0.25  # the SD of its size, as a share of it
_NEGLIGIBLE = 25.0  # a curve that is this far behind the best in log density gets no jump
# The needle's place as a share of the length, its bend's reach (µm), which is √(EI / tension), and
# the crosslink's place as a share of the rest. Most needles bend a fiber sharply.
_PULLS = np.array(
    [
        *product(np.linspace(0.12, 0.8, 22), [0.4, 0.8], [0.25, 0.5, 0.75]),
        *product(np.linspace(0.12, 0.8, 14), [1.2, 2.2], [0.3, 0.7]),
    ]
)
_KINK_WEIGHTS = np.array([0.6, 0.2, 0.1, 0.1])  # in the order of `_kinks`
# The median length (µm) of a fiber at rest, of a pulled one and of two sisters, and their log SD.
_NATIVE_UM, _PULLED_UM, _SISTERS_UM, _LENGTH_SPREAD = 6.5, 9.0, 13.0, 0.25


class Likeness(NamedTuple):
    """A kind's log evidence, and where its mark most likely lies (µm, in the clicks' axes)."""

    log_evidence: float
    place_um: Points


class _Bend(NamedTuple):
    """The mean turn so far over each step, for each place on the grid, and its size's prior."""

    turns: Points
    size: float | Points
    spread: float | Points


class _Fitted(NamedTuple):
    """By click error and place: the log density, and P r and P for the precision P and misses r."""

    scores: Points
    pulls: Points
    precision: Points


class _Steps:
    """The steps between pole-first clicks. An arch turns through a positive angle."""

    def __init__(self, clicks: Points) -> None:
        self.clicks, self.arcs = clicks, arc_lengths(clicks)
        self.lengths, self.length = np.diff(self.arcs), float(self.arcs[-1])
        east, north = np.diff(clicks, axis=0).T
        angles = np.unwrap(np.arctan2(north, east))
        middles = self.arcs[:-1] + 0.5 * self.lengths
        bulge = angles @ (self.lengths * (middles - 0.5 * self.length))
        self.angles = (angles - angles[0]) * np.copysign(1.0, bulge)
        within = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        self.s = self.arcs[:-1, None] + self.lengths[:, None] * within
        shared = np.diag(np.cos(np.diff(angles)), 1)
        noise = (2.0 * np.eye(len(angles)) - shared - shared.T) / np.outer(*[self.lengths] * 2)
        ripple = _RIPPLE**2 * np.exp(-0.5 * ((middles[:, None] - middles) / _RIPPLE_UM) ** 2)
        # The constant leaves the fiber's heading free.
        self.errors = _CLICK_ERRORS_UM[:, None, None] ** 2 * noise + ripple + 4.0

    def peak(self, place: float | Points, reach: float | Points) -> Points:
        """A unit turn under a point force, whose curvature falls as exp(-|s - place| / reach)."""
        away = self.s - np.reshape(place, (-1, 1, 1))
        rise = -np.expm1(-np.abs(away) / np.reshape(reach, (-1, 1, 1)))
        return 0.5 * np.mean(np.sign(away) * rise, axis=-1)

    def arch(self, start: float, end: float) -> list[_Bend]:
        """A fiber at rest from a pole at `start`: bent by a moment there, and by a push."""
        share = np.clip((self.s - start) / (end - start), 0.0, 1.0)
        by_moment, by_push = 2.0 * share - share**2, 0.5 - 0.5 * np.cos(np.pi * share)
        moment, push = (np.sign(end - start) * own.mean(axis=-1) for own in (by_moment, by_push))
        return [
            _Bend(moment, size=0.4, spread=0.3),
            _Bend(push, size=0.2, spread=0.25),
            _Bend(push - moment, size=0.0, spread=0.35),
        ]

    def fitted(self, bends: Sequence[_Bend], typical_um: float) -> _Fitted:
        misses, covariance = self.angles[None, :], self.errors[:, None]
        for turns, size, spread in bends:
            misses = misses - np.reshape(size, (-1, 1)) * turns
            scaled = np.reshape(spread, (-1, 1)) * turns
            covariance = covariance + scaled[:, :, None] * scaled[:, None, :]
        precision = np.linalg.inv(covariance)
        pulls = (precision @ misses[..., None])[..., 0]
        scores = -0.5 * (np.sum(pulls * misses, axis=-1) + np.linalg.slogdet(covariance)[1])
        scores += np.log(_CLICK_ERROR_WEIGHTS)[:, None]
        # Other cells have longer fibers, so length alone never decides.
        scores -= min(0.5 * (np.log(self.length / typical_um) / _LENGTH_SPREAD) ** 2, 2.5)
        return _Fitted(scores, pulls, precision)

    def evidence(self, bends: Sequence[_Bend], typical_um: float) -> Points:
        """The log evidence for each place on the grid."""
        return _log_mean(self.fitted(bends, typical_um).scores)

    def with_jumps(self, fitted: _Fitted, places: Points) -> Points:
        """The log evidence of the same curves with a jump, gradual or sudden, at each place.

        A jump that tilts the steps by u t adds u a - u² b / 2 to the log density, for a = tᵀ P r
        and b = tᵀ P t. Over u ~ N(±1, v), that is (±a - b / 2 + v a² / 2) / d - log(d) / 2, with
        d = 1 + v b.
        """
        is_near = fitted.scores > fitted.scores.max() - _NEGLIGIBLE
        scores, pulls, precision = (own[is_near] for own in fitted)
        crossed = np.clip((self.arcs - places[:, None]) / _JUMP_RUNS_UM[:, None, None], -0.5, 0.5)
        sines = _JUMPS_UM[:, None, None] * np.diff(crossed) / self.lengths
        tilts = np.arcsin(sines).reshape(-1, len(self.lengths))
        squares = (tilts[:, :, None] * tilts[:, None, :]).reshape(len(tilts), -1)
        a, b, v = pulls @ tilts.T, precision.reshape(len(scores), -1) @ squares.T, _JUMP_SPREAD**2
        d = 1.0 + v * b
        gains = (np.array([a, -a]) - 0.5 * b + 0.5 * v * a**2) / d - 0.5 * np.log(d)
        jumped = _log_mean((scores[:, None] + gains).reshape(-1, len(places)))
        return jumped + np.log(is_near.mean())

    def likeness(self, scores: Points, places: Points) -> Likeness:
        place = np.broadcast_to(places, scores.shape)[scores.argmax()]
        point = np.array([np.interp(place, self.arcs, axis) for axis in self.clicks.T])
        return Likeness(float(_log_mean(scores)), point)


def _log_mean(scores: Points) -> Points:
    """The log of the mean of the exponentials, over the first axis."""
    top = scores.max(axis=0)
    return top + np.log(np.mean(np.exp(scores - top), axis=0))


def _pulled(steps: _Steps) -> list[_Bend]:
    """The bends by a needle, by a crosslink beyond it and by the pole's moment.

    A needle that bends a fiber sharply also bends it far. Gentle pulls vary more.
    """
    share, reach, onward = _PULLS.T
    is_sharp = reach < 1.0
    needle = share * steps.length
    turn = steps.peak(needle, reach)
    crosslink = steps.peak(needle + onward * (steps.length - needle), reach)
    return [
        _Bend(turn, size=np.where(is_sharp, 1.7, 1.9), spread=np.where(is_sharp, 0.42, 0.7)),
        _Bend(steps.peak(needle, 0.5 * reach) - turn, size=0.0, spread=0.55),
        _Bend(crosslink - 0.5 * turn, size=-0.45, spread=np.where(is_sharp, 0.28, 0.55)),
        _Bend(steps.peak(0.0, reach), size=0.0, spread=0.8),
    ]


def _sound(steps: _Steps) -> tuple[_Fitted, _Fitted]:
    """A fiber at rest, and a pulled one."""
    at_rest = steps.fitted(steps.arch(0.0, steps.length), _NATIVE_UM)
    return at_rest, steps.fitted(_pulled(steps), _PULLED_UM)


def _kinks(steps: _Steps, corners: Points) -> list[list[_Bend]]:
    """Straight arms that meet at about 30° or 60°, and an arch with a corner out or in."""
    turn, arch = steps.peak(corners, 0.1), steps.arch(0.0, steps.length)
    return [
        [_Bend(turn, size=0.5, spread=0.2)],
        [_Bend(turn, size=1.0, spread=0.25)],
        [_Bend(turn, size=0.55, spread=0.2), *arch],
        [_Bend(turn, size=-0.55, spread=0.2), *arch],
    ]


def _sisters(steps: _Steps, joint: float) -> list[_Bend]:
    """Two arches from their poles, which may meet in a notch."""
    notch = _Bend(steps.peak(joint, 0.2), size=-0.3, spread=0.4)
    return [*steps.arch(0.0, joint), *steps.arch(steps.length, joint), notch]


def likenesses(clicks: Points) -> dict[str, Likeness]:
    """For pole-first clicks (µm), four or more, how well each kind of curve explains them.

    "native" and "pulled" are sound. The others are "reversed native", "reversed pulled",
    "kink", "S-shape", "jump" and "two fibers".
    """
    steps = _Steps(clicks)
    length, middle = steps.length, np.array([0.5 * steps.length])
    sound, backward = _sound(steps), _sound(_Steps(clicks[::-1]))
    jumps = length * np.linspace(0.15, 0.85, 15)
    jumped = np.logaddexp(*(steps.with_jumps(own, jumps) for own in sound))

    corners = length * np.linspace(0.15, 0.85, 29)
    kinks = np.log(_KINK_WEIGHTS)[:, None] + [
        steps.evidence(bends, 0.5 * (_NATIVE_UM + _PULLED_UM)) for bends in _kinks(steps, corners)
    ]
    wave = np.mean(np.cos(2.0 * np.pi * steps.s / length), axis=-1)
    s_shape = [own._replace(size=0.0) for own in steps.arch(0.0, length)]
    s_shape.append(_Bend(wave, size=np.array([-0.4, 0.4]), spread=0.2))
    joints = length * np.linspace(0.4, 0.6, 5)
    sisters = [steps.evidence(_sisters(steps, joint), _SISTERS_UM).item() for joint in joints]
    native, pulled, reversed_native, reversed_pulled = (
        float(_log_mean(own.scores.ravel())) for own in (*sound, *backward)
    )
    return {
        "native": Likeness(native, clicks[0]),
        "pulled": Likeness(pulled, clicks[0]),
        "reversed native": Likeness(reversed_native, clicks[-1]),
        "reversed pulled": Likeness(reversed_pulled, clicks[-1]),
        "kink": steps.likeness(np.logaddexp.reduce(kinks), corners),
        "S-shape": steps.likeness(steps.evidence(s_shape, _PULLED_UM), middle),
        "jump": steps.likeness(jumped, jumps),
        "two fibers": steps.likeness(np.array(sisters), joints),
    }
