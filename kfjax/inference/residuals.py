"""What a posterior keeps of its residuals, so that a movie's frames can be joined later. No JAX.

The draws' whitened residuals w are summed up by their mean and covariance, and each parameter by
the covariance of its normal scores with w.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy.special import ndtri, softmax

from kfjax.inference.result import Fit
from kfjax.traces.axes import arc_lengths
from kfjax.traces.polyline import normals
from kfjax.traces.trace import Points

if TYPE_CHECKING:  # it needs JAX
    from kfjax.inference.likelihood import Measurements

GROUP = "residuals"
_SCORES = "scores_"


class Residuals(NamedTuple):
    """One posterior's whitened residuals.

    Attributes:
        assumed: The variance of each one's error under the fit's own likelihood.
        noise: The part of that which is due to the measurement, and not to the misfit.
        response: What a misfit of 1 µm at each station adds to them.
        arcs: Each station's distance along the fiber from the pole, µm.
        scores: By parameter, the covariance of its normal scores with them.
    """

    mean: Float[np.ndarray, " residual"]
    covariance: Float[np.ndarray, "residual residual"]
    assumed: Float[np.ndarray, " residual"]
    noise: Float[np.ndarray, " residual"]
    response: Float[np.ndarray, "residual station"]
    arcs: Float[np.ndarray, " station"]
    scores: dict[str, Points]

    @classmethod
    def of(
        cls, measurements: "Measurements", residuals: Points, values: Mapping[str, Points]
    ) -> "Residuals":
        """From draws of the residuals (µm) and of the parameters."""
        errors, whitener = measurements.errors, measurements.whitener
        count, whitened = int(measurements.degrees_of_freedom), measurements.whitened(residuals)
        ends = np.array([[0.0, 0.0], [float(measurements.chord), 0.0]])
        stations = np.insert(ends, 1, measurements.inner_points[: count - 1], axis=0)
        is_image = np.ptp(errors.precisions[:, :count], axis=1).any()  # its misfit is smooth
        levels = softmax(errors.scores(whitened), axis=1).mean(axis=0)
        assumed = levels @ (1.0 / errors.precisions[:, :count])
        whitened, whitener, across = whitened[:, :count], whitener[:count], normals(stations)
        first, last = whitener[:, -4:-2] @ across[0], whitener[:, -2:] @ across[-1]
        centred = whitened - whitened.mean(axis=0)
        quantiles = ndtri((np.arange(len(centred)) + 0.5) / len(centred))
        return cls(
            mean=whitened.mean(axis=0),
            covariance=centred.T @ centred / len(centred),
            assumed=assumed,
            noise=np.ones(count) if is_image else assumed,
            response=np.column_stack([first, whitener[:, : count - 1], last]),
            arcs=arc_lengths(stations),
            scores={
                name: quantiles @ centred[np.argsort(draws)] / len(centred)
                for name, draws in values.items()
            },
        )

    def dataset(self) -> xr.Dataset:
        variables = {
            "mean": ("residual", self.mean),
            "covariance": (("residual", "other_residual"), self.covariance),
            "assumed": ("residual", self.assumed),
            "noise": ("residual", self.noise),
            "response": (("residual", "station"), self.response.astype(np.float32)),
            "arcs": ("station", self.arcs),
        }
        return xr.Dataset(
            variables | {_SCORES + name: ("residual", own) for name, own in self.scores.items()}
        )

    @classmethod
    def stored_in(cls, fit: Fit) -> "Residuals | None":
        """None for a best fit, and for a posterior of a release that stored none."""
        if fit.posterior is None or GROUP not in fit.posterior.children:
            return None
        variables = fit.posterior[GROUP].variables
        arrays = {str(name): own.values.astype(float) for name, own in variables.items()}
        names = [name for name in arrays if name.startswith(_SCORES)]
        scores = {name.removeprefix(_SCORES): arrays.pop(name) for name in names}
        return cls(**arrays, scores=scores)
