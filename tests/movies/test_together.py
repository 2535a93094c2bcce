"""Frames together, on a model that is linear, so that each frame's posterior has a closed form."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from kfjax.inference.residuals import Residuals
from kfjax.movies.together import FramePosterior, Misfit

ARCS, NOISE_UM, MISFIT_UM = np.linspace(0.0, 10.0, 24), 0.008, 0.02
DESIGN = np.column_stack([np.sin(np.pi * order * ARCS / 10) for order in (1, 2, 3, 4)]) / 20
WAVES = np.exp(-0.5 * (ARCS[:, None] - ARCS) ** 2)
FORCES = np.array([0.0, 1.0, 2.0, 2.0, 2.0, 2.0, 2.0, -1.0])  # the last one is a release


def fitted_alone(seen, side=1):
    """With a flat prior: its summary, and the mean and deviation of the force."""
    exposures, axes = np.linalg.eigh(WAVES * (MISFIT_UM / NOISE_UM) ** 2)
    whitener, assumed = axes.T / NOISE_UM, 1.0 + exposures
    design, seen = whitener @ DESIGN, whitener @ (side * seen)
    spread = np.linalg.inv(design.T @ (design / assumed[:, None]))
    best, deviation = spread @ design.T @ (seen / assumed), np.sqrt(spread[2, 2])
    residuals = Residuals(
        mean=seen - design @ best,
        covariance=design @ spread @ design.T,
        assumed=assumed,
        noise=np.ones(len(ARCS)),
        response=whitener,
        arcs=ARCS,
        scores={"force": -design @ spread[2] / deviation},
    )
    return FramePosterior.of(residuals, 4, side), side * best[2], side * deviation


def joined(share, rng, sides=(1,) * 8):
    """The inferred share, draws of each later force less the first, and their deviation alone."""
    lasting, *own = rng.multivariate_normal(0 * ARCS, MISFIT_UM**2 * WAVES, 1 + len(FORCES))
    misfits = np.sqrt(share) * lasting + np.sqrt(1 - share) * np.array(own)
    seen = np.outer(FORCES, DESIGN[:, 2]) + misfits + rng.normal(0, NOISE_UM, misfits.shape)
    frames = list(map(fitted_alone, seen, sides))
    misfit = Misfit.of([frame for frame, *_ in frames], 0.015, 1.0, rng)
    draws = np.array([m + sd * misfit.scores(f, rng)["force"] for f, m, sd in frames])
    return np.median(misfit.lasting_shares), draws[1:] - draws[0], 2**0.5 * abs(frames[0][2])


@pytest.mark.parametrize(
    ("share", "widths"), [(0, (1.0, 1.4)), (0.5, (0.6, 0.95)), (1, (0.2, 0.5))]
)
def test_the_lasting_share_is_inferred_and_narrows_a_change_with_its_coverage(share, widths):
    rng = np.random.default_rng(1)
    with threadpool_limits(1):
        shares, draws, alone = map(np.array, zip(*(joined(share, rng) for _ in range(12))))  # noqa: B905
    assert np.median(shares) == pytest.approx(share, abs=0.2)
    assert widths[0] < np.mean(draws.std(axis=-1)) / alone.mean() < widths[1]
    errors = (draws.mean(axis=-1) - (FORCES[1:] - FORCES[0])) / draws.std(axis=-1)
    assert 0.65 < np.sqrt(np.mean(errors**2)) < 1.35
    assert abs(errors[:, -1].mean()) < 1.0  # the release is not drawn toward the hold


def test_a_misfit_lasts_through_a_change_of_side():
    with threadpool_limits(1):
        share, draws, alone = joined(1.0, np.random.default_rng(2), sides=(1, -1) * 4)
    assert share > 0.9
    assert draws.std(axis=-1).max() < 0.6 * alone
