"""A fiber's answer in words, as the terminal, a notebook and the reports all give it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from kfjax.inference.averaging import Answer
from kfjax.inference.result import INTERVAL, UPPER_BOUND, Estimate
from kfjax.models.loads import Parameter
from kfjax.models.model import start_tension
from kfjax.report.words.assumptions import allowance, prior_sentence
from kfjax.report.words.stated import stated_sentence
from kfjax.report.words.verdicts import SHOWN_VERDICTS, fiber_verdicts, with_shown_verdicts
from kfjax.report.words.wording import MISSING, listed, number, percent, span
from kfjax.results.results import FiberResult, Results
from kfjax.results.summary import main_names
from kfjax.results.tables import estimate_in, quoted
from kfjax.results.units import PN_UNITS, in_piconewtons
from kfjax.traces.trace import Points

_REMARKS = {
    "fixed": "held fixed, not measured",
    "prior": "not determined by the trace, so do not quote it",
    "data and prior": "depends partly on the prior",
    UPPER_BOUND: "too weak to tell from zero",
    "on bound": "at the limit of the allowed range, so not a measurement",
}
_TENSIONS = {"F_x": "T_p", "T_k": "T_k"}  # whose interval tells the state of each line's end


class Statement(NamedTuple):
    """One line of the answer. Every field is text for a reader.

    The value and its intervals are the total's, where there is one. `shape_alone` is then the
    estimate and interval that take the model's assumptions as exact.
    """

    name: str
    meaning: str
    value: str
    interval: str
    with_stiffness: str
    remark: str
    shape_alone: str = ""


def interval_heading(fiber: FiberResult) -> str:
    return "total 90% interval" if fiber.answer.totals else "90% interval"


def shown(fiber: FiberResult, stored: Estimate) -> Estimate:
    """An estimate in the reader's units: a load is a force where the fiber has an EI."""
    return fiber.shown_units.estimate(stored, fiber.EI)


def value_text(estimate: Estimate, unit: str = "") -> str:
    """The number to quote: the estimate, or the bound where the shape gives no more."""
    if estimate.decided_by == UPPER_BOUND:
        return f"at most {number(estimate.upper)} {unit}".strip()
    if (bound := estimate.least_size) is None:
        return f"{number(estimate.estimate)} {unit}".strip()
    size = f"at least {number(abs(bound))} {unit}".strip()
    return size if bound > 0 else f"{size} in size, negative"


def interval_text(estimate: Estimate) -> str:
    has_interval = estimate.lower < estimate.upper and not estimate.is_bound
    return span(estimate.lower, estimate.upper) if has_interval else ""


def estimate_text(estimate: Estimate) -> str:
    interval = interval_text(estimate)
    return f"{value_text(estimate)} ({interval})" if interval else value_text(estimate)


def stiffness_text(fiber: FiberResult, stored: Estimate, draws: Points | None) -> str:
    """A load's 90% interval with the uncertainty of EI, where one was stated."""
    if draws is None or not fiber.EI or not fiber.EI.log_sd or stored.unit not in PN_UNITS:
        return ""
    widened = shown(fiber, fiber.EI.widened(stored, draws))
    return value_text(widened) if widened.is_bound else interval_text(widened)


def statements(fiber: FiberResult) -> list[Statement]:
    """The main loads of a fiber's answer, and where they act."""
    answer = fiber.answer
    parameters = {n: fiber.definitions[own[0]].parameters[n] for n, own in answer.models.items()}
    lines = []
    for name in main_names(parameters):
        stored, meaning = answer.quoted[name], parameters[name].meaning
        # A load that the model itself holds at zero is no part of the answer.
        is_chosen = name in fiber.settings[answer.models[name][0]].fix
        if name == "theta_0" or (stored.decided_by == "fixed" and not is_chosen):
            continue
        estimate, remarks = shown(fiber, stored), [_REMARKS.get(stored.decided_by, "")]
        if name in _TENSIONS and stored.decided_by not in ("fixed", "prior"):
            remarks.insert(
                0, _end_state(answer.quoted.get(_TENSIONS[name]) or _derived_tension(answer))
            )
        draws = answer.total_draws(name) if answer.totals else answer.draws(name)
        alone = shown(fiber, answer.estimates[name])
        line = Statement(
            name=name,
            meaning=meaning[0].upper() + meaning[1:],
            value=value_text(estimate, estimate.unit),
            interval="no upper limit" if estimate.least_size else interval_text(estimate),
            with_stiffness=stiffness_text(fiber, stored, draws),
            remark="; ".join(filter(None, remarks)),
            shape_alone=estimate_text(alone) if answer.totals else "",
        )
        lines.append(line)
    return lines


