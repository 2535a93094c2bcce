"""Exact posteriors of `needle` for a made-up measurement, so that a study needs no fits.

The measurement is normal in ln F_ext, M_p and the slack, and the errors of the first two are
correlated, as along the valley of a real fit. F_x follows from both, with a long tail.
"""

import numpy as np
from xarray import Dataset, DataTree

import kfjax
from kfjax.inference.result import Estimate, Fit
from kfjax.inference.settings import FitSettings
from kfjax.models.landmarks import Landmarks
from kfjax.results.results import FiberResult, Results
from kfjax.samplers.importance import resample
from tests.study.fakes import arch

DRAWS, CORRELATION = 2000, 0.6
SETTINGS = FitSettings()
MODEL = SETTINGS.model_named("needle")
PRIORS = MODEL.priors(Landmarks())


def loads(F_ext, M_p):
    return {"F_ext": F_ext, "M_p": M_p, "F_x": F_ext * (0.5 * M_p - 0.5)}


def measured(name, F_ext, M_p=0.2, error=0.3, rng=None, **place):
    """A fiber that is measured at these values, or given `rng`, with noise about them.

    `error` is that of ln F_ext, and M_p has half of it.
    """
    shape = error * np.array([[1.0, 0.0], [0.5 * CORRELATION, 0.5 * (1 - CORRELATION**2) ** 0.5]])
    centre = np.array([np.log(F_ext), M_p]) + (shape @ rng.normal(size=2) if rng else 0.0)
    rng = rng or np.random.default_rng(list(name.encode()))
    log_force, moment = centre[:, None] + shape @ rng.normal(size=(2, 5 * DRAWS))
    log_prior = PRIORS["F_ext"].log_density(np.exp(log_force)) + log_force
    log_prior[np.exp(log_force) > PRIORS["F_ext"].bounds[1]] = -np.inf
    kept = resample(log_prior + PRIORS["M_p"].log_density(moment), DRAWS, rng)
    draws = loads(np.exp(log_force[kept]), moment[kept])
    estimates = {
        key: Estimate(*np.quantile(own, [0.5, 0.05, 0.95]), MODEL.parameters[key].unit, "data")
        for key, own in draws.items()
    }
    draws["slack"] = rng.uniform(0.1, 0.4) * rng.lognormal(0.0, 0.05, DRAWS)
    prior = {key: own.quantile(rng.random(500)) for key, own in PRIORS.items()}
    groups = {
        "posterior": draws,
        "free_numbers": {"needle_place": np.linspace(0.45, 0.55, DRAWS)},
        "prior": loads(prior["F_ext"], prior["M_p"]),
        "unconstrained_prior": prior | {"allowed": np.ones(500)},
    }
    tree = DataTree.from_dict({key: one_chain(own) for key, own in groups.items()})
    checks = {"log_evidence": 0.0, "log_evidence_error": 0.0, "log_prior_mass": 0.0}
    checks["ess_bulk_min"] = len(set(kept))
    fit = Fit(name, "needle", "nuts", "ok", estimates=estimates, diagnostics=checks, posterior=tree)
    trace = kfjax.Trace(name, arch() + rng.uniform(0, 100, 2))
    place = {"group": "", "folder_name": name, "trace": trace} | place
    return FiberResult(name=name, fits=[fit], settings={"needle": SETTINGS}, **place)


def one_chain(draws):
    return Dataset({name: (("chain", "draw"), values[None]) for name, values in draws.items()})


def together(fibers, **run):
    return Results(run, {fiber.name: fiber for fiber in fibers})
