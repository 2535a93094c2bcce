"""`shooting` against the published fits and emcee, on one core: `python -m benchmarks.shooting`."""

import argparse
import os
import time

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.baselines import Problem, compile_objective, paper_search
from benchmarks.published_fits import needle_rows
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings, ShootingSettings
from kfjax.workers import ONE_THREAD
from tests.oracles.reference import paper_trace, published

ALLOWANCE = 1.1
_TIMED_SHARE = 0.05  # of the paper's schedule


def fits(options: argparse.Namespace) -> None:
    """The whole schedule on each fiber and model that has a published fit."""
    rows, found = needle_rows(), []
    rows = rows[rows.model == options.model] if options.model else rows
    settings = FitSettings(shooting=ShootingSettings(straighten=not options.plain))
    for row in rows.itertuples():
        fit = fit_trace(paper_trace(row.trace), row.model, "shooting", settings, options.seed)
        searched, force = fit.diagnostics["searched_rmse_um"], fit.estimates["F_ext"].estimate
        found.append((row.model, row.trace, fit.rmse_um, searched, fit.seconds))
        print(
            f"{row.model:17}{fit.fiber:19} published {row.rmse_um:.4f} µm, ours {fit.rmse_um:.4f} "
            f"({fit.rmse_um / row.rmse_um:.2f}x), F_ext {force:.2f}, {fit.status}. {fit.message}",
            flush=True,
        )
    ours = pd.DataFrame(found, columns=["model", "trace", "ours", "searched", "seconds"])
    for title, table in (("every row", published("needle_fits")), ("the better runs", rows)):
        ratios = (
            table.merge(ours).eval("ratio = ours / rmse_um").eval(f"met = ratio <= {ALLOWANCE}")
        )
        print(f"\nAgainst {title}: {ratios.met.sum()} of {len(ratios)} are at most 10% above.")
        print(ratios.groupby("model").agg({"met": ["sum", "size"], "ratio": ["median", "max"]}))
    gap = np.abs(ours.searched / ours.ours - 1.0).max()
    print(f"\nThe search's own RMSE is within {gap:.2g} of the exact one, relatively.")
    print(f"A fit takes {ours.seconds.median():.1f} s at the median.")


def step(options: argparse.Namespace) -> None:
    """Both sides in turn on the `needle` fibers: a whole search's CPU time over its steps."""
    paper, rng = ShootingSettings(), np.random.default_rng(options.seed)
    steps, final_steps = (round(_TIMED_SHARE * n) for n in (paper.steps, paper.final_steps))
    settings = FitSettings(shooting=ShootingSettings(steps=steps, final_steps=final_steps))
    traces = [paper_trace(path) for path in needle_rows().query("model == 'needle'").trace]
    compile_objective(Problem.of(traces[0]))
    fit_trace(traces[0], "needle", "shooting", settings, options.seed)
    ratios = []
    for trace in traces:
        problem, started = Problem.of(trace), time.process_time()
        fit = fit_trace(trace, "needle", "shooting", settings, options.seed)
        between = time.process_time()
        paper_search(problem, rng, _TIMED_SHARE)
        seconds = np.diff([started, between, time.process_time()])
        ours, theirs = seconds / fit.diagnostics["walker_steps"]
        ratios.append(theirs / ours)
        print(f"{trace.name:19} kfjax {1e6 * ours:.1f} µs, emcee over Numba {1e6 * theirs:.1f} µs")
    print(f"A step: {gmean(ratios):.1f}x (goal 5x; from {min(ratios):.1f} to {max(ratios):.1f})")


def main() -> None:
    parts = {part.__name__: part for part in (step, fits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--model", choices=("needle", "needle-moment", "needle-crosslink"))
    parser.add_argument("--plain", action="store_true", help="fit with straighten = false")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    os.environ.update(ONE_THREAD)
    for name in [options.only] if options.only else parts:
        parts[name](options)


if __name__ == "__main__":
    main()
