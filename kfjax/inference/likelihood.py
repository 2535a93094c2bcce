"""The likelihood: what a trace measured, and how wrong each measurement may be.

    likelihood = Σ_k w_k Normal(W r; 0, diag(1 / precisions_k))

r holds the curve's residuals at the trace's observation points ("stations" in the tables): the
distance of an inner point, and both coordinates of each end. W whitens them and integrates out the
curve's rigid position and tilt. The sum over `ErrorLevels` integrates out the variance,
`tracing_error² + misfit²`. A centre line from an image gives arrays of the same shapes (see
`image_stations`), so one compiled program serves both.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from kfjax.inference.curves import offsets
from kfjax.inference.image_stations import ImageStations
from kfjax.inference.noise import CORRELATION_LENGTH_UM, STATIONS, ErrorLevels, matern
from kfjax.inference.settings import NoiseSettings
from kfjax.mechanics.integrator import Shape
from kfjax.traces.axes import FiberAxes
from kfjax.traces.clicks import clicks_of, equivalent_clicks
from kfjax.traces.outline import Outline
from kfjax.traces.trace import Points, Trace

_RESIDUALS = STATIONS + 2
_JITTER = 0.5  # variance of a dense trace's pixel steps, over that of its slow wander


class Measurements(NamedTuple):
    """A trace's observation points in the fiber's axes (µm), padded to a fixed size.

    Attributes:
        whitener: Turns residuals into independent ones that no rigid motion changes.
        pose_gains: By level, from residuals to the best shift (µm) and tilt (rad) about the pole.
        pose_roots: By level of the errors, a square root of their covariance.
        degrees_of_freedom: The number of independent residuals.
        clicks: Their number, or 0 where the stations are not known to be clicks.
    """

    inner_points: Float[np.ndarray, "inner 2"]
    chord: Float[np.ndarray, ""]
    whitener: Float[np.ndarray, "whitened residual"]
    pose_gains: Float[np.ndarray, "level 3 residual"]
    pose_roots: Float[np.ndarray, "level 3 3"]
    degrees_of_freedom: Float[np.ndarray, ""]
    errors: ErrorLevels
    clicks: Float[np.ndarray, ""]

    @classmethod
    def of(
        cls, trace: Trace, outline: Outline, settings: NoiseSettings, unit_um: float | None
    ) -> "Measurements":
        """`unit_um` is `Landmarks.unit` for a composed filament, and None for a k-fiber."""
        if line := trace.fitted_line:
            unit = unit_um or 1.0
            seen = ImageStations.of(trace, line, STATIONS, settings, unit)
            if trace.rest_um is not None:  # it was traced by hand, with smooth errors
                rest_errors = seen.end_error**2 * seen.discrepancy[1:-1, 1:-1]
                seen = seen._replace(known=seen.known + rest_errors)
            return cls._of_image(seen, settings, unit)
        stations, independent, clicks = _stations(trace, outline, settings)
        count, nearest = len(stations), outline.nearest(stations)
        owner, directions = _residual_axes(outline.normals()[nearest])
        covariance = np.eye(count)
        if not independent:
            length = settings.correlation_length_um or CORRELATION_LENGTH_UM * (unit_um or 1.0)
            covariance = _wander_and_jitter(outline.arcs[nearest], length)
        if trace.rest_um is not None:  # the loads show in the difference of two tracings
            covariance = 2.0 * covariance
        covariance = covariance[np.ix_(owner, owner)] * (directions @ directions.T)
        rigid = _rigid_motions(stations[owner], directions)
        errors = ErrorLevels.of(settings, unit_um, count, np.abs(outline.points[:, 1]).max())
        by_level = covariance / errors.precisions[:, :1, None]
        return cls._padded(stations, _whitener(covariance, rigid), rigid, by_level, errors, clicks)

    @classmethod
    def _of_image(
        cls, stations: ImageStations, settings: NoiseSettings, unit_um: float
    ) -> "Measurements":
        owner, directions = _residual_axes(stations.normals)
        known = np.diag(np.full(len(owner), stations.end_error**2))
        known[:-4, :-4] = stations.known
        across = np.sum(directions * stations.normals[owner], axis=1)
        discrepancy = stations.discrepancy[np.ix_(owner, owner)] * np.outer(across, across)
        rigid = _rigid_motions(stations.points[owner], directions)
        # In these axes the residuals are independent, whatever the size of the misfit.
        whitener = _whitener(known, rigid)
        exposures, axes = np.linalg.eigh(whitener @ discrepancy @ whitener.T)
        errors = ErrorLevels.of_image(settings, unit_um, np.maximum(exposures, 0.0))
        squares = errors.misfits[:, None, None] ** 2
        factors = 1.0 / errors.precisions[:, :1, None] - squares * max(exposures[0], 0.0)
        by_level = factors * known + squares * discrepancy
        return cls._padded(stations.points, axes.T @ whitener, rigid, by_level, errors, 0)

    @classmethod
    def _padded(
        cls,
        stations: Points,
        whitener: Points,
        rigid: Points,
        covariances: Points,
        errors: ErrorLevels,
        clicks: int,
    ) -> "Measurements":
        """`covariances` are those of the residuals at each level of the errors."""
        count, sizes = len(stations), np.linalg.norm(rigid, axis=0)  # a lever may be any length
        weighted = np.linalg.solve(covariances, rigid / sizes).mT
        spreads = np.linalg.inv(weighted @ (rigid / sizes))
        spread_out = np.eye(_RESIDUALS)[np.r_[: count - 2, STATIONS - 2 : _RESIDUALS]]
        return cls(
            inner_points=np.pad(stations[1:-1], ((0, STATIONS - count), (0, 0))),
            chord=np.asarray(stations[-1, 0]),
            whitener=np.pad(whitener @ spread_out, ((0, STATIONS - count), (0, 0))),
            pose_gains=spreads @ weighted @ spread_out / sizes[:, None],
            pose_roots=np.linalg.cholesky(spreads) / sizes[:, None],
            degrees_of_freedom=np.asarray(count - 1.0),
            errors=errors,
            clicks=np.asarray(float(clicks)),
        )

    def residuals(self, curve: Shape) -> Array:
        """Of a curve that is centred on the stations' chord, µm."""
        overhang = 0.5 * (curve.x[-1] - self.chord)
        inner = offsets(self.inner_points + jnp.stack([overhang, 0.0])[None], curve)
        return jnp.concatenate([inner, overhang * np.array([1.0, 0.0, -1.0, 0.0])])

    def whitened(self, residuals: Any) -> Any:
        return residuals @ self.whitener.T

    def log_likelihood(self, residuals: Any) -> Any:
        return _log_sum(self.errors.scores(self.whitened(residuals)))

    def nuisances(self, residuals: Points, rng: np.random.Generator) -> tuple[Points, Points]:
        """For each draw's residuals, a draw of the misfit (µm), and of the pose on the stations."""
        levels = self.errors.draw(self.whitened(residuals), rng)
        best = np.einsum("dij,dj->di", self.pose_gains[levels], residuals)
        best[:, 0] -= residuals[:, -4]
        scatter = np.einsum("dij,dj->di", self.pose_roots[levels], rng.standard_normal(best.shape))
        return self.errors.misfits[levels], best + scatter

    def p_value(self, residuals: Points) -> float:
        """The chance that measuring a posterior fiber again strays as far."""
        return self.errors.p_value(self.whitened(residuals))

    def heights(self) -> Points:
        """Each station's distance from the chord, from the pole on, µm."""
        return np.pad(self.inner_points[: int(self.degrees_of_freedom) - 1, 1], 1)

    def conditional_log_likelihood(self, residuals: Points) -> Points:
        """For each draw, the log density of each station's offset given all the others."""
        whitened, precisions = self.whitened(residuals), self.errors.precisions
        scores, without = self.errors.scores(whitened), []
        for column in self.whitener.T[self._across]:
            own = precisions @ column**2
            gradients = (whitened * column) @ precisions.T
            gain = 0.5 * (gradients**2 / own - np.log(own / (2.0 * np.pi)))
            without.append(_log_sum(scores + gain))
        return _log_sum(scores)[:, None] - np.column_stack(without)

    def retracing(self, residuals: Points, rng: np.random.Generator) -> Points:
        """For each draw, how far a new tracing of it would lie from each station, µm."""
        count = int(self.degrees_of_freedom)
        whitened = self.whitened(residuals)
        precisions = self.errors.precisions[self.errors.draw(whitened, rng), :count]
        fresh = rng.standard_normal(precisions.shape) / np.sqrt(precisions)
        offsets = (fresh - whitened[:, :count]) @ np.linalg.pinv(self.whitener[:count]).T
        return offsets[:, self._across]

    @property
    def _across(self) -> np.ndarray:
        """The residuals that run across the fiber, one for each station."""
        return np.r_[-3, : int(self.degrees_of_freedom) - 1, -1]


