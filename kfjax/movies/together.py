"""The frames of one fiber together, with the part of the misfit that lasts. No JAX.

Frame t has the posterior of a single trace, but for its whitened residuals

    w_t ~ Normal(κ G_t u,  a² noise_t + τ² G_t G_tᵀ),    u ~ Normal(0, I)

The columns of G_t are the misfit's modes along the fiber. κ (µm) is the size of the misfit that
all frames share, τ that of each frame's own, and the lasting share is κ² / (κ² + τ²).

Each frame's stored draws are taken as normal in w, and in the normal scores of the parameters.
Dividing by the likelihood that they were drawn under, and multiplying by the one above, then
needs no further solve. No prior ties the loads of two frames, so a release stays a sudden drop.

u is inferred only from what no change of a frame's parameters could explain. Otherwise a held
force's prior would count once for each frame, and u would drag the whole track to its centre.

Those residuals hold the short waves. They show the share, but hardly the size of the long waves,
which the loads absorb. So a frame's loads are drawn with a τ² of at least (1 - share) s², where s
is a misfit of ordinary size.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from kfjax.inference.image_stations import discrepancy_correlation
from kfjax.inference.residuals import Residuals
from kfjax.traces.trace import Points

DRAWS = 1000
_MODES, _NODES = 32, 96
_SIZES = np.geomspace(0.05, 20.0, 24)  # of κ and τ, over the scale of the misfit's prior
_FACTORS = np.geomspace(0.7, 2.8, 9)  # a: by how much the stated noise may be wrong
_FACTOR_LOG_SPREAD = 0.35
_LONG_WAVES = 1.6  # s, over the scale of the misfit's prior: that prior's upper quartile
_REACHES = (0.5, 0.7, 1.0, 1.4)  # the misfit's correlation length, over that of one frame's fit


class FramePosterior(NamedTuple):
    """One posterior, with w = mean + root @ x, so that x is standard normal under it.

    Attributes:
        kept: For each x, from the least to the most, the share of its precision that is the data's.
        slopes: By parameter, the regression of its normal scores on x.
        free: How many numbers the model varies. The last so many x are what they can explain.
        side: -1 where the fiber bulges to the other side than in the track's first frame.
    """

    residuals: Residuals
    root: Float[np.ndarray, "residual x"]
    kept: Float[np.ndarray, " x"]
    slopes: dict[str, Points]
    free: int
    side: int

    @classmethod
    def of(cls, residuals: Residuals, free: int, side: int) -> "FramePosterior":
        sizes = np.sqrt(residuals.assumed)
        variances, axes = np.linalg.eigh(residuals.covariance / np.outer(sizes, sizes))
        variances = np.maximum(variances, 1e-9)
        kept = np.minimum(variances, 1.0)  # more would be a prior of negative precision
        slopes = {
            name: covariances / sizes @ axes / np.sqrt(variances)
            for name, covariances in residuals.scores.items()
        }
        root = sizes[:, None] * axes * np.sqrt(kept)
        return cls(residuals, root, kept, slopes, min(free, len(sizes)), side)


class Modes(NamedTuple):
    """The misfit's modes. A growing fiber keeps them at a distance from its pole, or stretches."""

    places: Points
    shapes: Float[np.ndarray, "place mode"]
    stretches: bool

    @classmethod
    def of(cls, length_um: float, correlation_um: float, stretches: bool) -> "Modes":
        places = np.linspace(0.0, length_um, _NODES)
        variances, shapes = np.linalg.eigh(discrepancy_correlation(places, correlation_um))
        return cls(places, (shapes * np.sqrt(np.abs(variances)))[:, -_MODES:], stretches)

    def seen_in(self, frame: FramePosterior) -> Float[np.ndarray, "residual mode"]:
        """G, µm⁻¹."""
        arcs = frame.residuals.arcs
        arcs = arcs * self.places[-1] / arcs[-1] if self.stretches else arcs
        at_stations = [np.interp(arcs, self.places, shape) for shape in self.shapes.T]
        return frame.side * frame.residuals.response @ np.transpose(at_stations)


class Level(NamedTuple):
    """The draws that have the same modes and a, with each one's κ (µm), lasting share and u.

    Attributes:
        fresh: Their τ (µm), with the allowance for long waves.
    """

    rows: np.ndarray
    modes: Modes
    factor: float
    fresh: float
    lasting: Float[np.ndarray, " row"]
    shares: Float[np.ndarray, " row"]
    weights: Float[np.ndarray, "row mode"]


