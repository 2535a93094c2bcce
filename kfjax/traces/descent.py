"""Small least-squares problems, solved thousands of times in the search for clicks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kfjax.traces.trace import Points


class Fit(NamedTuple):
    """Parameters, their residuals, and a function that gives the residuals' Jacobian."""

    values: Points
    residuals: Points
    jacobian: Callable[[], Points]

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.vdot(self.residuals, self.residuals) / self.residuals.size))

    @property
    def noise(self) -> float:
        """The RMS of independent errors as rough as the residuals. A smooth misfit adds little."""
        return float(np.sqrt(np.mean(np.diff(self.residuals, 3, axis=0) ** 2) / 20))


def descend(evaluate: Callable[[Points], Fit | None], fit: Fit, steps: int = 20) -> Fit:
    """Improve a fit by Levenberg-Marquardt steps. `evaluate` gives None for forbidden values.

    Importing scipy.optimize would take several times as long as a whole search.
    """
    if not fit.values.size:
        return fit
    damping = 1e-6
    for _ in range(steps):
        jacobian = fit.jacobian().reshape(fit.residuals.size, -1)
        normal, gradient = jacobian.T @ jacobian, jacobian.T @ fit.residuals.ravel()
        if not gradient.any():
            break
        ridge = np.eye(len(normal)) * np.trace(normal) / len(normal)
        while True:
            step = np.linalg.solve(normal + damping * ridge, gradient)
            if step @ gradient < 1e-3 * fit.rms**2 * fit.residuals.size and damping > 1e-6:
                return fit
            trial = evaluate(fit.values - step.reshape(fit.values.shape))
            if trial is not None and trial.rms < fit.rms:
                break
            damping *= 10
        settled = trial.rms > 0.999 * fit.rms
        fit, damping = trial, max(damping / 10, 1e-12)
        if settled:
            break
    return fit
