"""Totals for a faked posterior, from shifts that a test states."""

from dataclasses import replace

import numpy as np

from kfjax.inference.assumptions.priors import ASSUMPTIONS
from kfjax.inference.result import TOTAL_LEVELS, Sensitivity, Shift, WhatIf

POSITIVE = ("F_ext", "F_c", "lambda_c", "s_ext")
IN_LOG = Shift(mean=-0.3, slopes={"softening": -0.2, "taper": 0.05}, scatter=0.02)
AS_IT_IS = Shift(mean=0.0, slopes={"taper": 0.04, "pole_end": 0.02}, scatter=0.01)


def with_totals(fit, shifts=None):
    """`shifts` are by parameter. Those of the POSITIVE ones add to the logarithm."""
    rng, quantiles, sensitivities, what_ifs = np.random.default_rng(0), {}, {}, {}
    for name, own in fit.estimates.items():
        if own.decided_by == "fixed" or (draws := fit.draws(name)) is None:
            continue
        is_log = name in POSITIVE
        shift = (shifts or {}).get(name, IN_LOG if is_log else AS_IT_IS)
        sensitivities[name] = found = Sensitivity(is_log, data=shift, posterior=shift)
        scores = {key: rng.standard_normal(len(draws)) for key in shift.slopes}
        moves = shift.at(scores) + shift.scatter * rng.standard_normal(len(draws))
        quantiles[name] = np.quantile(found.moved(draws, moves), TOTAL_LEVELS)
        for key, slope in shift.slopes.items():
            what_ifs.setdefault(key, {})[name] = float(found.moved(own.estimate, 1.645 * slope))
    return replace(
        fit,
        reaches={key: ASSUMPTIONS[key].reach for key in what_ifs},
        total_quantiles=quantiles,
        sensitivities=sensitivities,
        what_ifs=tuple(WhatIf(key, ASSUMPTIONS[key].reach, own) for key, own in what_ifs.items()),
    )
