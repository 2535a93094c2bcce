"""Our hand-written parts against libraries: `python -m benchmarks.libraries [PART...]`."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from kfjax.inference.methods.posterior_fit import tempered_start
from kfjax.inference.posterior import Posterior
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings
from kfjax.mechanics.linear import riccati_sweep, solve_dense
from kfjax.results import netcdf
from kfjax.runtime.xla import compiler_options, one_kernel
from tests.oracles.reference import paper_traces

_FIRST_FIT = """
from tests.oracles.reference import paper_traces
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings
fit = fit_trace(paper_traces("native")[0], "native", "nuts", FitSettings(), 0)
print(fit.diagnostics["compile_seconds"])
"""


def seconds(function: Callable, *arguments: Any, repeats: int = 5) -> float:
    """The least of several calls."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        times.append(time.perf_counter() - started)
    return min(times)


def smc() -> None:
    """From the prior to the posterior of a real fiber's `needle`, with one number of particles."""
    import blackjax
    from blackjax.mcmc import random_walk

    trace, settings = paper_traces("wild-type")[2], FitSettings()
    posterior = Posterior.of(trace, settings.model_named("needle"), settings)
    truth = np.log(fit_trace(trace, "needle", "nuts", settings, 0).draws("F_ext"))
    function, data = posterior.density
    column = list(posterior.priors).index("F_ext")

    def ours(seed: int) -> np.ndarray:
        return tempered_start(posterior, np.random.default_rng(seed)).tempered[0][0]

    def likelihood(point: jax.Array) -> jax.Array:
        return function(data, point, 0.0).log_likelihood

    def prior(point: jax.Array) -> jax.Array:
        found = function(data, point, 0.0)
        return found.log_density - found.log_likelihood

    @jax.jit(compiler_options=compiler_options())
    def stage(key: jax.Array, state: Any) -> Any:
        root = (
            0.8 * jnp.linalg.cholesky(jnp.cov(state.particles.T)) / np.sqrt(len(posterior.priors))
        )

        def move(key: jax.Array, walker: Any, density: Callable) -> Any:
            return random_walk.build_additive_step()(key, walker, density, random_walk.normal(root))

        resampling = blackjax.smc.resampling.systematic
        parts = (prior, likelihood, move, random_walk.init, {}, resampling, 0.4)
        return blackjax.adaptive_tempered_smc(*parts, num_mcmc_steps=4).step(key, state)[0]

    def theirs(seed: int) -> np.ndarray:
        starts = posterior.prior_coordinates(np.random.default_rng(seed), 3 * size)
        starts = starts[np.asarray(priors(starts)) > -30][:size]
        state, key = blackjax.smc.tempered.init(jnp.asarray(starts)), jax.random.key(seed)
        while state[2] < 1.0:
            key, used = jax.random.split(key)
            state = stage(used, state)
        return np.asarray(state.particles)

    size, priors = len(ours(0)), jax.jit(jax.vmap(prior), compiler_options=compiler_options())
    for name, run in (("ours", ours), ("BlackJAX", theirs)):
        first, started = seconds(run, 0, repeats=1), time.perf_counter()
        means = [np.log(posterior.parameters_at(run(seed))[:, column]).mean() for seed in range(6)]
        error = np.sqrt(np.mean((means - truth.mean()) ** 2)) / truth.std()
        print(
            f"{name}: {(time.perf_counter() - started) / 6:.2f} s a run, first {first:.1f} s; "
            f"the mean of log F_ext is off by {error:.2f} standard deviations"
        )


def linear() -> None:
    """One Newton system of `needle`: 24 stretches of 4 components, and 5 unknowns."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(64, 4, 9, 24))

    def ours(rows: jax.Array) -> jax.Array:
        responses = riccati_sweep(rows[:3, 4:, 0], list(rows))
        table = jnp.concatenate([responses[-1, :3], responses[9, ::3]])
        return responses @ jnp.append(solve_dense(table[:, :5], table[:, 5:])[:, 0], 1.0)

    def lapack(matrix: jax.Array) -> jax.Array:
        return jnp.linalg.solve(matrix, matrix[0])

    for name, function, items in (
        ("ours", one_kernel(lambda items: jax.lax.map(ours, items)), rows),
        (
            "jax.lax.linalg",
            lambda items: jax.lax.map(lapack, items),
            rng.normal(size=(64, 104, 104)),
        ),
    ):
        compiled = jax.jit(function, compiler_options=compiler_options())
        print(f"{name}: {1e6 * seconds(compiled, items, repeats=20) / 64:.1f} µs")


def cache() -> None:
    """What a second process spends before the programs of a `native` posterior can run."""
    usual = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    with tempfile.TemporaryDirectory() as folder:
        theirs = {"KFJAX_CACHE_DIR": "off", "JAX_COMPILATION_CACHE_DIR": folder}
        for name, settings in (("ours", {"KFJAX_CACHE_DIR": folder}), ("JAX's", theirs)):
            command, environment = [sys.executable, "-c", _FIRST_FIT], usual | settings
            _, second = (float(subprocess.check_output(command, env=environment)) for _ in range(2))
            print(f"{name}: {second:.2f} s")


def storage() -> None:
    """Writing a `native` posterior, and reading it back."""
    tree = fit_trace(paper_traces("native")[0], "native", "nuts", FitSettings(), 0).posterior
    with tempfile.NamedTemporaryFile() as file:

        def ours() -> None:
            file.seek(0)
            file.write(netcdf.to_bytes(tree))
            file.flush()
            netcdf.read(file.name)

        def theirs() -> None:
            tree.to_netcdf(engine="h5netcdf")
            with xr.open_datatree(file.name, engine="h5netcdf") as stored:
                stored.load()

        print(f"ours: {seconds(ours):.3f} s\nxarray: {seconds(theirs):.3f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (smc, linear, cache, storage)}
    with jax.enable_x64(True):
        for part in sys.argv[1:] or parts:
            print(f"\n{part}: {parts[part].__doc__}", flush=True)
            parts[part]()
