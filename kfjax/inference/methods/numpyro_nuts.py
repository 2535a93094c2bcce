"""`nuts.sampler = "numpyro"`: NumPyro's own MCMC(NUTS), on the model that `numpyro_model` gives."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.special import logit

from kfjax.errors import Progress
from kfjax.inference.posterior import Posterior
from kfjax.runtime.programs import take
from kfjax.runtime.xla import compiler_options
from kfjax.samplers.chains import Sample, Schedule, Watched, extended, far_apart
from kfjax.samplers.density import Population
from kfjax.samplers.diagnostics import Diagnostics
from kfjax.samplers.transport import Proposals, TransportMap

_EVIDENCE_PROPOSALS = 4096
_FEW_PARAMETERS = 15  # the warm-up's first 25 draws give these a covariance of full rank
_ARVIZ_NAMES = {"num_steps": "n_steps", "accept_prob": "acceptance_rate"}
_ARVIZ_NAMES |= {"adapt_state.step_size": "step_size", "energy": "energy", "diverging": "diverging"}


def sample(
    posterior: Posterior,
    population: Population,
    schedule: Schedule,
    watched: Watched,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Sample, Diagnostics, int]:
    """As `chains.sample`. The population gives the starts and the first mass matrix."""
    from numpyro.infer import MCMC, NUTS  # slow to import

    def in_turn(one_chain: Callable) -> Callable:
        """NumPyro's "sequential", but compiled once, and with a chance to cancel between chains."""
        compiled = jax.jit(one_chain, compiler_options=compiler_options())

        def all_chains(starts: Any) -> Any:
            results = []
            for chain in range(chains):
                progress(1.0 - 0.5 ** (attempt + chain / chains))
                results.append(jax.block_until_ready(compiled(take(starts, chain))))
            return jax.tree.map(lambda *parts: jax.numpy.stack(parts), *results)

        return all_chains

    chains, warmup, draws, target_accept, retries = schedule
    density, names, priors = posterior.density, tuple(posterior.priors), posterior.observed.priors
    # The model solves each equilibrium with no warm start, so a chain must start where that works.
    usable = population.coordinates[np.isfinite(posterior.at(population.coordinates).log_density)]
    shares = (posterior.parameters_at(usable) - priors.lower) / (priors.upper - priors.lower)
    logits = logit(shares.clip(1e-12, 1.0 - 1e-12))  # NumPyro's unconstrained variables
    starts = logits[far_apart(TransportMap.fit(population).points(usable), chains)]
    for attempt in range(1 + retries):  # noqa: B007
        kernel = NUTS(
            posterior.numpyro_model(),
            dense_mass=[names],
            inverse_mass_matrix={names: np.atleast_2d(np.cov(logits.T))},
            # Its floor on the variances is far above those of a well-measured rod.
            regularize_mass_matrix=len(names) > _FEW_PARAMETERS,
            target_accept_prob=target_accept,
        )
        lengths = {"num_warmup": warmup, "num_samples": draws, "num_chains": chains}
        mcmc = MCMC(kernel, chain_method=in_turn, progress_bar=False, **lengths)
        mcmc.run(
            jax.random.key(rng.integers(2**32)),
            init_params=dict(zip(names, starts.T, strict=True)),
            extra_fields=("potential_energy", *_ARVIZ_NAMES),
        )
        sites, extra = (
            mcmc.get_samples(),
            jax.device_get(mcmc.get_extra_fields(group_by_chain=True)),
        )
        stats = {name: extra[field] for field, name in _ARVIZ_NAMES.items()}
        stats["lp"] = -extra["potential_energy"]
        coordinates = posterior.coordinates_of(np.column_stack([sites[name] for name in names]))
        found = posterior.at(coordinates)
        adaptation = extended(population, coordinates, found)
        log_weights = Proposals.draw(density, adaptation, _EVIDENCE_PROPOSALS, rng).log_weights
        run = Sample(
            coordinates, found, draw_stats=stats, nuts_stats=stats, log_weights=log_weights
        )
        diagnostics = run.diagnostics(watched)
        if not diagnostics.faults():
            break
        if diagnostics.smooth:
            draws *= 2
        else:
            target_accept = 1.0 - (1.0 - target_accept) / 4.0
    return run, diagnostics, attempt + 1
