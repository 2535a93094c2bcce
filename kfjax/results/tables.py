"""The columns of each table, and one fiber's rows in it."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kfjax.inference.averaging import Ranking, compare_models
from kfjax.inference.result import UPPER_BOUND, Estimate, Fit
from kfjax.models.landmarks import TYPICAL_CHORD_UM
from kfjax.results.fiber import FittedFiber
from kfjax.results.units import PN_UNITS, Rigidity, ShownUnits
from kfjax.traces.measures import MEASURES, shape_measures
from kfjax.traces.trace import Points

KEY = ["fiber", "model", "method"]
DIAGNOSTICS = [
    *("r_hat_max", "ess_bulk_min", "divergences", "ess_tail_min", "draws", "attempts", "clicks"),
    *("misfit_um", "fit_p_value", "log_evidence", "log_evidence_error", "steps"),
    *("stations", "compile_seconds"),
]
FIT_COLUMNS = [
    *("fiber", "group", "model", "method", "status", "message", "rmse_um", "seconds"),
    *DIAGNOSTICS,
    "folder",
    "measure",
]
PARAMETER_COLUMNS = [*KEY, "parameter", *Estimate._fields]
PN_COLUMNS = ["estimate_pN", "lower_pN", "upper_pN", "unit_pN"]
TOTAL_COLUMNS = ["estimate_total", "lower_total", "upper_total"]
EI_COLUMNS = ["lower_with_EI_pN", "upper_with_EI_pN"]
_TOTAL_OF = {name: name.replace("_", "_total_", 1) for name in PN_COLUMNS[:3] + EI_COLUMNS}
NEEDLE_COLUMNS = ["needle_travel_um", "needle_speed_um_s"]
ANSWER_COLUMNS = [
    *("fiber", "group", "cell", "track", "frame", "time_s", "parameter"),
    *("estimate", "lower", "upper", "unit", "decided_by", "models", "verdict"),
]
COMPARISON_COLUMNS = [
    *KEY,
    *("parameter", "estimate", "median", "lower", "upper", "unit", "quantile"),
    *("rmse_um", "nuts_rmse_um", "seconds", "nuts_seconds"),
]
CURVE_COLUMNS = [*KEY, "x_um", "y_um"]
SHAPE_COLUMNS = ["fiber", "group", "model", "method", *MEASURES]
MODEL_COLUMNS = ["fiber", "group", "rank", *Ranking._fields]

Row = dict[str, Any]


def _key(fiber: FittedFiber, fit: Fit) -> Row:
    return {"fiber": fiber.name, "model": fit.model, "method": fit.method}


def fit_rows(fiber: FittedFiber) -> Iterator[Row]:
    for fit in fiber.fits:
        row = {**_key(fiber, fit), "group": fiber.group, "folder": fiber.folder_name}
        row |= {name: getattr(fit, name) for name in ("status", "message", "rmse_um", "seconds")}
        row |= {name: fit.diagnostics.get(name, math.nan) for name in DIAGNOSTICS}
        yield row | {"measure": "image" if fiber.trace.fitted_line else "clicks"}


def parameter_rows(fiber: FittedFiber) -> Iterator[Row]:
    for fit in fiber.fits:
        verdict, totals = fiber.verdict_on(fit), fit.totals
        for name, estimate in fit.estimates.items():
            row = {**_key(fiber, fit), "parameter": name, **estimate._asdict(), "verdict": verdict}
            row |= _in_piconewtons(fiber.EI, estimate, partial(fit.draws, name))
            yield row | _total(fiber.EI, totals.get(name), partial(fit.total_draws, name))


def answer_rows(fiber: FittedFiber) -> Iterator[Row]:
    """A fiber with no result keeps one row, for its verdict."""
    answer = fiber.answer
    shared: Row = {"fiber": fiber.name, "group": fiber.group, "verdict": answer.verdict}
    shared |= {"cell": fiber.cell or None, "track": fiber.track or None}
    shared |= {"columns": fiber.columns, "confirmed": fiber.trace.is_confirmed}
    shared |= {"doubts": ", ".join(dict.fromkeys(d.cause for d in fiber.trace.doubts)) or None}
    shared |= {"frame": fiber.trace.plane.frame or math.nan}
    for name in ("time_s", *NEEDLE_COLUMNS):
        shared[name] = math.nan if getattr(fiber, name) is None else getattr(fiber, name)

    def draws(name: str, of: Callable[[str], Points | None] = answer.draws) -> Points | None:
        return None if (found := of(name)) is None else fiber.track_sign(name) * found

    if not answer.estimates and fiber.fits:
        yield shared
    totals = fiber.track_totals
    for name, estimate in fiber.track_estimates.items():
        row = shared | {"parameter": name, "models": " ".join(answer.models[name])}
        row |= estimate._asdict() | _in_piconewtons(fiber.EI, estimate, partial(draws, name))
        row |= _total(fiber.EI, totals.get(name), partial(draws, name, answer.total_draws))
        quoted = ShownUnits().estimate(totals.get(name, estimate), fiber.EI)
        yield row | {"in_words": in_words(quoted)}


def _total(EI: Rigidity | None, total: Estimate | None, draws: Callable[[], Points | None]) -> Row:
    if total is None:
        return {}
    in_pN = _in_piconewtons(EI, total, draws)
    row = dict(zip(TOTAL_COLUMNS, total[:3], strict=True))
    return row | {own: in_pN[name] for name, own in _TOTAL_OF.items() if name in in_pN}


def quoted(table: pd.DataFrame) -> pd.DataFrame:
    """`answers` or `parameters` with each total in place of the shape's estimate and interval."""
    pairs = [*zip(Estimate._fields, TOTAL_COLUMNS, strict=False), *_TOTAL_OF.items()]
    return table.assign(
        **{own: table[t].where(table[t].notna(), table[own]) for own, t in pairs if t in table}
    )