class Misfit(NamedTuple):
    """`DRAWS` draws of what the frames share."""

    levels: list[Level]

    @classmethod
    def of(
        cls,
        frames: Sequence[FramePosterior],
        scale_um: float,
        correlation_um: float,
        rng: np.random.Generator,
    ) -> "Misfit":
        """u is integrated out in closed form, on a grid over the modes, a, τ and κ."""
        length, sizes = max(frame.residuals.arcs[-1] for frame in frames), scale_um * _SIZES
        log_prior, grid, scores = _log_prior(), [], []
        for stretches, reach in product((False, True), _REACHES):
            modes = Modes.of(length, reach * correlation_um, stretches)
            parts = zip(*(_unexplained(frame, modes) for frame in frames), strict=True)
            seen, exposures, gains = map(np.concatenate, parts)
            for factor, (index, fresh) in product(_FACTORS, enumerate(sizes)):
                variances = factor**2 + fresh**2 * exposures
                precisions, axes = np.linalg.eigh(gains.T @ (gains / variances[:, None]))
                pulls = (seen / variances) @ gains @ axes
                shrunk = 1.0 + sizes[:, None] ** 2 * precisions  # by κ and axis
                score = np.sum((sizes[:, None] * pulls) ** 2 / shrunk - np.log(shrunk), axis=1)
                score -= np.sum(seen**2 / variances + np.log(variances))
                score -= (np.log(factor) / _FACTOR_LOG_SPREAD) ** 2
                scores.append(0.5 * score + log_prior[index])
                grid.append((modes, factor, fresh, axes, pulls, shrunk))
        drawn = rng.choice(np.size(scores), DRAWS, p=softmax(scores).ravel())
        cells, lasting = np.divmod(drawn, len(sizes))
        levels = []
        for cell in np.unique(cells):
            modes, factor, fresh, axes, pulls, shrunk = grid[cell]
            rows = np.flatnonzero(cells == cell)
            own, shrunk = sizes[lasting[rows]], shrunk[lasting[rows]]
            u = (
                own[:, None] * pulls + np.sqrt(shrunk) * rng.standard_normal(shrunk.shape)
            ) / shrunk
            shares = own**2 / (own**2 + fresh**2)
            allowed = max(fresh, _LONG_WAVES * scale_um * np.sqrt(1.0 - shares.mean()))
            levels.append(Level(rows, modes, factor, allowed, own, shares, u @ axes.T))
        return cls(levels)

    @property
    def lasting_shares(self) -> Points:
        return np.concatenate([level.shares for level in self.levels])

    def scores(self, frame: FramePosterior, rng: np.random.Generator) -> dict[str, Points]:
        """For each draw, each parameter's normal score in the frame's own posterior."""
        own, root = frame.residuals, frame.root
        own_pull = root.T @ (own.mean / own.assumed)
        x = rng.standard_normal((DRAWS, len(root)))
        distinct = {id(level.modes): level.modes for level in self.levels}
        gains = {key: modes.seen_in(frame) for key, modes in distinct.items()}
        for level in self.levels:
            gain = gains[id(level.modes)]
            covariance = np.diag(level.factor**2 * own.noise) + level.fresh**2 * gain @ gain.T
            weighted = np.linalg.solve(covariance, root)
            spread = np.linalg.inv(np.diag(1.0 - frame.kept) + root.T @ weighted)
            expected = level.lasting[:, None] * level.weights @ gain.T
            centres = (own_pull + (expected - own.mean) @ weighted) @ spread
            x[level.rows] = centres + x[level.rows] @ np.linalg.cholesky(spread).T
        found = {}
        for name, slopes in frame.slopes.items():
            rest = np.sqrt(max(1.0 - float(slopes @ slopes), 0.0))
            found[name] = x @ slopes + rest * rng.standard_normal(DRAWS)
        return found


def _unexplained(frame: FramePosterior, modes: Modes) -> tuple[Points, Points, Points]:
    """The residuals that a frame's parameters leave, in axes where their errors are independent.

    Gives them, each one's variance for a τ of 1 µm, and their G.
    """
    own, count = frame.residuals, len(frame.root) - frame.free
    rest = (frame.root[:, :count] / own.assumed[:, None]).T  # no free direction moves these
    rest /= np.linalg.norm(rest, axis=1, keepdims=True)
    # The fiber's residuals are not quite linear in its parameters, which adds to the noise.
    lower = np.linalg.cholesky(rest @ (np.diag(own.noise) + own.covariance) @ rest.T)
    rest = np.linalg.solve(lower, rest)
    gain = rest @ modes.seen_in(frame)
    exposures, axes = np.linalg.eigh(gain @ gain.T)
    return axes.T @ rest @ own.mean, np.abs(exposures), axes.T @ gain


def _log_prior() -> Float[np.ndarray, "fresh lasting"]:
    """The whole misfit follows half a Student t, as in one frame, and the share an arcsine law."""
    widths = np.diff(np.sqrt(_SIZES * np.append(_SIZES[1:], _SIZES[-1])), prepend=0.0)
    whole = np.hypot(_SIZES[:, None], _SIZES)
    return np.log(np.outer(widths, widths) / whole) - 1.5 * np.log1p(0.5 * whole**2)
