"""What a fiber's intervals allow for, and what would follow if an assumption were broken."""

import math
from typing import NamedTuple

import numpy as np

from kfjax.inference.assumptions.priors import ASSUMPTIONS, main_priors
from kfjax.inference.result import INTERVAL, Estimate, WhatIf
from kfjax.report.words.wording import listed, number, span
from kfjax.results.results import FiberResult, Results
from kfjax.results.units import Rigidity
from kfjax.results.what_if import largest_first, main_loads, setting_of

_STATE_THEM = "For a total interval, state your own [assumptions] in a config."
_PAPER_EI = Rigidity(value=400.0, relative_uncertainty=0.0)
_LOADS_SHOWN = 2


class _Words(NamedTuple):
    """`prior` is for a methods paragraph, and takes the reach."""

    title: str
    remedy: str
    prior: str = ""


_WORDS = {
    "softening": _Words(
        "softening at the needle",
        "Nothing in one shape. Compare frames with a gentler bend, or use a calibrated needle.",
        "EI under the needle (log-uniform, from 1 down to {:g} of EI)",
    ),
    "taper": _Words(
        "uneven stiffness",
        "Count microtubules along the fiber, and state EI_profile.",
        "a taper of EI (lognormal, up to {:g}-fold either way)",
    ),
    "brightness": _Words("EI as the brightness", "Brightness only hints at EI. State EI_profile."),
    "tilt": _Words(
        "tilt",
        "Find both ends in a z-stack, and give --z-offset.",
        "tilt of the chord out of the plane (normal, up to {:g}°)",
    ),
    "roll": _Words("roll", "Trace in three dimensions.", "roll about it (normal, up to {:g}°)"),
    "pole_end": _Words(
        "the {start}'s end",
        "Label the {start}, and trace from its centre.",
        "the place of the {{start}} along the fiber (normal, up to {:g} µm either way)",
    ),
    "kinetochore_end": _Words(
        "the {end}'s end",
        "Label the {end}, and trace up to it.",
        "the place of the {{end}} (normal, up to {:g} µm either way)",
    ),
    "needle_width": _Words(
        "the needle's width",
        "Measure its contact, and give --needle-width.",
        "the length of the needle's contact (uniform, up to {:g} µm)",
    ),
    "rest_curvature": _Words(
        "curvature at rest",
        "Trace the fiber once it is cut free, and give --rest-shape.",
        "curvature at rest (normal, up to {:.0%} of a native bend, and a third of it reversed)",
    ),
    "prior": _Words("the prior", "A finer measure of the bend, or your own [priors]."),
}


class Supposition(NamedTuple):
    """One assumption, with its one or two cases, the larger move first."""

    title: str
    remedy: str
    cases: list[WhatIf]


def _named(fiber: FiberResult, text: str) -> str:
    return text.format(start=fiber.ends[0], end=fiber.ends[1])


def shown_loads(fiber: FiberResult) -> list[str]:
    return [name for name in main_loads(fiber) if fiber.answer.sensitivity(name)][:_LOADS_SHOWN]


def suppositions(fiber: FiberResult) -> list[Supposition]:
    """The one that moves the main load most comes first."""
    cases: dict[str, list[WhatIf]] = {}
    for name in shown_loads(fiber)[:1]:
        for case in largest_first(fiber, name):
            cases.setdefault(case.assumption, []).append(case)
    return [
        Supposition(_named(fiber, _WORDS[key].title), _named(fiber, _WORDS[key].remedy), own)
        for key, own in cases.items()
    ]


def _value(fiber: FiberResult, name: str, stored: float) -> str:
    factor, _ = fiber.shown_units.converted(fiber.answer.estimates[name].unit, fiber.EI)
    return number(factor * stored)


def _unit(fiber: FiberResult, name: str) -> str:
    return fiber.shown_units.converted(fiber.answer.estimates[name].unit, fiber.EI)[1]


def what_if_table(fiber: FiberResult) -> list[list[str]]:
    """Headings, the model as it is, and a row for each assumption. Its two cases share the row."""
    names, usual = shown_loads(fiber), fiber.answer.estimates
    rows = [
        ["If", *(f"{name} ({_unit(fiber, name)})" for name in names), "What would settle it"],
        ["the model holds", *(_value(fiber, name, usual[name].estimate) for name in names), ""],
    ]
    for own in suppositions(fiber):
        first, *reverse = own.cases
        row = [setting_of(first, fiber.ends), *(_value(fiber, n, first.medians[n]) for n in names)]
        for case in reverse:
            others = ["or the reverse", *(_value(fiber, n, case.medians[n]) for n in names)]
            row = [
                f"{cell}\N{NO-BREAK SPACE}({other})"
                for cell, other in zip(row, others, strict=True)
            ]
        rows.append([*row, own.remedy])
    return rows if names else []


