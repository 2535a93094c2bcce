"""Verdicts as a reader sees them. A sound best fit is `ok` in the tables, yet not to publish."""

from kfjax.inference.averaging import VERDICTS
from kfjax.results.results import Results

BEST_FIT_ONLY = "best fit only"
NO_INTERVALS = "Do not publish these best fits, which have no intervals. Add the method nuts."
PREVIEW = ("Preview.", "A quick best fit of a simple model, with no intervals. Do not quote it.")
_AFTER_OK = VERDICTS.index("ok") + 1
SHOWN_VERDICTS = (*VERDICTS[:_AFTER_OK], BEST_FIT_ONLY, *VERDICTS[_AFTER_OK:])  # the gravest last


def shown_verdicts(results: Results) -> dict[str, str]:
    """By fiber."""
    sampled = set(results.fits["fiber"][results.fits["method"].eq("nuts")])
    return {
        row.fiber: BEST_FIT_ONLY
        if row.verdict == "ok" and row.fiber not in sampled
        else row.verdict
        for row in results.answers.drop_duplicates("fiber").itertuples()
    }
