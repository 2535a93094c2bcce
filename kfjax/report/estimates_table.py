"""The main estimates of a whole run, as the index's table and forest plots show them."""

import pandas as pd

from kfjax.inference.result import Estimate
from kfjax.report.answer import least_size
from kfjax.report.quantities import MAIN_PARAMETERS
from kfjax.study.results import Results
from kfjax.study.summary import in_piconewtons, leading_fits


def leading_estimates(results: Results) -> pd.DataFrame:
    """The free main parameters of the leading fits, with `group` and any lower `bound` on size.

    Loads are in pN only if every fiber has an EI, so that one column never mixes units.
    """
    keys = leading_fits(results.fits)[["fiber", "model", "method", "group"]]
    rows = in_piconewtons(results.parameters).merge(keys)
    rows = rows[rows["parameter"].isin(MAIN_PARAMETERS) & rows["decided_by"].ne("fixed")].copy()
    estimates = rows[list(Estimate._fields)].itertuples(index=False)
    bounds = [least_size(Estimate(*fields)) for fields in estimates]
    return rows.assign(bound=pd.Series(bounds, rows.index, dtype=float))
