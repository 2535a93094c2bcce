"""Both point fits against the published RMSE: `python -m benchmarks.published_fits`."""

import argparse
from collections.abc import Callable
from itertools import starmap

import pandas as pd

from benchmarks.pool import in_parallel
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings, Method
from tests.oracles.reference import paper_trace, published

ALLOWANCE = {"gradient": 1.02, "walkers": 1.05}
SLACK_UM = 0.001


def needle_rows() -> pd.DataFrame:
    """One row for each fiber and model: the better, where two runs were published."""
    rows = published("needle_fits").groupby(["model", "trace"], as_index=False).rmse_um.min()
    return rows.assign(variant=rows.model, fix=[{}] * len(rows))


def native_rows() -> pd.DataFrame:
    rows = published("native_fits")
    fix = [{n: 0.0 for n in ("F_x", "M_p", "M_k") if n not in free.split()} for free in rows.free]
    return rows.assign(model="native-free", variant=rows.free, fix=fix)


def _fit_row(variant: str, model: str, fix: dict, path: str, rmse: float, method: Method) -> tuple:
    fit = fit_trace(paper_trace(path), model, method, FitSettings(fix=fix), 0)
    return variant, fit.fiber, rmse, fit.rmse_um, fit.seconds


def compare(rows: pd.DataFrame, method: Method, run: Callable = starmap) -> pd.DataFrame:
    jobs = [(r.variant, r.model, r.fix, r.trace, r.rmse_um, method) for r in rows.itertuples()]
    results = sorted(run(_fit_row, jobs))
    table = pd.DataFrame(results, columns=["variant", "fiber", "published", "ours", "seconds"])
    table["ratio"] = table.ours / table.published
    table["met"] = table.ours <= ALLOWANCE[method] * table.published + SLACK_UM
    return table


def main() -> None:
    studies = {
        "gradient-needle": (needle_rows, "gradient"),
        "walkers-needle": (needle_rows, "walkers"),
        "gradient-native": (native_rows, "gradient"),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=studies)
    only = parser.parse_args().only
    for name, (rows, method) in studies.items():
        if only in (None, name):
            table = compare(rows(), method, in_parallel)
            shown = table if "needle" in name else table[~table.met]
            print(f"\n{name}: {table.met.sum()} of {len(table)} rows met")
            print(shown.round(4).to_string())
            summary = {"published": "mean", "ours": "mean", "ratio": "median", "seconds": "median"}
            print(table.groupby("variant").agg(summary | {"met": "sum"}).round(4), flush=True)


if __name__ == "__main__":
    main()
