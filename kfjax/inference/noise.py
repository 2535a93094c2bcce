"""The likelihood: what a trace measured, and how wrong each measurement may be.

A trace is reduced to stations. An inner station measures only its distance from the curve; each
end measures both coordinates. A click, or a dense trace's slow wander, has the variance
`tracing_error² + misfit²`. The misfit, and the curve's rigid position and tilt, are integrated out.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import linalg, stats

from kfjax.inference.distance import offsets
from kfjax.inference.settings import NoiseSettings
from kfjax.mechanics.rod import Curve
from kfjax.traces.clicks import clicks_of, equivalent_clicks
from kfjax.traces.frame import Frame
from kfjax.traces.outline import Outline
from kfjax.traces.trace import Points, Trace

STATIONS = 24
_RESIDUALS = STATIONS + 2
_JITTER = 0.5  # variance of a dense trace's pixel steps, over that of its slow wander
_MISFIT_EDGES_UM = np.concatenate([[0.0], np.geomspace(0.002, 2.0, 40)])
MISFITS_UM = 0.5 * (_MISFIT_EDGES_UM[1:] + _MISFIT_EDGES_UM[:-1])


def misfit_weights(settings: NoiseSettings) -> Points:
    """The prior on `MISFITS_UM`: half a Student t with 2 degrees of freedom."""
    weights = np.diff(stats.t.cdf(_MISFIT_EDGES_UM / settings.misfit_scale_um, 2))
    return weights / weights.sum()


class Measurements(NamedTuple):
    """A trace's stations in the fiber's axes (µm), padded to a fixed size.

    Attributes:
        whitener: Turns residuals into independent ones that no rigid motion changes.
        pose_gain: Turns residuals into the best shift (µm) and tilt (rad) about the pole.
        pose_root: A square root of their covariance, for unit errors.
        freedom: The number of independent residuals.
        variances: The error variance for each misfit in `MISFITS_UM`, µm².
        log_weights: Each misfit's log prior, with the normal density's constant.
        clicks: Their number, or 0 where the stations are not known to be clicks.
    """

    inner_stations: Any
    chord: Any
    whitener: Any
    pose_gain: Any
    pose_root: Any
    freedom: Any
    variances: Any
    log_weights: Any
    clicks: Any

    @classmethod
    def of(cls, trace: Trace, outline: Outline, settings: NoiseSettings) -> "Measurements":
        stations, independent, clicks = _stations(trace, outline, settings)
        count, nearest = len(stations), outline.nearest(stations)
        # Residuals run over the inner stations, then the x and y of the pole and of the far end.
        owner = np.concatenate([np.arange(1, count - 1), [0, 0, count - 1, count - 1]])
        directions = np.concatenate([outline.normals()[nearest[1:-1]], np.eye(2), np.eye(2)])
        covariance = np.eye(count)
        if not independent:
            covariance = _wander_and_jitter(outline.arcs[nearest], settings.correlation_length_um)
        root = np.linalg.cholesky(covariance[np.ix_(owner, owner)] * (directions @ directions.T))
        standardise = linalg.solve_triangular(root, np.eye(len(owner)), lower=True)
        x, y = stations[owner].T
        rigid = standardise @ np.column_stack(
            [directions, x * directions[:, 1] - y * directions[:, 0]]
        )
        gain = np.linalg.pinv(rigid)
        spread_out = np.eye(_RESIDUALS)[np.r_[: count - 2, STATIONS - 2 : _RESIDUALS]]
        whitener = spread_out.T @ (standardise - rigid @ gain @ standardise) @ spread_out
        variances = settings.tracing_error_um**2 + MISFITS_UM**2
        return cls(
            np.pad(stations[1:-1], ((0, STATIONS - count), (0, 0))),
            np.asarray(stations[-1, 0]),
            whitener,
            gain @ standardise @ spread_out,
            np.linalg.cholesky(gain @ gain.T),
            np.asarray(count - 1.0),
            variances,
            np.log(misfit_weights(settings)) - 0.5 * (count - 1) * np.log(2 * np.pi * variances),
            np.asarray(float(clicks)),
        )

    def compare(self, curve: Curve) -> tuple[Array, Array]:
        """The whitened sum of squares (µm²), and the pose that lays the curve on the stations."""
        overhang = 0.5 * (curve.x[-1] - self.chord)
        inner = offsets(self.inner_stations + jnp.stack([overhang, 0.0])[None], curve)
        residuals = jnp.concatenate([inner, overhang * np.array([1.0, 0.0, -1.0, 0.0])])
        pose = self.pose_gain @ residuals - overhang * np.array([1.0, 0.0, 0.0])
        return jnp.sum((self.whitener @ residuals) ** 2), pose

    def misfit_scores(self, squares: Any) -> Any:
        """The joint log density of the residuals and each misfit."""
        return self.log_weights - 0.5 * squares / self.variances

    def log_likelihood(self, squares: Array) -> Array:
        return jax.nn.logsumexp(self.misfit_scores(squares))


def _stations(trace: Trace, outline: Outline, settings: NoiseSettings) -> tuple[Points, bool, int]:
    """The stations, whether their errors are independent, and the number of known clicks."""
    if settings.model == "auto":
        clicks = clicks_of(trace)
        # A smooth curve that a few clicks would draw holds no more than those clicks do.
        knots = equivalent_clicks(trace) if clicks is None else clicks
        if knots is not None:
            if len(knots) == 2:  # drawing a straight line says that the middle is on it too
                knots = np.linspace(knots[0], knots[1], 3)
            kept = np.unique(np.linspace(0, len(knots) - 1, STATIONS).round().astype(int))
            stations = Frame.of(trace).to_fiber(trace.from_pole(knots))[kept]
            return stations, True, 0 if clicks is None else len(clicks)
    even = np.searchsorted(outline.arcs, np.linspace(0.0, outline.arcs[-1], STATIONS))
    return outline.points[np.minimum(even, len(outline.points) - 1)], False, 0


def _wander_and_jitter(arcs: Points, length: float) -> Points:
    """The covariance along a dense trace, in error variances: Matérn-3/2 plus independent noise."""
    lag = np.sqrt(3.0) * np.abs(arcs[:, None] - arcs) / length
    jitter = np.full(len(arcs), _JITTER)
    jitter[[0, -1]] = 1.0  # no smoothing averages an end, which is placed as a click is
    return (1.0 + lag) * np.exp(-lag) + np.diag(jitter)
