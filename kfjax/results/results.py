"""What a run gives: every fiber's trace and fits, and tables across fibers."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from kfjax.errors import InputError
from kfjax.inference.result import Fit
from kfjax.models.loads import Parameter
from kfjax.models.model import Model
from kfjax.results import tables
from kfjax.results.fiber import FittedFiber, TracedFiber
from kfjax.results.summary import summary_table
from kfjax.results.units import ShownUnits
from kfjax.results.what_if import assumption_rows, assumption_table

if TYPE_CHECKING:
    import xarray as xr


class FiberResult(FittedFiber):
    """One fiber's fits, with its rows of the tables and its posteriors."""

    def __repr__(self) -> str:
        return f"<kfjax result for {self.name}: {', '.join(self.models) or 'no fits'}>"

    @property
    def answers(self) -> pd.DataFrame:
        """This fiber's rows of `answers.csv`."""
        return tables.answer_table(list(tables.answer_rows(self)))

    @property
    def assumptions(self) -> pd.DataFrame:
        """This fiber's rows of `assumptions.csv`."""
        return assumption_table(list(assumption_rows(self)))

    def posterior(self, model: str | None = None) -> "xr.DataTree | None":
        """A model's posterior as it is stored, or None if `nuts` gave none."""
        fit = self.fit(model)
        return None if fit is None else fit.posterior

    def to_arviz(self, model: str | None = None) -> Any:
        """A model's posterior for the installed ArviZ: `InferenceData`, or from 1.0 a `DataTree`.

        Loads are divided by EI. Fixed parameters are left out, as ArviZ cannot diagnose them.

        Raises:
            InputError: If the model has no posterior.
        """
        from kfjax.results.arviz_import import arviz_object  # ArviZ is slow to import

        fit = self.fit(model)
        if fit is None or fit.posterior is None:
            remedy = "Fit it with the method `nuts`." if fit is None else fit.message
            raise InputError(f"{self.name} has no posterior of {model or 'its model'}. {remedy}")
        fixed = [name for name, value in fit.estimates.items() if value.decided_by == "fixed"]
        stats: Any = fit.posterior.children.get("sample_stats", {})
        if "n_steps" in stats and (stats["n_steps"] == 0).any():  # 0.3 filled these in for jumps
            fixed += ["energy", "n_steps", "acceptance_rate"]
        return arviz_object(fit.posterior, fixed, self._predictive_groups(fit))

    def _predictive_groups(self, fit: Fit) -> "dict[str, xr.Dataset]":
        """Computed when asked for, as they would double the disk. Format 1 cannot give them."""
        if fit.posterior is None or "free_numbers" not in fit.posterior.children:
            return {}
        from kfjax.inference.predictive import predictive_groups  # it needs JAX

        return predictive_groups(self.trace, fit, self.settings[fit.model], self.seed)

    @property
    def summary(self) -> pd.DataFrame:
        """This fiber's rows of `Results.summary`."""
        return summary_table(self._fit_table, self.parameters)

    @property
    def parameters(self) -> pd.DataFrame:
        """This fiber's rows of `parameters.csv`."""
        return tables.parameter_table(list(tables.parameter_rows(self)))

    @property
    def comparison(self) -> pd.DataFrame:
        """This fiber's rows of `comparison.csv`: where each point fit falls in the posterior."""
        return pd.DataFrame(list(tables.comparison_rows(self)), columns=tables.COMPARISON_COLUMNS)

    @property
    def _fit_table(self) -> pd.DataFrame:
        return pd.DataFrame(list(tables.fit_rows(self)), columns=tables.FIT_COLUMNS)


class _Tables(NamedTuple):
    """What one pass over a run's fibers gathers."""

    answers: pd.DataFrame
    fits: pd.DataFrame
    parameters: pd.DataFrame
    comparison: pd.DataFrame
    models: pd.DataFrame
    assumptions: pd.DataFrame
    definitions: list[Model]
    shown_units: ShownUnits
    traced: dict[str, TracedFiber]
    reasons: dict[str, str]
    lines: list[tables.Line]


_ROWS: dict[str, Callable[[FittedFiber], Iterable[Any]]] = {
    "answers": tables.answer_rows,
    "fits": tables.fit_rows,
    "parameters": tables.parameter_rows,
    "comparison": tables.comparison_rows,
    "models": tables.model_rows,
    "assumptions": assumption_rows,
    "lines": tables.lines_of,
}

# Given True, a loader may leave out all of a posterior but the draws of its parameters.
Loader = Callable[[bool], FiberResult]


