"""What a run gives: every fiber's trace and fits, and tables across fibers."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kfjax.inference.result import Estimate, Fit
from kfjax.inference.settings import FitSettings
from kfjax.models import catalog
from kfjax.study.stiffness import PN_UNITS, Stiffness
from kfjax.traces.trace import Trace

if TYPE_CHECKING:
    import xarray as xr

KEY = ["fiber", "model", "method"]
DIAGNOSTICS = [
    *("r_hat_max", "ess_bulk_min", "divergences", "ess_tail_min", "draws", "attempts", "clicks"),
    *("misfit_um", "fit_p_value", "log_evidence", "log_evidence_error", "steps"),
]
FIT_COLUMNS = [
    *("fiber", "group", "model", "method", "status", "message", "rmse_um", "seconds"),
    *DIAGNOSTICS,
    "folder",
]
PARAMETER_COLUMNS = [*KEY, "parameter", *Estimate._fields]
PN_COLUMNS = ["estimate_pN", "lower_pN", "upper_pN", "unit_pN"]
EI_COLUMNS = ["lower_with_EI_pN", "upper_with_EI_pN"]
COMPARISON_COLUMNS = [
    *KEY,
    *("parameter", "estimate", "median", "lower", "upper", "unit", "quantile"),
    *("rmse_um", "nuts_rmse_um", "seconds", "nuts_seconds"),
]
CURVE_COLUMNS = [*KEY, "x_um", "y_um"]

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class FiberResult:
    """One fiber's trace and all its fits.

    Attributes:
        group: The config's group, or "".
        folder_name: Its folder under `fibers/`, safe as a path and in a URL.
        settings: By model name.
        seed: The run's seed.
    """

    name: str
    group: str
    folder_name: str
    trace: Trace
    fits: list[Fit]
    settings: dict[str, FitSettings]
    seed: int = 0
    EI: Stiffness | None = None

    @property
    def models(self) -> list[str]:
        return list(dict.fromkeys(fit.model for fit in self.fits))

    def fit(self, model: str | None = None, method: str = "nuts") -> Fit | None:
        """One method's fit of one model (by default the first), or None if it was not run."""
        model = model or next(iter(self.models), None)
        return next((f for f in self.fits if (f.model, f.method) == (model, method)), None)

    def posterior(self, model: str | None = None) -> "xr.DataTree | None":
        """A model's posterior, for ArviZ, or None if `nuts` gave none."""
        fit = self.fit(model)
        return None if fit is None else fit.posterior

    @property
    def parameters(self) -> pd.DataFrame:
        """This fiber's rows of `parameters.csv`."""
        return _parameter_table(list(_parameter_rows(self)))

    @property
    def comparison(self) -> pd.DataFrame:
        """This fiber's rows of `comparison.csv`: where each point fit falls in the posterior."""
        return pd.DataFrame(list(_comparison_rows(self)), columns=COMPARISON_COLUMNS)


# Given True, a loader may leave out all of a posterior but the draws of its parameters.
Loader = Callable[[bool], FiberResult]


