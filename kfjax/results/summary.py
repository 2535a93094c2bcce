"""The short form of a result: one table of estimates."""

from collections.abc import Mapping

import pandas as pd

from kfjax.inference.result import PREFERENCE
from kfjax.models.filament import END_PARAMETERS
from kfjax.models.loads import Parameter
from kfjax.results.tables import KEY, TOTAL_COLUMNS, estimate_in, in_words, quoted
from kfjax.results.units import VALUES, in_piconewtons

_COLUMNS = ["fiber", "group", "model", "method", "parameter", *VALUES, "decided_by", "flag"]


def main_names(parameters: Mapping[str, Parameter]) -> list[str]:
    """What a reader asks for first: `F_ext` and `T_k`, loads before places, the ends' own last."""
    names = [name for name, parameter in parameters.items() if parameter.main]
    names.sort(key=lambda name: (not parameters[name].is_load, name in END_PARAMETERS))
    return sorted(names, key=lambda name: (name != "F_ext", name != "T_k"))


def leading_fits(fits: pd.DataFrame) -> pd.DataFrame:
    """For each fiber and model, the row of `fits` that speaks for it, in the run's order."""
    rank = fits["method"].map(PREFERENCE.index) + len(PREFERENCE) * fits["status"].eq("failed")
    best_first = fits.loc[rank.sort_values(kind="stable").index]
    return best_first.drop_duplicates(["fiber", "model"]).sort_index()


def summary_table(fits: pd.DataFrame, parameters: pd.DataFrame) -> pd.DataFrame:
    """The free parameters of each fiber and model. One with no result keeps a row, flagged."""
    free = parameters[parameters["decided_by"].ne("fixed")]
    free, first, has_total = (
        in_piconewtons(free),
        in_piconewtons(quoted(free)),
        free["estimate_total"].notna(),
    )
    free = free.assign(
        **{name: first[name.removesuffix("_total")].where(has_total) for name in TOTAL_COLUMNS}
    )
    words = [in_words(estimate_in(row)) for row in first.to_dict("records")]
    leading = with_verdicts(leading_fits(fits), parameters)
    rows = leading.merge(free.drop(columns="verdict").assign(in_words=words), on=KEY, how="left")
    columns = [*_COLUMNS, "verdict", "in_words", *TOTAL_COLUMNS]
    return rows.assign(flag=rows["verdict"].replace("ok", ""))[columns]


def with_verdicts(fits: pd.DataFrame, parameters: pd.DataFrame) -> pd.DataFrame:
    """`fits` with the verdict on each. One with no parameters has only its status."""
    judged = fits.merge(parameters[[*KEY, "verdict"]].drop_duplicates(KEY), on=KEY, how="left")
    known = judged["verdict"].notna()
    return judged.assign(verdict=judged["verdict"].where(known, judged["status"]))
