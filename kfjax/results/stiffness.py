"""From loads divided by EI to loads in pN."""

import math

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from kfjax.inference.result import INTERVAL

# The unit of a load divided by EI, and of the load itself.
PN_UNITS = {"1/µm²": "pN", "1/µm": "pN·µm", "1/µm³": "pN/µm", "1/µm⁴": "pN/µm²"}


class Rigidity(BaseModel):
    """A fiber's flexural rigidity EI.

    Attributes:
        value: In pN·µm². The median, where EI is uncertain.
        relative_uncertainty: Standard deviation over mean. EI is taken as lognormal.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    value: float = Field(gt=0)
    relative_uncertainty: float = Field(0.0, ge=0, le=10)

    def interval(self, draws: NDArray[np.float64]) -> tuple[float, float]:
        """The central 90% of EI times a load, given posterior draws of the load over EI."""
        from scipy.special import ndtri  # slow to import, and rarely needed

        # Equal-probability grids of both factors, so that no Monte Carlo error is added.
        levels = (np.arange(400) + 0.5) / 400
        spread = math.sqrt(math.log1p(self.relative_uncertainty**2))
        products = np.outer(np.quantile(draws, levels), np.exp(spread * ndtri(levels)))
        lower, upper = self.value * np.quantile(products, INTERVAL)
        return float(lower), float(upper)
