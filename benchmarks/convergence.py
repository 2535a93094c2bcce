"""The sampler's defaults on the paper's fibers: `python -m benchmarks.convergence --out DIR`.

It runs configs/paper-models.toml, whose results the notebooks on the paper also read.
"""

import argparse
from pathlib import Path

import kfjax
from benchmarks.reference import data_folder

CONFIG = Path(__file__).parents[1] / "configs" / "paper-models.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    out = parser.parse_args().out
    results = kfjax.fit(config=CONFIG, data_root=data_folder() / "paper", out=out, report=False)
    fits = results.fits.query("method == 'nuts'")
    smooth = fits.divergences <= 0.001 * fits.draws
    fits = fits.assign(
        converged=(fits.r_hat_max <= 1.01) & (fits.ess_bulk_min >= 400) & smooth,
        retried=fits.attempts > 1,
        unreliable=fits.status != "ok",
        poor_fit=fits.fit_p_value < 0.01,
    )
    counts = dict.fromkeys(["converged", "retried", "unreliable", "poor_fit"], "sum")
    summary = {"fiber": "size", **counts, "ess_bulk_min": "min", "seconds": "median"}
    print(fits.groupby(["model", "group"], sort=False).agg(summary).round(1).to_string())
    for fit in fits[fits.unreliable].itertuples():
        print(f"{fit.fiber}, {fit.model}: {fit.message}")


if __name__ == "__main__":
    main()