def _log_sum(scores: Any) -> Any:
    xp, top = scores.__array_namespace__(), scores.max(axis=-1)
    return top + xp.log(xp.exp(scores - top[..., None]).sum(axis=-1))


def _residual_axes(normals: Points) -> tuple[np.ndarray, Points]:
    """Each residual's station and direction: the inner ones, then the x and y of each end."""
    last = len(normals) - 1
    owner = np.concatenate([np.arange(1, last), [0, 0, last, last]])
    return owner, np.concatenate([normals[1:-1], np.eye(2), np.eye(2)])


def _rigid_motions(points: Points, directions: Points) -> Points:
    """What a shift along x, one along y and a tilt about the pole add to each residual."""
    x, y = points.T
    return np.column_stack([directions, x * directions[:, 1] - y * directions[:, 0]])


def _whitener(covariance: Points, rigid: Points) -> Points:
    standardise = np.linalg.inv(np.linalg.cholesky(covariance))
    return np.linalg.qr(standardise @ rigid, mode="complete").Q[:, 3:].T @ standardise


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
            stations = FiberAxes.of(trace).to_fiber(trace.from_pole(knots))[kept]
            return stations, True, 0 if clicks is None else len(clicks)
    even = np.searchsorted(outline.arcs, np.linspace(0.0, outline.arcs[-1], STATIONS))
    return outline.points[np.minimum(even, len(outline.points) - 1)], False, 0


def _wander_and_jitter(arcs: Points, length: float) -> Points:
    """The covariance along a dense trace, in error variances: Matérn-3/2 plus independent noise."""
    jitter = np.full(len(arcs), _JITTER)
    jitter[[0, -1]] = 1.0  # no smoothing averages an end, which is placed as a click is
    return matern(arcs, length) + np.diag(jitter)
