"""Figures for whole groups of fibers, each with its 90% interval.

They suit what is read off a shape directly, such as an error or a count. A summary of inferred
loads inherits each fiber's prior, so use `kfjax.pool` for those.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from kfjax.errors import InputError
from kfjax.inference.result import INTERVAL, POOR_FIT_P_VALUE
from kfjax.results.results import Results
from kfjax.results.tables import KEY
from kfjax.results.units import in_piconewtons
from kfjax.traces.measures import MEASURES

Names = str | Sequence[str]
Values = NDArray[np.float64]

_RESAMPLES = 2000
_FEWEST_CELLS = 3
_SUFFIXES = {"estimate": "", "lower": "_lower", "upper": "_upper", "decided_by": "_decided_by"}


def fit_table(results: Results, cell: str = ".+") -> pd.DataFrame:
    """One row per fit that did not fail, with all that is known of it side by side.

    The columns are those of `fits`; each parameter as `NAME`, `NAME_lower`, `NAME_upper` and
    `NAME_decided_by`, with loads in pN given an EI; the measures of the fitted shape, and the
    trace's as `trace_NAME`; and for `nuts`, `explains_trace` and the `rank` and `difference` of
    `models`.

    Args:
        cell: A regular expression for the part of a fiber's name that names its cell, which
            becomes the column `cell`. By default each fiber is from a cell of its own.
    """
    table = results.fits[results.fits["status"].ne("failed")]
    cells = table["fiber"].str.extract(f"({cell})")[0]
    if cells.isna().any():
        name = table["fiber"][cells.isna()].iloc[0]
        raise InputError(f"The name {name} holds no cell like {cell!r}. Give another pattern.")
    p_values = table["fit_p_value"]
    explains = p_values.ge(POOR_FIT_P_VALUE).astype("boolean").mask(p_values.isna())
    wide = in_piconewtons(results.parameters).pivot(
        index=KEY, columns="parameter", values=list(_SUFFIXES)
    )
    wide.columns = [name + _SUFFIXES[field] for field, name in wide.columns]
    shapes = results.shapes
    traced = shapes[shapes["method"].eq("trace")].set_index("fiber")[list(MEASURES)]
    ranks = results.models.assign(method="nuts")[[*KEY, "rank", "difference"]]
    return (
        table.assign(cell=cells, explains_trace=explains)
        .join(wide.infer_objects(), on=KEY)
        .join(traced.add_prefix("trace_"), on="fiber")
        .merge(shapes[[*KEY, *MEASURES]], how="left")
        .merge(ranks, how="left")
    )


def means(table: pd.DataFrame, column: str, by: Names) -> pd.DataFrame:
    """The mean of a column in each group of rows. See `medians` for the interval."""
    return _resampled(table, [column], by, "mean", np.mean)


def medians(table: pd.DataFrame, column: str, by: Names) -> pd.DataFrame:
    """The median of a column in each group of rows, and its `least` and `most` value.

    Fibers of one cell are not independent, so the interval is a percentile bootstrap over the
    column `cell`. It is left empty below three cells, and runs narrow below about twenty.
    Rows with no value are left out, and `fibers` counts the rest.
    """
    extremes = table.groupby(by)[column].agg(least="min", most="max")
    return _resampled(table, [column], by, "median", np.median).join(extremes)


def r_squared(table: pd.DataFrame, x: str, y: str, by: Names) -> pd.DataFrame:
    """The squared correlation of two columns in each group. See `medians` for the interval."""
    return _resampled(table, [x, y], by, "r_squared", _squared_correlation)


def shares(table: pd.DataFrame, holds: pd.Series, by: Names) -> pd.DataFrame:
    """For how many rows of each group a statement holds.

    A bootstrap gives no width to "12 of 12", so the interval is Wilson's, which takes the fibers
    as independent.
    """
    known = table.assign(holds=holds).dropna(subset="holds")
    counts = known.groupby(by)["holds"].agg(count="sum", fibers="size").astype(int)
    level = INTERVAL[1] - INTERVAL[0]
    ends = [stats.binomtest(*row).proportion_ci(level, "wilson") for row in counts.values]
    return counts.assign(
        share=counts["count"] / counts["fibers"],
        lower=[end.low for end in ends],
        upper=[end.high for end in ends],
    )


def _resampled(
    table: pd.DataFrame, columns: list[str], by: Names, name: str, statistic: Callable[..., float]
) -> pd.DataFrame:
    groups = table.dropna(subset=columns).groupby(by)
    rows = [
        _bootstrap([cell[columns].to_numpy(float) for _, cell in part.groupby("cell")], statistic)
        for _, part in groups
    ]
    sizes = groups.size().to_frame("fibers")
    return sizes.join(pd.DataFrame(rows, sizes.index, [name, "lower", "upper"]))


def _bootstrap(cells: list[Values], statistic: Callable[..., float]) -> list[float]:
    estimate = statistic(*np.concatenate(cells).T)
    if len(cells) < _FEWEST_CELLS or np.isnan(estimate):
        return [estimate, np.nan, np.nan]
    picks = np.random.default_rng(0).integers(len(cells), size=(_RESAMPLES, len(cells)))
    values = [statistic(*np.concatenate([cells[i] for i in pick]).T) for pick in picks]
    return [estimate, *np.nanquantile(values, INTERVAL)]


def _squared_correlation(x: Values, y: Values) -> float:
    return np.corrcoef(x, y)[0, 1] ** 2 if np.ptp(x) and np.ptp(y) else np.nan
