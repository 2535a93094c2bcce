"""The sampler's defaults on the paper's fibers: `python -m benchmarks.convergence --out DIR`.

The fibers and models are those of configs/paper-models.toml.
"""

import argparse
import tomllib
from pathlib import Path

import kfjax
from tests.oracles.reference import data_folder

CONFIG = Path(__file__).parents[1] / "configs" / "paper-models.toml"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--model", action="append", help="only these")
    options = parser.parse_args()
    config = tomllib.loads(CONFIG.read_text(encoding="utf-8")) | {"methods": ["nuts"]}
    for group in config["groups"].values():
        group["models"] = [m for m in group["models"] if m in (options.model or [m])]
    config["groups"] = {name: g for name, g in config["groups"].items() if g["models"]}
    root = data_folder() / "paper"
    fits = kfjax.fit(config=config, data_root=root, out=options.out, report=False).fits
    smooth = ~fits.message.str.contains("diverged")
    is_large = fits[["ess_bulk_min", "ess_tail_min"]].min(axis=1) >= 400
    fits = fits.assign(
        converged=(fits.r_hat_max <= 1.01) & is_large & smooth,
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
