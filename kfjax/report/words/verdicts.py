"""Verdicts as a reader sees them. A sound best fit is `ok` in the tables, yet not to publish."""

import pandas as pd

from kfjax.inference.averaging import VERDICTS
from kfjax.inference.result import Fit
from kfjax.results.results import FiberResult, Results

BEST_FIT_ONLY = "best fit only"
NO_INTERVALS = "Do not publish these best fits, which have no intervals. Add the method nuts."
PREVIEW = ("Preview.", "A quick best fit of a simple model, with no intervals. Do not quote it.")
_AFTER_OK = VERDICTS.index("ok") + 1
SHOWN_VERDICTS = (*VERDICTS[:_AFTER_OK], BEST_FIT_ONLY, *VERDICTS[_AFTER_OK:])  # the gravest last


def shown_verdict(fiber: FiberResult, fit: Fit | None = None) -> str:
    """On a fiber's answer, or on one of its fits."""
    verdict = fiber.answer.verdict if fit is None else fiber.verdict_on(fit)
    is_sampled = any(own.method == "nuts" for own in fiber.fits)
    return BEST_FIT_ONLY if verdict == "ok" and not is_sampled else verdict


def with_shown_verdicts(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """The same for a table with the columns `fiber` and `verdict`."""
    is_sampled = table["fiber"].isin(results.fits["fiber"][results.fits["method"].eq("nuts")])
    verdicts = table["verdict"].mask(table["verdict"].eq("ok") & ~is_sampled, BEST_FIT_ONLY)
    return table.assign(verdict=verdicts)


def fiber_verdicts(results: Results) -> pd.DataFrame:
    """The first row of each fiber in `answers`, with its verdict as shown."""
    return with_shown_verdicts(results, results.answers.drop_duplicates("fiber"))