def allowance(fiber: FiberResult) -> str:
    """What the quoted intervals allow for, and the assumption that matters most."""
    answer = fiber.answer
    if not answer.fits or answer.fits[0].method != "nuts":
        return ""
    if not answer.totals:
        return f"There is no total interval{_why_none(fiber)}"
    sentence = (
        "The estimate and its total interval allow for the assumptions that a shape cannot check."
    )
    found = [own for own in suppositions(fiber) if own.cases[0].assumption in ASSUMPTIONS]
    if not found:
        return sentence
    name, case = shown_loads(fiber)[0], found[0].cases[0]
    supposed, usual = (
        _value(fiber, name, v) for v in (case.medians[name], answer.estimates[name].estimate)
    )
    return (
        f"{sentence} The largest is {found[0].title}: if {setting_of(case, fiber.ends)}, "
        f"{name} is {supposed} {_unit(fiber, name)} and not {usual}."
    )


def run_allowance(results: Results) -> str:
    """The same for an overview of many fibers."""
    rows = results.answers.dropna(subset="lower").drop_duplicates("fiber")
    lacking = int(rows["lower_total"].isna().sum())
    total = "Estimates and 90% intervals are totals: they allow for what a shape cannot check"
    alone = "hold only if the model does, and each fiber's report says why"
    if not lacking:
        return f"{total}." if len(rows) else ""
    if lacking == len(rows):
        return f"There are no total intervals. These 90% intervals {alone}."
    return f"{total}. But {lacking} of {len(rows)} fibers have none. Their intervals {alone}."


def _why_none(fiber: FiberResult) -> str:
    ideal = "These intervals hold only if the model does: a planar rod, traced from end to end"
    fits = fiber.answer.fits
    if any("total_solved" not in fit.diagnostics for fit in fits):
        return f", as an earlier kfjax made this fit. {ideal}. Fit it again to get one."
    if any(
        not fit.total_quantiles and math.isfinite(fit.diagnostics["total_solved"]) for fit in fits
    ):
        return f", as it could not be computed: see the fit's message. {ideal}."
    if fiber.is_composed:
        return f", as a composed filament has no default assumptions. {ideal}. {_STATE_THEM}"
    return f", as its assumptions are switched off. {ideal}."


def prior_sentence(fiber: FiberResult) -> str:
    """The prior of a k-fiber's main load, in pN."""
    model = fiber.definitions[fiber.answer.fits[0].model]
    if fiber.answer.fits[0].method != "nuts" or model.layout.conventions.scales_with_chord:
        return ""
    priors = main_priors(model.parameters, model.priors(model.prior_landmarks(fiber.trace)))
    if (name := next(iter(priors), None)) is None:
        return ""
    median, lower, upper = priors[name].quantile(np.array([0.5, *INTERVAL])).tolist()
    stored = Estimate(median, lower, upper, model.parameters[name].unit)
    prior = fiber.shown_units.estimate(stored, fiber.EI or _PAPER_EI)
    scale = "" if fiber.EI else f", if EI is {_PAPER_EI.value:g} pN·µm²"
    return (
        f"The prior put {name} at about {number(prior.estimate, 2)} {prior.unit}, with 90% of it "
        f"from {span(*(float(f'{end:.2g}') for end in prior[1:3]))}{scale}."
    )


def methods_sentences(fiber: FiberResult) -> list[str]:
    if not fiber.answer.totals:
        return ["These intervals take the model's assumptions as exact."]
    reaches = {name: size for fit in fiber.answer.fits for name, size in fit.reaches.items()}
    priors = [_named(fiber, _WORDS[name].prior.format(size)) for name, size in reaches.items()]
    return [
        f"Total estimates and intervals also allow for {listed(priors)}; each limit is an end of "
        "that prior's central 90%. These departures were drawn from their priors and propagated: "
        "for each of a few hundred posterior draws, the loads of the altered rod were found that "
        "reproduce the draw's shape, by Gauss-Newton steps in the likelihood's metric with the "
        "loads' priors as a ridge, and the results were importance-weighted. "
        "EI is the geometric mean along the fiber, apart from softening."
    ]
