"""Correct one row of the paper's sheet, fit and pool again: `python -m benchmarks.rerun OUT`.

The study is first fitted into OUT, which takes minutes unless OUT holds it already. Then each
fiber's pixel size is corrected in turn, so that all of its fits and its report are made again.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from tests.oracles.reference import data_folder

_SHEET = Path(__file__).parents[1] / "configs/paper.csv"
_FIBERS = ["20171215_cell004_before_0", "20190110_cell008_kfiber"]  # native, and pulled


def seconds_of(*arguments: object) -> float:
    started = time.perf_counter()
    command = [sys.executable, "-m", "kfjax", *map(str, arguments)]
    if (run := subprocess.run(command, capture_output=True, text=True)).returncode:
        sys.exit(run.stderr)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="a folder for the sheet and its results")
    parser.add_argument("--fiber", action="append", help="a name in the sheet; repeatable")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    rows = pd.read_csv(_SHEET, dtype=str).astype({"pixel_size": float})
    sheet, results = options.out / "sheet.csv", options.out / "results"

    def fit() -> float:
        rows.to_csv(sheet, index=False)
        root = data_folder() / "paper"
        return seconds_of("fit", "--sheet", sheet, "--data-root", root, "--out", results)

    print(f"The sheet as it is: {fit():.1f} s", flush=True)
    for name in options.fiber or _FIBERS:
        if not (is_row := rows["name"].eq(name)).any():
            sys.exit(f"The sheet has no fiber {name}.")
        rows.loc[is_row, "pixel_size"] *= 1.01
        fitting, pooling = fit(), seconds_of("pool", results)
        print(
            f"{name}: fit {fitting:.1f} s + pool {pooling:.1f} s = {fitting + pooling:.1f} s "
            "(goal 30 s)",
            flush=True,
        )


if __name__ == "__main__":
    main()