def _in_piconewtons(
    EI: Rigidity | None, estimate: Estimate, draws: Callable[[], Points | None]
) -> Row:
    if EI is None or estimate.unit not in PN_UNITS:
        return {}
    row = dict(zip(PN_COLUMNS, ShownUnits().estimate(estimate, EI), strict=False))
    if EI.relative_uncertainty and (found := draws()) is not None:
        wide = ShownUnits().estimate(EI.widened(estimate, found), EI)
        row |= {"lower_with_EI_pN": wide.lower, "upper_with_EI_pN": wide.upper}
    return row


def estimate_in(row: Mapping) -> Estimate:
    """The estimate that a row of a table holds."""
    return Estimate(**{field: row[field] for field in Estimate._fields if field in row})


def in_words(estimate: Estimate) -> str:
    """The column of that name: what to quote, in plain digits, such as "at least 900 pN"."""

    def digits(number: float) -> str:
        return f"{float(f'{number:.3g}'):g}"

    if estimate.decided_by == UPPER_BOUND:
        return f"at most {digits(estimate.upper)} {estimate.unit}"
    if (bound := estimate.least_size) is not None:
        size = f"at least {digits(abs(bound))} {estimate.unit}"
        return size if bound > 0 else f"{size} in size, and negative"
    middle, lower, upper = map(digits, estimate[:3])
    interval = f" ({lower} to {upper})" if estimate.lower < estimate.upper else ""
    lead = "held at" if estimate.decided_by == "fixed" else "about"
    return f"{lead} {middle}{interval} {estimate.unit}"


def _table(rows: list[Row], before: list[str], after: list[str]) -> pd.DataFrame:
    """The columns in pN stand between the others, where any row has them. The totals come last."""
    present = {column for row in rows for column in row}
    optional = [column for column in PN_COLUMNS + EI_COLUMNS if column in present]
    totals = TOTAL_COLUMNS + [total for own, total in _TOTAL_OF.items() if own in present]
    return pd.DataFrame(rows, columns=before + optional + after + totals)


def parameter_table(rows: list[Row]) -> pd.DataFrame:
    return _table(rows, PARAMETER_COLUMNS, ["verdict"])


def answer_table(rows: list[Row]) -> pd.DataFrame:
    table = _table(rows, ANSWER_COLUMNS, ["in_words", *NEEDLE_COLUMNS, "doubts", "confirmed"])
    for name, texts in pd.DataFrame([row.get("columns", {}) for row in rows]).items():
        texts = texts.where(texts.ne(""))
        # A label such as 007 or 1.10 is no number, as it would not read the same again.
        is_numeric = texts.dropna().str.fullmatch(r"-?(0|[1-9]\d{0,14})(\.(0|\d*[1-9]))?").all()
        table[f"{name} (sheet)" if name in table else name] = (
            pd.to_numeric(texts) if is_numeric else texts
        )
    return table


def comparison_rows(fiber: FittedFiber) -> Iterator[Row]:
    for fit in fiber.fits:
        nuts = fiber.fit(fit.model)
        if nuts is None or nuts is fit:
            continue
        costs = {"rmse_um": fit.rmse_um, "nuts_rmse_um": nuts.rmse_um}
        costs |= {"seconds": fit.seconds, "nuts_seconds": nuts.seconds}
        for name, point in fit.estimates.items():
            draws = nuts.draws(name)
            if draws is None or name not in nuts.estimates or np.ptp(draws) == 0:
                continue
            own, quantile = nuts.estimates[name], float(np.mean(draws < point.estimate))
            row = {"parameter": name, "estimate": point.estimate, "quantile": quantile}
            row |= {"median": own.estimate, "lower": own.lower, "upper": own.upper}
            yield _key(fiber, fit) | row | {"unit": own.unit} | costs


def model_rows(fiber: FittedFiber) -> Iterator[Row]:
    for rank, ranking in enumerate(compare_models(fiber.fits), start=1):
        yield {"fiber": fiber.name, "group": fiber.group, "rank": rank, **ranking._asdict()}


class Line(NamedTuple):
    """A fitted curve, or a trace under the method "trace", pole first and in µm.

    Attributes:
        scale: Its size over a k-fiber's, which the lengths in the measures of shape suit.
    """

    fiber: str
    group: str
    model: str
    method: str
    points_um: Points
    scale: float


def lines_of(fiber: FittedFiber) -> Iterator[Line]:
    points = fiber.trace.from_pole(fiber.trace.points_um)
    scale = math.dist(points[0], points[-1]) / TYPICAL_CHORD_UM if fiber.is_composed else 1.0
    yield Line(fiber.name, fiber.group, "", "trace", points, scale)
    for fit in (fit for fit in fiber.fits if len(fit.curve_um)):
        yield Line(fiber.name, fiber.group, fit.model, fit.method, fit.curve_um, scale)


def shape_row(line: Line) -> Row:
    row: Row = {key: getattr(line, key) for key in ("fiber", "group", "model", "method")}
    for name, value in shape_measures(line.points_um / line.scale).items():
        row[name] = value / line.scale if name.endswith("per_um") else value * line.scale
    return row


def curve_table(lines: Iterable[Line]) -> pd.DataFrame:
    fitted = (line for line in lines if line.method != "trace")
    rows = [(c.fiber, c.model, c.method, *xy) for c in fitted for xy in c.points_um.tolist()]
    return pd.DataFrame(rows, columns=CURVE_COLUMNS)