def basis(fiber: FiberResult) -> str:
    """The models and the stiffness on which a fiber's answer rests."""
    answer = fiber.answer
    if not answer.fits:
        return ""
    if len(answer.weights) > 1:
        shares = [f"{model} ({percent(weight)})" for model, weight in answer.weights.items()]
        sentences = [f"The answer averages the models {listed(shares)}."]
    else:
        chosen = ", which kfjax chose" if answer.fits[0].model in fiber.screened else ""
        sentences = [f"The answer is that of the model {answer.fits[0].model}{chosen}."]
    if fiber.choice == "auto" and "F_ext" not in answer.estimates and answer.verdict == "ok":
        sentences.append(
            "The shape needs no needle. If you know that one pulled, use --model pulled."
        )
    if stated := stated_sentence(fiber):
        sentences.append(stated)
    sentences += filter(None, [allowance(fiber), prior_sentence(fiber)])
    if fiber.EI is None:
        sentences.append(
            "Loads are divided by the fiber's stiffness EI, which a shape cannot reveal. "
            "For pN, state it with --ei."
        )
    else:
        doubt = fiber.EI.relative_uncertainty
        taken = f"uncertain by {percent(doubt)}" if doubt else "taken as exact"
        sentences.append(
            f"Forces are proportional to the stiffness EI, {number(fiber.EI.value)} pN·µm², "
            f"which was {taken}."
        )
    if not fiber.is_composed and not (fiber.EI and fiber.EI.relative_uncertainty):
        remedy = ": say how far you trust yours with --ei-uncertainty" if fiber.EI else ""
        sentences.append(f"EI has never been measured for a k-fiber{remedy}.")
    return " ".join(sentences)


def _end_state(tension: Estimate | None) -> str:
    """Tension or compression, where the interval of the force along the fiber says which.

    The sign of F_x does not tell, since a fiber can overhang its pole.
    """
    if tension is None or not tension.lower < tension.upper:
        return ""
    if tension.lower <= 0 <= tension.upper:
        return "this end could be under tension or compression"
    return f"this end is under {'tension' if tension.lower > 0 else 'compression'}"


def _derived_tension(answer: Answer) -> Estimate | None:
    """From the draws, for results of formats 1 and 2, which did not store it."""
    tensions, weights = [], []
    for fit in (fit for fit in answer.fits if fit.posterior is not None):
        tensions.append(start_tension(*map(fit.draws, ("F_x", "F_y", "theta_0"))))
        weights.append(np.full(len(tensions[-1]), answer.weights[fit.model] / len(tensions[-1])))
    if not tensions:
        return None
    values, shares = np.concatenate(tensions), np.concatenate(weights)
    found = np.quantile(values, (0.5, *INTERVAL), weights=shares, method="inverted_cdf")
    return Estimate(found[0], found[1], found[2], "1/µm²")


class Row(NamedTuple):
    """One fiber in an overview. `loads` are in the reader's units."""

    fiber: str
    group: str
    verdict: str
    models: list[str]
    loads: dict[str, Estimate]


class Overview(NamedTuple):
    """A run's answers, the gravest verdicts first. `loads` describes each load, in shown units."""

    rows: list[Row]
    loads: dict[str, Parameter]

    @classmethod
    def of(cls, results: Results) -> "Overview":
        parameters = run_parameters(results)
        table = shown_rows(results, results.answers)
        units = dict(zip(table["parameter"], table["unit"], strict=True))
        loads = {
            name: parameters[name]._replace(unit=units[name])
            for name in main_names(parameters)
            if name in units and parameters[name].is_load
        }
        rows = {
            row.fiber: Row(row.fiber, row.group, row.verdict, [], {})
            for row in fiber_verdicts(results).itertuples()
        }
        for found in table.to_dict("records"):
            row = rows[found["fiber"]]
            row.models[:] = max(row.models, found["models"].split(), key=len)
            if found["parameter"] in loads:
                row.loads[found["parameter"]] = estimate_in(found)
        return cls(sorted(rows.values(), key=lambda row: -SHOWN_VERDICTS.index(row.verdict)), loads)

    def table(self) -> pd.DataFrame:
        """As text, one row a fiber."""
        columns = ["fiber", "verdict", *(f"{n} ({load.unit})" for n, load in self.loads.items())]
        cells = [
            [row.fiber, row.verdict]
            + [_marked(row.loads[n]) if n in row.loads else MISSING for n in self.loads]
            for row in self.rows
        ]
        return pd.DataFrame(cells, columns=columns)


def _marked(estimate: Estimate) -> str:
    return estimate_text(estimate) + ("*" if estimate.decided_by in ("prior", "on bound") else "")


def footnote(table: pd.DataFrame) -> str:
    """For the rows of `Overview.table` that are shown."""
    is_marked = any(cell.endswith("*") for cell in table.iloc[:, 2:].to_numpy().flat)
    return "* Set by the prior or its limits, so do not quote it." if is_marked else ""


def run_parameters(results: Results) -> dict[str, Parameter]:
    return {name: p for own in results.model_parameters.values() for name, p in own.items()}


def shown_rows(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """The free parameters of `answers` or `parameters` as quoted, in pN if all have an EI."""
    rows = in_piconewtons(quoted(with_shown_verdicts(results, table[table["parameter"].notna()])))
    return results.shown_units.applied(rows[rows["decided_by"].ne("fixed")])
