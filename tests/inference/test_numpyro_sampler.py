"""NumPyro's own NUTS against the default sampler, as a user chooses between them."""

import numpy as np
import pytest

import kfjax
from kfjax.report.words.methods_text import methods_paragraph
from kfjax.traces.tracing import trace_by_hand
from tests.oracles.continuum import pinned_rod

pytestmark = pytest.mark.slow


def traced():
    rod = pinned_rod(chord=6.0, length=6.2, M_p=0.2)
    return kfjax.Trace("arch", trace_by_hand(rod.curve, 10, 0.03, np.random.default_rng(1))[0])


@pytest.fixture(scope="module")
def fibers():
    return [
        kfjax.fit(traced(), config={"methods": ["nuts"], "nuts": nuts})[0]
        for nuts in ({}, {"sampler": "numpyro"})
    ]


def test_the_two_samplers_agree(fibers):
    assert [fiber.answer.verdict for fiber in fibers] == ["ok", "ok"]
    ours, theirs = fits = [fiber.fit("native") for fiber in fibers]
    sizes = [min(fit.diagnostics["ess_bulk_min"], fit.diagnostics["ess_tail_min"]) for fit in fits]
    for name in ("F_x", "M_p", "slack"):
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
