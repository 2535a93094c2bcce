"""Each method against its baseline, on one core: `python -m benchmarks.speed [--only PART]`.

A cold figure is the first fit of a process with no programs on disk, and includes compiling on
both sides. Each part has a process of its own. A ratio is the geometric mean over the fibers.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Iterator

import emcee
import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import baselines
from benchmarks.baselines import Problem
from benchmarks.published_fits import needle_rows
from kfjax.inference.result import Fit
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings, Method
from kfjax.traces.trace import Trace
from kfjax.workers import ONE_THREAD
from tests.oracles.reference import paper_trace, paper_traces

_REPEATS = 5


def _pulled(count: int) -> Iterator[tuple[Trace, float]]:
    """Fibers spread evenly through the published `needle` fits, with their RMSE."""
    rows = needle_rows().query("model == 'needle'")
    for row in rows.iloc[(2 * np.arange(count) + 1) * len(rows) // (2 * count)].itertuples():
        yield paper_trace(row.trace), row.rmse_um


def _fit(trace: Trace, method: Method, seed: int = 0, model: str = "needle") -> Fit:
    return fit_trace(trace, model, method, FitSettings(), seed)


def _cold_seconds(fit: Fit) -> float:
    return fit.seconds + fit.diagnostics["compile_seconds"]


def _show(rows: list[dict]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    print(table.to_string(index=False, float_format="%.4g"))
    return table


def _ratio(label: str, warm: pd.Series, cold: float, goal: float) -> None:
    print(
        f"{label}: warm {gmean(warm):.1f}x (goal {goal:g}x; from {warm.min():.1f} to "
        f"{warm.max():.1f}, median {warm.median():.1f}), cold {cold:.2g}x"
    )


def walker(count: int, rng: np.random.Generator) -> None:
    """Whole fits over their walker steps, so that setting up is charged to ours."""
    fibers = list(_pulled(count))
    numba_seconds = baselines.compile_objective(Problem.of(fibers[0][0]))
    cold, rows = _fit(fibers[0][0], "walkers"), []
    for trace, _ in fibers:
        fits = [_fit(trace, "walkers", seed) for seed in range(3)]
        ours = np.median([fit.seconds / fit.diagnostics["walker_steps"] for fit in fits])
        theirs = baselines.paper_search(Problem.of(trace), rng).seconds_per_walker_step
        rows.append({"fiber": trace.name, "kfjax_us": 1e6 * ours, "emcee_us": 1e6 * theirs})
    table = _show(rows)
    theirs = numba_seconds + 1e-6 * table.emcee_us[0] * cold.diagnostics["walker_steps"]
    print(f"First fit: {_cold_seconds(cold):.1f} s. Numba compiles in {numba_seconds:.1f} s.")
    first = theirs / _cold_seconds(cold)
    _ratio("Walker step against emcee", table.emcee_us / table.kfjax_us, first, 5)


def gradient(count: int, rng: np.random.Generator) -> None:
    """SciPy stops on reaching the published RMSE; ours is timed to its end."""
    fibers = list(_pulled(count))
    numba_seconds = baselines.compile_objective(Problem.of(fibers[0][0]))
    cold, rows = _fit(fibers[0][0], "gradient"), []
    for trace, published in fibers:
        problem, target = Problem.of(trace), 1.02 * published
        fits = [_fit(trace, "gradient", seed) for seed in range(_REPEATS)]
        search = baselines.paper_search(problem, rng)
        scipy = np.array([baselines.scipy_seconds(problem, target, rng) for _ in range(_REPEATS)])
        rows.append(
            {
                "fiber": trace.name,
                "published_um": published,
                "kfjax_um": max(fit.rmse_um for fit in fits),
                "short_search_um": search.rmse_um,
                "kfjax_reached": np.mean([fit.rmse_um <= target for fit in fits]),
                "scipy_reached": scipy[:, 1].mean(),
                "kfjax_s": np.mean([fit.seconds for fit in fits]),
                "scipy_s": scipy[:, 0].mean(),
                "paper_s": search.seconds,
            }
        )
    table = _show(rows)
    print("paper_s is extrapolated from 5% of the steps. Reached: within 2% of the published RMSE.")
    print(f"First fit: {_cold_seconds(cold):.1f} s. Numba compiles in {numba_seconds:.1f} s.")
    for label, seconds, goal in (("the paper", table.paper_s, 300), ("SciPy", table.scipy_s, 3)):
        first = (numba_seconds + seconds[0]) / _cold_seconds(cold)
        _ratio(f"Gradient fit against {label}", seconds / table.kfjax_s, first, goal)


def nuts(count: int, rng: np.random.Generator) -> None:
    """Bulk ESS of the worst parameter per second. Ours is a whole fit, with all its checks."""
    natives = paper_traces("native")
    cases = [(trace, "needle") for trace, _ in _pulled(count)]
    cases.append((natives[len(natives) // 2], "native"))
    rows, cold = [], {}
    for trace, model in cases:
        if model not in cold:
            fit = _fit(trace, "nuts", model=model)
            ess, seconds = baselines.emcee_on_posterior(trace, model, rng)
            cold[model] = fit.diagnostics["ess_bulk_min"] / _cold_seconds(fit) / (ess / seconds)
            print(f"First {model} fit: {_cold_seconds(fit):.1f} s; emcee {seconds:.1f} s.")
        fit = _fit(trace, "nuts", model=model)
        row = {"fiber": trace.name, "model": model, "status": fit.status, "kfjax_s": fit.seconds}
        row["kfjax_ess/s"] = fit.diagnostics["ess_bulk_min"] / fit.seconds
        for name, move in (("emcee", None), ("emcee_DE", emcee.moves.DEMove())):
            row[f"{name}_ess/s"] = np.divide(*baselines.emcee_on_posterior(trace, model, rng, move))
        rows.append(row)
    table = _show(rows)
    ours = table["kfjax_ess/s"]
    _ratio("NUTS against emcee", ours / table["emcee_ess/s"], gmean(list(cold.values())), 2)
    ratios = ours / table["emcee_DE_ess/s"]
    print(f"Against emcee with DEMove: median {ratios.median():.1f}x, least {ratios.min():.1f}x")


def main() -> None:
    parts = {part.__name__: part for part in (walker, gradient, nuts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--fibers", type=int, default=3, help="how many pulled fibers, up to 9")
    options = parser.parse_args()
    settings = ONE_THREAD | {"KFJAX_CACHE_DIR": "off", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    if options.only and settings.items() <= os.environ.items():
        parts[options.only](options.fibers, np.random.default_rng(0))
        return
    for name in [options.only] if options.only else parts:
        print(f"\n== {name}", flush=True)
        command = ["-m", "benchmarks.speed", "--only", name, "--fibers", str(options.fibers)]
        subprocess.run([sys.executable, *command], env=os.environ | settings, check=True)


if __name__ == "__main__":
    main()
