"""Whether a fit can be used. The fiber's page and the index judge by the same rule."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from kfjax.inference.result import POOR_FIT_P_VALUE

FAILED, MISFIT, UNRELIABLE = "failed", "model does not fit", "unreliable"
FLAGS = (FAILED, MISFIT, UNRELIABLE)  # the gravest first


class Check(NamedTuple):
    """A verdict in words. `level` is "good", "note", "warning" or "bad"."""

    level: str
    title: str
    text: str


def flags_of(statuses: Iterable[str], p_values: Iterable[float]) -> list[str]:
    """What is wrong with one model of one fiber, given each method's status and fit p-value."""
    found = set(statuses)
    if any(p_value < POOR_FIT_P_VALUE for p_value in p_values):
        found.add(MISFIT)
    return [flag for flag in FLAGS if flag in found]


def flag_table(fits: pd.DataFrame) -> dict[tuple[str, str], list[str]]:
    """The flags of each fiber and model in a table like `fits.csv`."""
    outcomes: dict[tuple[str, str], list[tuple[str, float]]] = {}
    for fiber, model, status, p_value in fits[["fiber", "model", "status", "fit_p_value"]].values:
        outcomes.setdefault((fiber, model), []).append((status, p_value))
    return {key: flags_of(*zip(*pairs, strict=True)) for key, pairs in outcomes.items()}
