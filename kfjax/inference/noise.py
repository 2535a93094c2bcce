"""How large a trace's errors may be: the prior that a likelihood integrates over. No JAX.

A click has the variance tracing_error² + misfit², where the misfit is the model discrepancy.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc, ndtri

from kfjax.inference.settings import NoiseSettings
from kfjax.traces.polyline import rmse
from kfjax.traces.trace import Points

# Against their own images, the paper's clicks are off by 0.032 µm at the median, and by 0.019 to
# 0.095 µm from fiber to fiber. A tracing error that is not stated is lognormal over that range.
TYPICAL_ERROR_UM = 0.035
ERROR_LOG_SPREAD = 0.45
LARGEST_ERROR_UM = 0.04
MISFIT_SCALE_UM = 0.015
CORRELATION_LENGTH_UM = 1.0
END_ERROR_UM = 0.043  # the root mean square of those tracing errors
STATIONS = 24
_LEVELS = 48
# By how much the errors of a centre line may differ from the image's own estimate of them.
_FACTORS, _FACTOR_WEIGHTS = np.array([0.7, 1.0, 1.4, 2.0]), np.array([0.3, 0.45, 0.2, 0.05])
_QUANTILES = (np.arange(100) + 0.5) / 100
_MANY_STATIONS = 10
_FINEST_READING = 0.002  # of a shape's height


class ErrorLevels(NamedTuple):
    """A grid over the size of the errors.

    Attributes:
        precisions: At each level, one over the variance of each whitened residual. A residual
            that only pads the arrays has none.
        log_weights: Each level's log prior, plus the log of its density's normalising factor.
        misfits: The typical misfit there, µm.
        checked: The precisions that the check of the fit allows.
    """

    precisions: Float[np.ndarray, "level whitened"]
    log_weights: Float[np.ndarray, " level"]
    misfits: Float[np.ndarray, " level"]
    checked: Float[np.ndarray, " whitened"]

    @classmethod
    def of(
        cls, settings: NoiseSettings, unit_um: float | None, stations: int, height_um: float
    ) -> "ErrorLevels":
        """Of a trace. The misfit follows half a Student t with 2 degrees of freedom."""
        errors, unit = _tracing_errors(settings, unit_um, stations, height_um), unit_um or 1.0
        scale, least = settings.misfit_scale_um or MISFIT_SCALE_UM * unit, errors.min()
        finest, coarsest = min(0.002 * unit, 0.1 * least), 2.0 * max(unit, errors.max())
        edges = np.append(0.0, np.geomspace(finest, coarsest, _LEVELS))
        variances = least**2 + (0.5 * (edges[1:] + edges[:-1])) ** 2
        # For each tracing error, the misfits at which the whole error crosses each edge.
        crossings = np.sqrt(np.maximum(least**2 - errors[:, None] ** 2 + edges**2, 0.0))
        weights = np.diff(_misfit_share(crossings, scale)) + 1e-300
        misfits = np.average(0.5 * (crossings[:, 1:] + crossings[:, :-1]), 0, weights)
        alike, checked = np.ones(stations - 1), checked_error(settings, unit) ** 2
        return cls._padded(np.outer(variances, alike), weights.sum(0), misfits, checked * alike)

    @classmethod
    def of_image(cls, settings: NoiseSettings, unit_um: float, exposures: Points) -> "ErrorLevels":
        """Of a centre line, whose whitened residuals have `exposures` (µm⁻²) to a smooth misfit.

        Their other errors have a variance of 1, if the image's own estimate of them is right.
        """
        scale = settings.misfit_scale_um or MISFIT_SCALE_UM * unit_um
        sizes = np.geomspace(0.1 * scale, max(0.5 * unit_um, 10 * scale), _LEVELS // len(_FACTORS))
        edges = np.concatenate([[0.0], np.sqrt(sizes[1:] * sizes[:-1]), sizes[-1:]])
        weights = np.outer(_FACTOR_WEIGHTS, np.diff(_misfit_share(edges, scale))).ravel()
        misfits, factors = np.tile(sizes, len(_FACTORS)), np.repeat(_FACTORS, len(sizes))
        variances = factors[:, None] ** 2 + np.outer(misfits**2, exposures)
        largest = settings.largest_error_um or LARGEST_ERROR_UM * unit_um
        return cls._padded(variances, weights, misfits, _FACTORS[-2] ** 2 + largest**2 * exposures)

    @classmethod
    def _padded(
        cls, variances: Points, weights: Points, misfits: Points, checked: Points
    ) -> "ErrorLevels":
        spare = (0, STATIONS - 1 - len(checked))
        log_weights = np.log(weights / weights.sum()) - 0.5 * np.log(2 * np.pi * variances).sum(1)
        precisions = np.pad(1.0 / variances, ((0, 0), spare))
        return cls(precisions, log_weights, misfits, np.pad(1.0 / checked, spare))

    def scores(self, whitened: Any) -> Any:
        """The joint log density of each level and of the whitened residuals."""
        return self.log_weights - 0.5 * (whitened**2 @ self.precisions.T)

    def draw(self, whitened: Points, rng: np.random.Generator) -> np.ndarray:
        """For each row of whitened residuals, a level from its posterior."""
        scores = self.scores(whitened)
        running = np.cumsum(np.exp(scores - scores.max(axis=1, keepdims=True)), axis=1)
        return np.argmax(running > rng.random((len(scores), 1)) * running[:, -1:], axis=1)

    def p_value(self, whitened: Points) -> float:
        """The chance that the errors which the check allows are as large as a posterior's."""
        levels = np.quantile(whitened**2 @ self.checked, _QUANTILES)
        return float(np.mean(chdtrc(np.count_nonzero(self.checked), levels)))


def matern(arcs: Points, length: float) -> Points:
    """The Matérn-3/2 correlation between places along a fiber."""
    lag = np.sqrt(3.0) * np.abs(arcs[:, None] - arcs) / length
    return (1.0 + lag) * np.exp(-lag)


def _misfit_share(misfits: Points, scale: float) -> Points:
    """The prior's weight below each misfit."""
    return misfits / np.hypot(np.sqrt(2.0) * scale, misfits)


def checked_error(settings: NoiseSettings, unit_um: float) -> float:
    """The tracing error (µm) within which a model must explain a trace."""
    return settings.tracing_error_um or settings.largest_error_um or LARGEST_ERROR_UM * unit_um


def clicks_p_value(clicks: Points, curve: Points, free_parameters: int, error_um: float) -> float:
    """A rough check for a best fit: the chance that clicks lie this far from its curve (µm)."""
    squares = len(clicks) * (rmse(clicks, curve) / error_um) ** 2
    return float(chdtrc(max(len(clicks) - 1 - free_parameters, 2), squares))


def _tracing_errors(
    settings: NoiseSettings, unit_um: float | None, stations: int, height_um: float
) -> Points:
    if settings.tracing_error_um is not None:
        return np.full(len(_QUANTILES), settings.tracing_error_um)
    typical = TYPICAL_ERROR_UM * (unit_um or 1.0)
    errors = typical * np.exp(ERROR_LOG_SPREAD * ndtri(_QUANTILES))
    if unit_um is not None and stations >= _MANY_STATIONS:
        # A rod may be read by a far finer instrument, and this many points can show that.
        finest = min(max(_FINEST_READING * height_um, 1e-7 * typical), errors[0])
        errors[::2] = np.geomspace(finest, typical, len(errors) // 2)
    return errors