class Results:
    """A whole run. Index it by fiber name or position, or iterate over its fibers.

    A stored fiber is read when it is asked for, and is not kept in memory.

    Attributes:
        run: As in `run.json`, with `seed`, `methods`, `settings`, `inputs`, `versions`
            and `unreadable`. An unreadable file is no fiber here, but has `failed` rows in `fits`.
        folder: The results folder, or None for results that are only in memory.
    """

    def __init__(
        self,
        run: Mapping[str, Any],
        fibers: Mapping[str, FiberResult | Loader],
        folder: Path | None = None,
    ) -> None:
        self.run = dict(run)
        self.folder = folder
        self.names = list(fibers)
        self._fibers = dict(fibers)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self._fibers

    def __iter__(self) -> Iterator[FiberResult]:
        return (self[name] for name in self.names)

    def __getitem__(self, key: str | int) -> FiberResult:
        return self._load(key if isinstance(key, str) else self.names[key], brief=False)

    def __repr__(self) -> str:
        return f"<kfjax results for {len(self)} fiber(s) in {self.folder or 'memory'}>"

    def _repr_html_(self) -> str | None:
        return self.parameters.to_html(index=False, max_rows=60, na_rep="", float_format="%.3g")

    def brief(self) -> Iterator[FiberResult]:
        """Iterate quickly: a posterior may then hold its `posterior` group alone."""
        return (self._load(name, brief=True) for name in self.names)

    @property
    def fits(self) -> pd.DataFrame:
        """One row per fiber, model and method: status, RMSE, time and diagnostics."""
        return self._tables[0]

    @property
    def parameters(self) -> pd.DataFrame:
        """One row per fit and parameter: estimate and 90% interval, also in pN given an EI."""
        return self._tables[1]

    @property
    def comparison(self) -> pd.DataFrame:
        """One row per point fit and free parameter: its `quantile` in the posterior."""
        return self._tables[2]

    @property
    def curves(self) -> pd.DataFrame:
        """The fitted curves, pole first, in µm in the input's axes."""
        tables = [curve_table(fiber) for fiber in self.brief()]
        filled = [table for table in tables if len(table)]
        return pd.concat(filled or [pd.DataFrame(columns=CURVE_COLUMNS)], ignore_index=True)

    def _load(self, name: str, brief: bool) -> FiberResult:
        fiber = self._fibers[name]
        return fiber if isinstance(fiber, FiberResult) else fiber(brief)

    @cached_property
    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
        fits: list[Row] = []
        parameters: list[Row] = []
        comparison: list[Row] = []
        for fiber in self.brief():
            fits += _fit_rows(fiber)
            parameters += _parameter_rows(fiber)
            comparison += _comparison_rows(fiber)
        fits += [
            {**entry, "model": model, "method": method, "status": "failed"}
            for entry in self.run.get("unreadable", ())
            for model in entry["models"]
            for method in self.run["methods"]
        ]
        return (
            pd.DataFrame(fits, columns=FIT_COLUMNS),
            _parameter_table(parameters),
            pd.DataFrame(comparison, columns=COMPARISON_COLUMNS),
        )


def curve_table(fiber: FiberResult) -> pd.DataFrame:
    """One fiber's rows of `curves.csv`."""
    rows = [(fiber.name, f.model, f.method, *xy) for f in fiber.fits for xy in f.curve_um.tolist()]
    return pd.DataFrame(rows, columns=CURVE_COLUMNS)


def _key(fiber: FiberResult, fit: Fit) -> Row:
    return {"fiber": fiber.name, "model": fit.model, "method": fit.method}


def _draws(fit: Fit, parameter: str) -> NDArray[np.float64] | None:
    if fit.posterior is None or parameter not in fit.posterior["posterior"].data_vars:
        return None
    return fit.posterior["posterior"].dataset[parameter].values.ravel()


def _fit_rows(fiber: FiberResult) -> Iterator[Row]:
    for fit in fiber.fits:
        row = {name: getattr(fit, name) for name in ("status", "message", "rmse_um", "seconds")}
        diagnostics = {name: fit.diagnostics.get(name, math.nan) for name in DIAGNOSTICS}
        yield (
            {**_key(fiber, fit), "group": fiber.group, "folder": fiber.folder_name}
            | row
            | diagnostics
        )


def _parameter_rows(fiber: FiberResult) -> Iterator[Row]:
    for fit in fiber.fits:
        for name, estimate in fit.estimates.items():
            row = {**_key(fiber, fit), "parameter": name, **estimate._asdict()}
            if fiber.EI is not None and name in catalog.LOADS:
                in_pn = [fiber.EI.value * number for number in estimate[:3]]
                row.update(zip(PN_COLUMNS, [*in_pn, PN_UNITS[estimate.unit]], strict=True))
                if fiber.EI.relative_uncertainty and (draws := _draws(fit, name)) is not None:
                    row.update(zip(EI_COLUMNS, fiber.EI.interval(draws), strict=True))
            yield row


def _parameter_table(rows: list[Row]) -> pd.DataFrame:
    present = {column for row in rows for column in row}
    optional = [column for column in PN_COLUMNS + EI_COLUMNS if column in present]
    return pd.DataFrame(rows, columns=PARAMETER_COLUMNS + optional)


def _comparison_rows(fiber: FiberResult) -> Iterator[Row]:
    for fit in fiber.fits:
        nuts = fiber.fit(fit.model)
        if nuts is None or nuts is fit:
            continue
        for name, point in fit.estimates.items():
            draws = _draws(nuts, name)
            if draws is None or name not in nuts.estimates or np.ptp(draws) == 0:
                continue
            median, lower, upper, unit = nuts.estimates[name][:4]
            quantile = float(np.mean(draws < point.estimate))
            values = (
                *(fiber.name, fit.model, fit.method, name, point.estimate, median, lower, upper),
                *(unit, quantile, fit.rmse_um, nuts.rmse_um, fit.seconds, nuts.seconds),
            )
            yield dict(zip(COMPARISON_COLUMNS, values, strict=True))
