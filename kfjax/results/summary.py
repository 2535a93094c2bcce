"""The short form of a result: one table of estimates."""

import pandas as pd

from kfjax.inference.result import PREFERENCE
from kfjax.results.tables import KEY, in_words

_VALUES = ["estimate", "lower", "upper", "unit"]
_COLUMNS = ["fiber", "group", "model", "method", "parameter", *_VALUES, "decided_by", "flag"]


def leading_fits(fits: pd.DataFrame) -> pd.DataFrame:
    """For each fiber and model, the row of `fits` that speaks for it, in the run's order."""
    rank = fits["method"].map(PREFERENCE.index) + len(PREFERENCE) * fits["status"].eq("failed")
    best_first = fits.loc[rank.sort_values(kind="stable").index]
    return best_first.drop_duplicates(["fiber", "model"]).sort_index()


def in_piconewtons(parameters: pd.DataFrame) -> pd.DataFrame:
    """The table with its loads in pN, if every fiber has an EI: a column never mixes units."""
    if "unit_pN" not in parameters:
        return parameters
    converted = parameters["unit_pN"].notna()
    if not converted.groupby(parameters["fiber"]).any().all():
        return parameters
    return parameters.assign(
        **{name: parameters[f"{name}_pN"].where(converted, parameters[name]) for name in _VALUES}
    )


def summary_table(fits: pd.DataFrame, parameters: pd.DataFrame) -> pd.DataFrame:
    """The free parameters of each fiber and model. One with no result keeps a row, flagged."""
    free = in_piconewtons(parameters[parameters["decided_by"].ne("fixed")])
    words = [in_words(row) for row in free[[*_VALUES, "decided_by"]].to_dict("records")]
    leading = leading_fits(fits).merge(verdicts(fits, parameters), on=KEY)
    rows = leading.merge(free.drop(columns="verdict").assign(in_words=words), on=KEY, how="left")
    return rows.assign(flag=rows["verdict"].replace("ok", ""))[[*_COLUMNS, "verdict", "in_words"]]


def verdicts(fits: pd.DataFrame, parameters: pd.DataFrame) -> pd.DataFrame:
    """The verdict on each fit. One with no parameters has only its status."""
    judged = fits.merge(parameters[[*KEY, "verdict"]].drop_duplicates(KEY), on=KEY, how="left")
    known = judged["verdict"].notna()
    return judged[KEY].assign(verdict=judged["verdict"].where(known, judged["status"]))
