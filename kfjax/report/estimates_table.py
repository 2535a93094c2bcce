"""The main estimates of a whole run, as the index's table and forest plots show them."""

import pandas as pd

from kfjax.inference.result import Estimate
from kfjax.models import catalog
from kfjax.report.answer import least_size
from kfjax.report.quantities import MAIN_PARAMETERS
from kfjax.report.selection import PREFERENCE
from kfjax.study.results import Results


def leading_fits(results: Results) -> pd.DataFrame:
    """For each fiber and model, the row of `fits` that speaks for it, in the run's order."""
    fits = results.fits
    rank = fits["method"].map(PREFERENCE.index) + len(PREFERENCE) * fits["status"].eq("failed")
    best_first = fits.loc[rank.sort_values(kind="stable").index]
    return best_first.drop_duplicates(["fiber", "model"]).sort_index()


def leading_estimates(results: Results) -> pd.DataFrame:
    """The free main parameters of the leading fits, with `group` and any lower `bound` on size.

    Loads are in pN only if every fiber has an EI, so that one column never mixes units.
    """
    keys = leading_fits(results)[["fiber", "model", "method", "group"]]
    rows = results.parameters.merge(keys)
    rows = rows[rows["parameter"].isin(MAIN_PARAMETERS) & rows["decided_by"].ne("fixed")].copy()
    is_load = rows["parameter"].isin(catalog.LOADS)
    if "unit_pN" in rows and rows.loc[is_load, "unit_pN"].notna().all():
        for column in ("estimate", "lower", "upper", "unit"):
            rows[column] = rows[f"{column}_pN"].where(is_load, rows[column])
    estimates = rows[list(Estimate._fields)].itertuples(index=False)
    bounds = [least_size(Estimate(*fields)) for fields in estimates]
    return rows.assign(bound=pd.Series(bounds, rows.index, dtype=float))
