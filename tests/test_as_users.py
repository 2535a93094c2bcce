"""Every method in a fresh process with nothing compiled, from Python and from the terminal."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from kfjax.traces.tracing import trace_by_hand
from tests.oracles.continuum import pinned_rod

METHODS = ["gradient", "walkers", "shooting", "nuts"]
FROM_PYTHON = f"""
import kfjax
results = kfjax.fit("fiber.csv", "native", methods={METHODS}, pixel_size=1, config="short.toml")
results.parameters.to_csv("python.csv")
results.answers.to_csv("answers.csv")
"""


@pytest.mark.slow
@pytest.mark.parametrize("threads", [{}, {"PJRT_NPROC": "4"}], ids=["as it comes", "4 threads"])
def test_python_and_the_terminal_agree_and_find_the_truth(tmp_path, threads):
    rod = pinned_rod(7.0, 7.4, M_p=0.2)
    points, _ = trace_by_hand(rod.curve, 12, 0.005, np.random.default_rng(0))
    pd.DataFrame(points, columns=["X", "Y"]).to_csv(tmp_path / "fiber.csv", index=False)
    (tmp_path / "short.toml").write_text("[shooting]\nsteps = 500\nfinal_steps = 3000\n")
    flags = "fiber.csv --model native --pixel-size 1 --config short.toml --out out --no-report"
    terminal = ["-m", "kfjax", "fit", *flags.split(), *(f"--method={m}" for m in METHODS)]
    environment = os.environ | threads | {"KFJAX_CACHE_DIR": str(tmp_path / "programs")}
    for arguments in (["-c", FROM_PYTHON], terminal):
        subprocess.run([sys.executable, *arguments], cwd=tmp_path, env=environment, check=True)

    python, stored = (pd.read_csv(tmp_path / name) for name in ("python.csv", "out/parameters.csv"))
    numbers = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(python[numbers], stored[numbers], rtol=1e-4, atol=1e-9)
    assert {*python["verdict"], *pd.read_csv(tmp_path / "answers.csv")["verdict"]} == {"ok"}
    moments = python[python["parameter"].eq("M_p")].set_index("method")
    assert moments["estimate"].to_dict() == pytest.approx(dict.fromkeys(METHODS, 0.2), abs=0.06)
    assert 0 < moments["lower"]["nuts"] < 0.2 < moments["upper"]["nuts"] < 0.5
