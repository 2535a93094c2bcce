"""Plots and HTML pages, made from stored results alone. No JAX is imported.

Each plot returns a Matplotlib `Figure`, which a notebook shows. A plot of one fiber takes a
`FiberResult` and a model's name (by default the first); a plot across fibers takes `Results` and a
model's name. A plot states any verdict but `ok`, and raises `InputError` where the results hold
nothing for it.
"""

from kfjax.report.pages import study_page, track_page
from kfjax.report.pages.fiber_page import write_fiber_report
from kfjax.report.pages.index_page import write_index, write_reports
from kfjax.report.plots import (
    centre_line,
    forest_plot,
    point_fit_plots,
    posterior_plots,
    profile_plots,
    shape_plots,
)
from kfjax.report.plots.style import inline, with_verdict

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
    "plot_track",
    "write_fiber_report",
    "write_index",
    "write_reports",
]

plot_centre_line = inline(with_verdict(centre_line.plot_centre_line))
plot_curvature = inline(with_verdict(profile_plots.plot_curvature))
plot_forest = inline(forest_plot.plot_forest)
plot_groups = inline(study_page.plot_groups)
plot_pairs = inline(with_verdict(posterior_plots.plot_pairs))
plot_point_fits = inline(with_verdict(point_fit_plots.plot_point_fits))
plot_point_fits_across = inline(point_fit_plots.plot_point_fits_across)
plot_prior_shapes = inline(with_verdict(shape_plots.plot_prior_shapes))
plot_priors = inline(with_verdict(posterior_plots.plot_priors))
plot_residuals = inline(with_verdict(profile_plots.plot_residuals))
plot_shape = inline(with_verdict(shape_plots.plot_shape))
plot_track = inline(track_page.plot_track)
