"""Plots and HTML pages, made from stored results alone. No JAX is imported.

Each plot returns a Matplotlib `Figure`, which a notebook shows. A plot of one fiber takes a
`FiberResult` and a model's name (by default the first); a plot across fibers takes `Results` and a
model's name. A plot states any verdict but `ok`, and raises `InputError` where the results hold
nothing for it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kfjax.report._public import *  # noqa: F403

# ruff: noqa: F405
__all__ = [
    "plot_centre_line",
    "plot_curvature",
    "plot_forest",
    "plot_groups",
    "plot_pairs",
    "plot_point_fits",
    "plot_point_fits_across",
    "plot_prior_shapes",
    "plot_priors",
    "plot_residuals",
    "plot_shape",
    "plot_slopes",
    "plot_track",
    "plot_what_if",
    "save_movie",
    "write_fiber_report",
    "write_index",
    "write_reports",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'kfjax.report' has no attribute {name!r}")
    return getattr(import_module("kfjax.report._public"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
