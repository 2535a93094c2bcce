"""NumPyro's own NUTS against the default sampler, as a user chooses between them."""

import numpy as np
import pytest

import kfjax
from kfjax.report.words.methods_text import methods_paragraph
from kfjax.traces.tracing import trace_by_hand
from tests.oracles.continuum import pinned_rod

pytestmark = pytest.mark.slow


def both_ways(trace, model=None, **options):
    configs = [{"methods": ["nuts"], "nuts": nuts} for nuts in ({}, {"sampler": "numpyro"})]
    return [kfjax.fit(trace, model, config=config, **options)[0] for config in configs]


@pytest.fixture(scope="module")
def fibers():
    """Under `auto`."""
    rod = pinned_rod(chord=6.0, length=6.2, M_p=0.2)
    points, _ = trace_by_hand(rod.curve, 10, 0.03, np.random.default_rng(1))
    return both_ways(kfjax.Trace("arch", points))


def test_the_samplers_agree_on_a_k_fiber(fibers):
    assert_agreement(fibers, "native", ("F_x", "M_p", "F_y"))


def test_the_samplers_agree_on_a_composed_filament():
    rod = kfjax.Filament(start="clamped", end="clamped", loads=[kfjax.loads.Force("weight")])
    loads = {"F_weight": 0.03, "s_weight": 8.0, "M_p": -0.06, "M_k": -0.04}
    trace = kfjax.simulate(rod, loads, length_um=20.0, clicks=15).trace
    assert_agreement(both_ways(trace, rod, fix={"F_x": 0}), "filament", loads)


def assert_agreement(fibers, model, names):
    assert [fiber.answer.verdict for fiber in fibers] == ["ok", "ok"]
    ours, theirs = fits = [fiber.fit(model) for fiber in fibers]
    sizes = [min(fit.diagnostics["ess_bulk_min"], fit.diagnostics["ess_tail_min"]) for fit in fits]
    for name in names:
        for level in (0.05, 0.5, 0.95):
            share = np.mean(theirs.draws(name) < np.quantile(ours.draws(name), level))
            assert abs(share - level) < 4.5 * np.sqrt(
                level * (1 - level) * sum(1 / n for n in sizes)
            )
    evidences = [fit.diagnostics["log_evidence"] for fit in fits]
    error = np.hypot(*(fit.diagnostics["log_evidence_error"] for fit in fits))
    assert abs(evidences[0] - evidences[1]) < 4.5 * error < 0.2
    assert set(ours.posterior.children) - set(theirs.posterior.children) == {"nuts_stats"}


def test_each_sampler_reports_what_it_did(fibers):
    ours, theirs = (fiber.to_arviz()["sample_stats"] for fiber in fibers)
    assert "energy" not in ours
    kinetic = (theirs["energy"] + theirs["lp"]).values  # half a chi-squared, in three dimensions
    assert kinetic.mean() == pytest.approx(1.5, abs=0.15)
    assert theirs["n_steps"].min() >= 1
    ours_said, theirs_said = map(methods_paragraph, fibers)
    assert "mainly by independence Metropolis" in ours_said
    assert f"which gave {int(ours['from_nuts'].sum())} of the draws" in ours_said
    assert "NUTS" in theirs_said
    assert "Metropolis" not in theirs_said
