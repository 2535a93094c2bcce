"""Coordinates in which a population of draws is round, with a solver's head start at each."""

from typing import Any, NamedTuple

import numpy as np

from kfjax.traces.trace import Points

_TRUSTED_RANGE = 3.0  # standard deviations; a linear head start is not carried further


class Chart(NamedTuple):
    """Maps whitened points, the rows of a NumPy or JAX array, to what the model needs."""

    centre: Any
    root: Any
    mean_correction: Any
    correction_slopes: Any

    @classmethod
    def fit(cls, coordinates: Points, corrections: Points) -> "Chart":
        size = coordinates.shape[1]
        covariance = np.cov(coordinates.T).reshape(size, size) + 1e-12 * np.eye(size)
        chart = cls(coordinates.mean(axis=0), np.linalg.cholesky(covariance), None, None)
        mean = corrections.mean(axis=0)
        slopes = chart.whiten(coordinates).T @ (corrections - mean) / len(coordinates)
        return chart._replace(mean_correction=mean, correction_slopes=slopes)

    def whiten(self, coordinates: Points) -> Points:
        return (coordinates - self.centre) @ np.linalg.inv(self.root).T

    def locate(self, points: Any) -> tuple[Any, Any]:
        """The model's coordinates at each point, and the correction to the first guess there."""
        trusted = points.clip(-_TRUSTED_RANGE, _TRUSTED_RANGE)
        corrections = self.mean_correction[None] + trusted @ self.correction_slopes
        return self.centre[None] + points @ self.root.T, corrections

    @property
    def log_volume(self) -> float:
        """The log of the volume in the model's coordinates per unit of whitened volume."""
        return float(np.sum(np.log(np.diag(self.root))))
