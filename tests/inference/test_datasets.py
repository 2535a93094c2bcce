import zlib

import numpy as np
import pytest

from kfjax.inference.methods.datasets import by_chain

NORMAL = np.random.default_rng(0).standard_normal(2000)


@pytest.mark.parametrize("draws", [NORMAL, np.exp(4 * NORMAL), 1e-20 * NORMAL, 7 + 1e-3 * NORMAL])
def test_storing_moves_no_quantile_by_more_than_a_sliver_of_the_interval(draws):
    stored = by_chain({"a": draws}, 4)["a"].values.ravel()
    np.testing.assert_allclose(stored, draws, rtol=2e-5)
    assert np.median(np.abs(stored - draws)) < 1e-3 * np.ptp(np.quantile(draws, (0.05, 0.95)))


def test_a_fixed_value_is_kept_and_other_draws_compress():
    stored = by_chain({"fixed": np.full(2000, 0.3), "free": NORMAL}, 4)
    assert (stored["fixed"].values == np.float32(0.3)).all()
    sizes = [len(zlib.compress(v.tobytes())) for v in (stored["free"].values, NORMAL.astype("f4"))]
    assert sizes[0] < 0.9 * sizes[1]
