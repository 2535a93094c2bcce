"""Independence Metropolis (Tierney 1994), here called a jump.

For a target π and proposals from a fixed density q, a chain at z moves to the proposal z' with
probability min(1, w(z') / w(z)), where w = π / q. No proposal depends on the chain, so all are
evaluated beforehand, and a jump needs no gradient.
"""

import numpy as np
from jaxtyping import Float, Int


def jumps(
    start: Float[np.ndarray, " chain"],
    proposed: Float[np.ndarray, "chain step"],
    rng: np.random.Generator,
) -> Int[np.ndarray, "chain step"]:
    """The proposal held after each step, or -1 for the start. The arguments are log w."""
    held, thresholds = (
        np.empty(proposed.shape, int),
        proposed + rng.exponential(size=proposed.shape),
    )
    for chain, log_weight in enumerate(start):
        index = -1
        for step, threshold in enumerate(thresholds[chain]):
            if threshold > log_weight:
                index, log_weight = step, proposed[chain, step]
            held[chain, step] = index
    return held
