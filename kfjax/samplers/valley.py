"""A change of coordinates that straightens a thin, curved valley of a score.

One parameter x becomes x - (u - c)ᵀ Q (u - c), a quadratic in the others u that is fitted to where
the walkers have been. That keeps volumes and so the score, while straight moves follow the valley.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from kfjax.samplers.importance import Matrix

_VISITS_PER_TERM = 2, 9  # the fewest that are fitted, and the most


class Valley(NamedTuple):
    """Positions are over (parameter, walker)."""

    across: Float[np.ndarray, " parameters"]  # 1 for x, and 0 for the others
    centre: Float[np.ndarray, " parameters"]  # c
    curvature: Float[np.ndarray, "parameters parameters"]  # Q, which is zero for x

    @classmethod
    def straight(cls, size: int) -> "Valley":
        return cls(np.zeros(size), np.zeros(size), np.zeros((size, size)))

    @staticmethod
    def memory(size: int) -> int:
        """How many of the latest visits a fit wants."""
        return _VISITS_PER_TERM[1] * size * (size + 1) // 2

    @classmethod
    def fit(cls, visits: Matrix, thin: int) -> "Valley":
        """By least squares for x, whose index is `thin`. Too few visits leave it straight."""
        size, visits = len(visits), visits[:, np.unique(visits[thin], return_index=True)[1]]
        others = np.delete(np.arange(size), thin)
        rows, columns = (others[index] for index in np.triu_indices(size - 1))
        if visits.shape[1] <= _VISITS_PER_TERM[0] * (len(rows) + size):
            return cls.straight(size)
        centre, spread = visits.mean(axis=1), visits.std(axis=1) + 1e-100
        scaled = (visits - centre[:, None]) / spread[:, None]
        terms = np.vstack(
            [scaled[rows] * scaled[columns], scaled[others], np.ones(scaled.shape[1])]
        )
        fitted = np.linalg.lstsq(terms.T, visits[thin] - centre[thin])[0]
        curvature = np.zeros((size, size))
        curvature[rows, columns] = fitted[: len(rows)] / (spread[rows] * spread[columns])
        return cls(np.eye(size)[thin], centre, curvature)

    def bend(self, positions: Any) -> Any:
        """Take this from positions to straighten them, and add it to bend them back."""
        offsets = positions - self.centre[:, None]
        weighted = (self.curvature[:, :, None] * offsets[:, None]).sum(axis=0)
        return self.across[:, None] * (weighted * offsets).sum(axis=0)
