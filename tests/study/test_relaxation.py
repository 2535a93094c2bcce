"""A movie in which a needle's force decays. Each frame is solved by SciPy and clicked anew."""

import numpy as np
import pandas as pd
import pytest

import kfjax
from kfjax.traces.tracing import trace_by_hand
from tests.oracles.continuum import pinned_rod

FRAMES = (1, 2, 3, 6, 9, 14)
INTERVAL_S, DECAY_S = 5.0, 20.0


@pytest.mark.slow
def test_a_relaxing_force_is_followed(tmp_path):
    rng, times = np.random.default_rng(0), INTERVAL_S * (np.array(FRAMES) - 1)
    remaining = np.exp(-times / DECAY_S)
    forces, tables = 0.6 + 2.4 * remaining, []
    for frame, left, force in zip(FRAMES, remaining, forces, strict=True):
        fiber = pinned_rod(8.0 - left, 9.5, M_p=0.2, F_ext=force, s_ext=4.5)
        points, axes = trace_by_hand(fiber.curve, 12, 0.03, rng)
        tables.append(pd.DataFrame(axes.to_fiber(points), columns=["X", "Y"]).assign(Frame=frame))
    movie = tmp_path / "relaxing.csv"
    pd.concat(tables).to_csv(movie, index=False)
    results = kfjax.fit(
        movie, "needle", methods="nuts", workers=1, pixel_size=1.0, frame_interval=INTERVAL_S
    )
    found = results.answers.query("parameter == 'F_ext'").sort_values("frame")
    assert found.time_s.tolist() == times.tolist()
    # Sound 90% intervals fail this once in 800 times.
    assert ((found.lower < forces) & (forces < found.upper)).sum() >= 3
    assert found.upper.iloc[-1] < found.lower.iloc[0]
