"""The groups that ArviZ's `loo`, `compare` and `plot_ppc` need, from a stored posterior."""

import numpy as np
import xarray as xr

from kfjax.inference.posterior import Posterior
from kfjax.inference.result import Fit
from kfjax.inference.settings import FitSettings
from kfjax.traces.trace import Trace


def predictive_groups(
    trace: Trace, fit: Fit, settings: FitSettings, seed: int
) -> dict[str, xr.Dataset]:
    """Each holds `height_um`: how far each observation point lies from the chord.

    The log likelihood of a point is conditional on the others. That is what leaving one out
    needs where errors are correlated, or share a size and a pose (Bürkner, Gabry and Vehtari 2021).
    """
    assert fit.posterior is not None
    posterior = Posterior.of(trace, settings.model_named(fit.model), settings)
    stored = {**fit.posterior["posterior"].data_vars, **fit.posterior["free_numbers"].data_vars}
    theta = np.column_stack([stored[name].values.ravel() for name in posterior.priors])
    coordinates = posterior.coordinates_of(theta.astype(float))
    found = posterior.at(coordinates)
    # The chains had warm starts, so a few of their draws may need one.
    F_x = found.details.fiber.values["F_x"]
    is_same = found.details.fiber.valid & np.isclose(F_x, stored["F_x"].values.ravel(), 1e-2, 0.0)
    residuals = found.details.residuals
    if is_same.any() and not is_same.all():
        lost, scaled = np.flatnonzero(~is_same), coordinates / coordinates.std(axis=0)
        nearest = [np.argmin(np.sum((scaled[is_same] - scaled[row]) ** 2, axis=1)) for row in lost]
        again = posterior.density.at(coordinates[lost], found.warm_start[is_same][nearest])
        residuals[lost] = again.details.residuals
    measurements, like = posterior.observed.measurements, stored["F_x"]
    heights = measurements.heights()
    labels = {**like.coords, "station": np.arange(len(heights))}

    def by_draw(values: np.ndarray) -> xr.Dataset:
        variable = (*like.dims, "station"), values.reshape(*like.shape, -1)
        return xr.Dataset({"height_um": variable}, labels)

    retraced = heights + measurements.retracing(residuals, np.random.default_rng(seed))
    return {
        "observed_data": xr.Dataset(
            {"height_um": ("station", heights)}, {"station": labels["station"]}
        ),
        "log_likelihood": by_draw(measurements.conditional_log_likelihood(residuals)),
        "posterior_predictive": by_draw(retraced),
    }