class Results:
    """A whole run. Index it by fiber name or position, or iterate over its fibers.

    The fibers of a large stored run are read when asked for, and are not kept in memory.

    Attributes:
        run: As in `run.json`, with `seed`, `methods`, `settings`, `inputs`, `versions`
            and `unreadable`. An unreadable file is no fiber here, but has `failed` rows in `fits`.
        folder: The results folder, or None for results that are only in memory.
        digest: Of what the folder held when it was read, which tells one run from the next.
    """

    def __init__(
        self,
        run: Mapping[str, Any],
        fibers: Mapping[str, FiberResult | Loader],
        folder: Path | None = None,
        digest: str = "",
    ) -> None:
        self.run = dict(run)
        self.folder = folder
        self.digest = digest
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

    def brief(self, names: Iterable[str] | None = None) -> Iterator[FiberResult]:
        """Iterate quickly: a posterior may then hold its `posterior` group alone."""
        return (self._load(name, brief=True) for name in (self.names if names is None else names))

    def _held(self) -> "Results":
        """The same results with their brief fibers in memory, for many passes over them."""

        def load(fiber: FiberResult, brief: bool) -> FiberResult:
            return fiber if brief else self[fiber.name]

        fibers = {fiber.name: partial(load, fiber) for fiber in self.brief()}
        return Results(self.run, fibers, self.folder, self.digest)

    @property
    def summary(self) -> pd.DataFrame:
        """Each model's free parameters by its most telling method, in pN given an EI."""
        return summary_table(self.fits, self.parameters)

    @property
    def answers(self) -> pd.DataFrame:
        """One row per fiber and parameter, averaged over the fiber's models, with its verdict."""
        return self._tables.answers

    @property
    def fits(self) -> pd.DataFrame:
        """One row per fiber, model and method: status, RMSE, time and diagnostics."""
        return self._tables.fits

    @property
    def parameters(self) -> pd.DataFrame:
        """One row per fit and parameter: estimate and 90% interval, also in pN given an EI."""
        return self._tables.parameters

    @property
    def comparison(self) -> pd.DataFrame:
        """One row per point fit and free parameter: its `quantile` in the posterior."""
        return self._tables.comparison

    @property
    def models(self) -> pd.DataFrame:
        """One row per fiber and model that has a posterior, ranked by evidence, best first."""
        return self._tables.models

    @property
    def assumptions(self) -> pd.DataFrame:
        """Each fiber's main loads if one assumption were broken, the largest move first."""
        return self._tables.assumptions

    @cached_property
    def model_parameters(self) -> dict[str, dict[str, Parameter]]:
        """For each model, the unit and meaning of each of its parameters."""
        found: dict[str, dict[str, Parameter]] = {}
        for model in self.definitions:
            found.setdefault(model.name, {}).update(model.parameters)
        return found

    @property
    def definitions(self) -> list[Model]:
        """The models of the run. Groups may each define one name in their own way."""
        return self._tables.definitions

    @property
    def shown_units(self) -> ShownUnits:
        """Those that all its fibers share, or else µm and pN."""
        return self._tables.shown_units

    @property
    def traced(self) -> dict[str, TracedFiber]:
        """Each fiber without its fits."""
        return self._tables.traced

    @property
    def reasons(self) -> dict[str, str]:
        """Each fiber's `Answer.reason`."""
        return self._tables.reasons

    @cached_property
    def shapes(self) -> pd.DataFrame:
        """Measures of each fitted curve's shape, and of the trace's under the method "trace"."""
        return pd.DataFrame(map(tables.shape_row, self._lines), columns=tables.SHAPE_COLUMNS)

    @property
    def curves(self) -> pd.DataFrame:
        """The fitted curves, pole first, in µm in the input's axes."""
        return tables.curve_table(self._lines)

    @property
    def _lines(self) -> list[tables.Line]:
        return self._tables.lines

    def _load(self, name: str, brief: bool) -> FiberResult:
        fiber = self._fibers[name]
        return fiber if isinstance(fiber, FiberResult) else fiber(brief)

    @cached_property
    def _tables(self) -> _Tables:
        rows: dict[str, list[Any]] = {name: [] for name in _ROWS}
        definitions: dict[tuple[str, str], Model] = {}
        units, traced, reasons = set(), {}, {}
        for fiber in self.brief():
            own = {field.name: getattr(fiber, field.name) for field in fields(TracedFiber)}
            traced[fiber.name], reasons[fiber.name] = TracedFiber(**own), fiber.answer.reason
            units.add(fiber.shown_units)
            for name, model in fiber.definitions.items():
                definitions.setdefault((fiber.group, name), model)
            for name, rows_of in _ROWS.items():
                rows[name] += rows_of(fiber)
        for entry in self.run.get("unreadable", ()):
            rows["answers"].append(
                {"fiber": entry["fiber"], "group": entry["group"], "verdict": "failed"}
            )
            rows["fits"] += [
                {**entry, "model": model, "method": method, "status": "failed"}
                for model in entry["models"]
                for method in self.run["methods"]
            ]
        rows["answers"] += [
            {"fiber": own["fiber"], "group": own["group"], "verdict": "excluded"}
            | {"in_words": f"left out: {own['reason']}"}
            for own in self.run.get("excluded", ())
        ]
        return _Tables(
            answers=tables.answer_table(rows["answers"]),
            fits=pd.DataFrame(rows["fits"], columns=tables.FIT_COLUMNS),
            parameters=tables.parameter_table(rows["parameters"]),
            comparison=pd.DataFrame(rows["comparison"], columns=tables.COMPARISON_COLUMNS),
            models=pd.DataFrame(rows["models"], columns=tables.MODEL_COLUMNS),
            assumptions=assumption_table(rows["assumptions"]),
            definitions=list(definitions.values()),
            shown_units=units.pop() if len(units) == 1 else ShownUnits(),
            traced=traced,
            reasons=reasons,
            lines=rows["lines"],
        )
