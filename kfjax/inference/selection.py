"""Model selection: the cheap look by which `auto` and `pulled` choose what deserves a full run.

Each candidate m is tempered as for its posterior, and a small importance sample gives its evidence
Z_m = ∫ p(trace | θ, m) p(θ | m) dθ. Those within a margin of the greatest log Z are chosen.
"""

import jax
import numpy as np

from kfjax.errors import Progress
from kfjax.inference.methods.posterior_fit import log_evidence, tempered_start
from kfjax.inference.posterior import Posterior
from kfjax.inference.result import POOR_FIT_P_VALUE, Selection
from kfjax.inference.settings import FitSettings, candidates
from kfjax.models.guess import warm_start_size
from kfjax.models.landmarks import is_gently_bent
from kfjax.samplers.importance import resample
from kfjax.samplers.transport import Proposals
from kfjax.traces.outline import Outline
from kfjax.traces.trace import Trace

_PROPOSALS = 1024
_NEEDLE_MARGIN = 2.0  # log evidence by which a fiber is taken to have a needle, or to have none
_MARGIN = 4.0  # among the needle models: 2% of the weight
_KINK_MARGIN = 3.0  # by which a needle must win on a gentle centre line, whose kinks can mimic one


@jax.enable_x64(True)
def select_models(
    trace: Trace, choice: str, settings: FitSettings, seed: int, progress: Progress
) -> Selection:
    rng = np.random.default_rng(seed)
    evidence: dict[str, float] = {}
    explained, posteriors, is_gentle = set(), {}, is_gently_bent(Outline.of(trace).points)
    for name in candidates(choice, trace):
        own = settings.for_candidate(name, trace)
        posterior = posteriors[name] = Posterior.of(trace, own.model_named(name), own)
        if name in ("native", "needle") or not is_gentle:  # these are sure to be looked at
            size, warm_size = len(posterior.priors), warm_start_size(posterior.model.layout)
            posterior.density.precompile(size, warm_size)
    for done, (name, posterior) in enumerate(posteriors.items(), start=1):
        start = tempered_start(posterior, rng)
        progress(done / len(posteriors))
        if start is None:
            continue
        proposals = Proposals.draw(posterior.density, start.tempered.population, _PROPOSALS, rng)
        evidence[name] = log_evidence(start, proposals.log_weights)[0]
        residuals = proposals.found.details.residuals[
            resample(proposals.log_weights, _PROPOSALS, rng)
        ]
        if posterior.observed.measurements.p_value(residuals) >= POOR_FIT_P_VALUE:
            explained.add(name)
        is_native = "native" in explained and chosen(evidence, explained) == ["native"]
        if name == "needle" and is_gentle and is_native:
            break  # anchorage only matters on a fiber that a needle has bent
    if not np.isfinite(list(evidence.values())).all():
        raise FloatingPointError("a model's evidence is not finite")
    if trace.fitted_line and is_gentle and lacks_clear_needle(evidence, explained):
        explained = {"native"}
    # Where no candidate has an equilibrium, the first one's own fit says so.
    return Selection(
        choice, tuple(chosen(evidence, explained) or candidates(choice, trace)[:1]), evidence
    )


def lacks_clear_needle(evidence: dict[str, float], explained: set[str]) -> bool:
    best = max((evidence[name] for name in explained), default=np.inf)
    return "native" in explained and best - evidence["native"] < _KINK_MARGIN


def chosen(evidence: dict[str, float], explained: set[str]) -> list[str]:
    """The candidates that may carry weight, the likeliest first."""
    ranked = sorted(explained or evidence, key=lambda name: -evidence[name])

    def margin(name: str) -> float:
        return _NEEDLE_MARGIN if "native" in (name, ranked[0]) else _MARGIN

    return [name for name in ranked if evidence[ranked[0]] - evidence[name] <= margin(name)]
