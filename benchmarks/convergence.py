"""The sampler's default settings on the paper's fibers: `python -m benchmarks.convergence`."""

import argparse

import pandas as pd

from benchmarks.pool import in_parallel
from benchmarks.reference import paper_traces
from kfjax import Trace
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings

GROUPS = {
    "native": ("native",),
    "needle": ("wild-type", "FCPT"),
    "needle-moment": ("wild-type", "FCPT"),
    "needle-crosslink": ("wild-type", "FCPT"),
    "needle-springs": ("wild-type",),
}
SHOWN = ["clicks", "attempts", "r_hat_max", "ess_bulk_min", "divergences", "fit_p_value"]


def one_fiber(model: str, trace: Trace) -> dict:
    fit = fit_trace(trace, model, "nuts", FitSettings(), 0)
    return fit.diagnostics | {"fiber": fit.fiber, "status": fit.status, "s": fit.seconds}


def study(model: str) -> pd.DataFrame:
    rows = in_parallel(one_fiber, [(model, trace) for trace in paper_traces(*GROUPS[model])])
    table = pd.DataFrame(rows).set_index("fiber").sort_index()
    smooth = table.divergences <= 0.001 * table.draws
    return table.assign(met=(table.r_hat_max <= 1.01) & (table.ess_bulk_min >= 400) & smooth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", action="append", choices=GROUPS)
    for model in parser.parse_args().model or GROUPS:
        table = study(model)
        print(table[[*SHOWN, "misfit_um", "s", "status", "met"]].round(3).to_string())
        print(
            f"{model}: {table.met.sum()} of {len(table)} converged, "
            f"{(table.attempts > 1).sum()} after a retry; "
            f"{(table.status != 'ok').sum()} unreliable; "
            f"{(table.fit_p_value < 0.01).sum()} not explained by the model\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
