"""The functions of `kfjax.report`, which are imported on first use: Matplotlib is slow to load."""

from kfjax.report.pages import track_page
from kfjax.report.pages.fiber_page import write_fiber_report as write_fiber_report
from kfjax.report.pages.index_page import write_index as write_index
from kfjax.report.pages.run_pages import write_reports as write_reports
from kfjax.report.pages.track_page import save_movie as save_movie
from kfjax.report.plots import (
    centre_line,
    forest_plot,
    point_fit_plots,
    posterior_plots,
    profile_plots,
    shape_plots,
    study_plots,
    what_if_plot,
)
from kfjax.report.plots.style import inline, with_verdict

plot_centre_line = inline(with_verdict(centre_line.plot_centre_line))
plot_curvature = inline(with_verdict(profile_plots.plot_curvature))
plot_forest = inline(forest_plot.plot_forest)
plot_groups = inline(study_plots.plot_groups)
plot_pairs = inline(with_verdict(posterior_plots.plot_pairs))
plot_point_fits = inline(with_verdict(point_fit_plots.plot_point_fits))
plot_point_fits_across = inline(point_fit_plots.plot_point_fits_across)
plot_prior_shapes = inline(with_verdict(shape_plots.plot_prior_shapes))
plot_priors = inline(with_verdict(posterior_plots.plot_priors))
plot_residuals = inline(with_verdict(profile_plots.plot_residuals))
plot_shape = inline(with_verdict(shape_plots.plot_shape))
plot_slopes = inline(study_plots.plot_slopes)
plot_track = inline(track_page.plot_track)
plot_what_if = inline(with_verdict(what_if_plot.plot_what_if))
