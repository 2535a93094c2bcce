"""Plots and HTML pages, made from stored results alone. No JAX is imported.

Each plot returns a Matplotlib `Figure`. A plot of one fiber takes a `FiberResult` and a model's
name (by default the first); a plot across fibers takes `Results` and a model's name. A plot
raises `InputError` where the results hold nothing for it.
"""

from kfjax.report.fiber_page import write_fiber_report
from kfjax.report.forest_plot import plot_forest
from kfjax.report.index_page import write_index
from kfjax.report.point_fit_plots import plot_point_fits, plot_point_fits_across
from kfjax.report.posterior_plots import plot_pairs, plot_priors
from kfjax.report.profile_plots import plot_curvature, plot_residuals
from kfjax.report.reports import write_reports
from kfjax.report.shape_plots import plot_prior_shapes, plot_shape

__all__ = [
    "plot_curvature",
    "plot_forest",
    "plot_pairs",
    "plot_point_fits",
    "plot_point_fits_across",
    "plot_prior_shapes",
    "plot_priors",
    "plot_residuals",
    "plot_shape",
    "write_fiber_report",
    "write_index",
    "write_reports",
]
