"""A composed filament gives in chunks what it gives one by one."""

import numpy as np
import pytest

import kfjax
from kfjax.study.config import read_config

ROD = {"start": "clamped", "end": "clamped", "loads": [{"kind": "force", "name": "weight"}]}
LOADS = {"F_weight": 0.03, "s_weight": 8, "M_p": -0.06, "M_k": -0.04}
CONFIG = {"models": ["rod"], "methods": ["gradient"], "fix": {"F_x": 0}, "filaments": {"rod": ROD}}


@pytest.mark.slow
def test_chunks_agree_with_the_serial_path(caplog):
    model = read_config(CONFIG).find_model("rod")
    traces = [
        kfjax.simulate(model, LOADS, length_um=20.0, clicks=12, seed=seed).trace
        for seed in range(2)
    ]
    alone = kfjax.fit(traces, config=CONFIG, workers=1).fits
    caplog.clear()
    together = kfjax.fit(traces, config=CONFIG, chunk=2).fits
    assert "chunk" not in caplog.text  # as it would be after falling back on single fibers
    assert together.status.tolist() == alone.status.tolist() == ["ok", "ok"]
    np.testing.assert_allclose(together.rmse_um, alone.rmse_um, rtol=0.02)
