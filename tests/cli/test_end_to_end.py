"""The commands with the real solver and the real fitter."""

import pandas as pd
import pytest

from kfjax.cli import main


def test_a_simulated_shape_gives_its_loads_back(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in [
        "simulate --model native --load M_p=0.15 --length 10 --chord 9.6 --out arch.csv",
        "fit arch.csv --pixel-size 1 --model native --method gradient --out out",
    ]:
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        assert stop.value.code == 0
    true_force = next(row for row in capsys.readouterr().out.splitlines() if "F_x" in row).split()
    estimates = pd.read_csv("out/parameters.csv", index_col="parameter")["estimate"]
    assert estimates["M_p"] == pytest.approx(0.15, rel=0.02)
    assert estimates["F_x"] == pytest.approx(float(true_force[-1]), rel=0.02)
    assert "arch" in (tmp_path / "out/fibers/arch/report.html").read_text("utf8")
