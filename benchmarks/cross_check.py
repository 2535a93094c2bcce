"""NUTS against a long run of emcee on the same density: `python -m benchmarks.cross_check`.

emcee starts from the prior, and solves every fiber from its first guess, so it shares neither the
tempered population, nor the jumps, nor the solver's warm start.
"""

import arviz
import emcee
import numpy as np
import pandas as pd

from benchmarks.pool import in_parallel
from kfjax.inference.posterior import Posterior
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings
from kfjax.models.choices import get_model
from kfjax.models.guess import warm_start_size
from kfjax.samplers.density import BATCH, Evaluation
from tests.oracles.reference import paper_traces

CASES = [
    ("native", "20171215_cell004_before_2"),
    ("needle", "20180611_cell002"),
    ("needle-crosslink", "20190110_cell004_1"),
]
WALKERS, BURN_IN, STEPS, THIN = 2 * BATCH, 300, 1600, 20
LEVELS = (0.05, 0.5, 0.95)


def compare(name: str, fiber: str) -> pd.DataFrame:
    trace = next(t for t in paper_traces("native", "wild-type") if t.name == fiber)
    posterior, rng = Posterior.of(trace, get_model(name), FitSettings()), np.random.default_rng(0)

    def at(points: np.ndarray) -> Evaluation:
        cold = np.zeros((len(points), warm_start_size(posterior.model.layout)))
        return posterior.density.at(points, cold)

    points = posterior.prior_coordinates(rng, 20 * WALKERS)
    moves = [(emcee.moves.DEMove(), 0.7), (emcee.moves.StretchMove(), 0.3)]
    sampler = emcee.EnsembleSampler(
        WALKERS, points.shape[1], lambda p: at(p).log_density, moves=moves, vectorize=True
    )
    sampler.random_state = np.random.RandomState(0).get_state()
    points = points[np.argsort(-at(points).log_density)[:WALKERS]]
    state = sampler.run_mcmc(points, BURN_IN, store=False)
    # Walkers that are stranded far from the posterior start again beside the others.
    points = np.tile(state.coords[np.argsort(-state.log_prob)[: WALKERS // 2]], (2, 1))
    state = sampler.run_mcmc(points + rng.normal(0, 1e-4, points.shape), BURN_IN, store=False)
    sampler.run_mcmc(state, STEPS // THIN, thin_by=THIN)
    values = at(sampler.get_chain(flat=True)).details.fiber.values

    fit, rows = fit_trace(trace, name, "nuts", FitSettings(), 0), []
    for parameter in (p for p, found in fit.estimates.items() if found.decided_by != "fixed"):
        ours = fit.posterior["posterior"][parameter].values
        theirs = values[parameter].reshape(-1, WALKERS).T
        for level in LEVELS:
            mark = np.quantile(theirs, level)
            sizes = [arviz.ess((draws < mark) * 1.0, method="mean") for draws in (ours, theirs)]
            error = np.sqrt(level * (1 - level) * sum(1 / size for size in sizes))
            z = (np.mean(ours < mark) - level) / error
            rows.append((name, parameter, level, np.quantile(ours, level), mark, sizes[1], z))
    return pd.DataFrame(rows, columns=["model", "of", "level", "nuts", "emcee", "emcee_ess", "z"])


def main() -> None:
    table = pd.concat(in_parallel(compare, CASES[::-1]), ignore_index=True)
    print(table.round(3).to_string())
    print(f"{len(table)} quantiles; z has RMS {np.sqrt(np.mean(table.z**2)):.2f}", end=" ")
    print(f"and is at most {table.z.abs().max():.2f} in size")


if __name__ == "__main__":
    main()
