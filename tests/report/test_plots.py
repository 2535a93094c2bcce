"""What the plots draw, against the geometry of circles and the normal distribution."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.quiver import Quiver

from kfjax import report
from kfjax.errors import InputError
from tests.report.built import (
    RADIUS,
    SPREAD,
    build_fiber,
    build_fit,
    build_results,
    failed_fit,
)

# The arcs' centre in the fiber's axes, whose origin is the trace's first point.
CENTRE = (RADIUS + 0.02) * np.array([np.sin(0.6), -np.cos(0.6)])


def labelled(axes, label):
    (artist,) = [child for child in axes.get_children() if child.get_label() == label]
    return artist


@pytest.mark.parametrize("first", ["pole", "kinetochore"])
def test_picture_has_the_pole_at_the_origin_and_the_needle_pulling_outward(first):
    (axes,) = report.plot_shape(build_fiber(first=first)).axes
    trace = labelled(axes, "trace").get_xydata()
    np.testing.assert_allclose(trace[[0, -1]], [[0, 0], [2 * CENTRE[0], 0]], atol=1e-12)
    assert trace[50, 1] > 1
    assert len(labelled(axes, "clicks").get_xydata()) == 6
    (arrows,) = [child for child in axes.collections if isinstance(child, Quiver)]
    forces = np.stack([arrows.U, arrows.V], axis=-1) / arrows.V[1] * 2
    np.testing.assert_allclose(forces, [[-1.2, -1], [0, 2], [1.2, -1]], atol=1e-9)
    assert arrows.V[1] > 0
    assert axes.get_aspect() == 1


def test_key_arrow_is_as_long_as_the_force_it_names():
    (axes,) = report.plot_shape(build_fiber()).axes
    (key,) = axes.artists
    assert key.text.get_text() == "scale: 200 pN"
    assert pytest.approx(200 / 800) == key.U / key.Q.V[1]


def test_bands_hold_the_central_90_percent_of_the_shapes():
    fiber = build_fiber()
    drawn = 1 / fiber.posterior()["shapes"]["curvature"].values[:, 0]
    expected = np.quantile(drawn, [0.05, 0.95])
    assert np.ptp(expected) == pytest.approx(2 * 1.645 * SPREAD, rel=0.2)
    outline = labelled(report.plot_shape(fiber).axes[0], "90% band").get_xy()
    radii = np.linalg.norm(outline - CENTRE, axis=1)
    np.testing.assert_allclose([radii.min(), radii.max()], expected, atol=2e-3)
    band = labelled(report.plot_curvature(fiber).axes[0], "90% band").get_paths()[0].vertices
    np.testing.assert_allclose([band[:, 1].max(), band[:, 1].min()], 1 / expected, rtol=1e-3)


def test_residuals_are_positive_outside_the_arch():
    (axes,) = report.plot_residuals(build_fiber(noise={"tracing_error_um": 0.05})).axes
    np.testing.assert_allclose(labelled(axes, "walkers").get_ydata(), 0.02, atol=1e-3)
    along = labelled(axes, "clicks").get_xdata()
    np.testing.assert_allclose(along, np.linspace(0, 1.2 * (RADIUS + 0.02), 6), atol=1e-2)
    assert labelled(axes, "± tracing error").get_height() == pytest.approx(0.1)


def test_point_fits_one_deviation_off_fall_at_16_and_84_percent():
    (axes,) = report.plot_point_fits(build_fiber()).axes
    np.testing.assert_allclose(labelled(axes, "gradient").get_xdata(), 15.9, atol=2)
    np.testing.assert_allclose(labelled(axes, "walkers").get_xdata(), 84.1, atol=2)
    np.testing.assert_allclose(labelled(axes, "shooting").get_xdata(), 15.9, atol=2)


def test_pair_regions_have_the_areas_of_a_normal_distribution():
    axes = report.plot_pairs(build_fiber()).axes[0]  # F_ext and T_k, with SDs of 80 and 52 pN
    grid = np.stack(np.meshgrid(np.linspace(-4, 4, 161), np.linspace(-4, 4, 161)), -1)
    points = grid.reshape(-1, 2) * [80, 52] + [800, 520]
    for path, share in zip(axes.collections[0].get_paths(), (0.9, 0.5), strict=True):
        area = path.contains_points(points).sum() * 0.05**2
        assert area == pytest.approx(-2 * np.pi * np.log(1 - share), rel=0.1)
    np.testing.assert_allclose(labelled(axes, "walkers").get_xydata(), [[880, 572]])


def test_fixed_parameters_are_left_out_of_pairs_and_priors():
    fiber = build_fiber([build_fit("native", decided={"M_p": "fixed"})], fix={"M_p": 0.25})
    assert len(report.plot_pairs(fiber).axes) == 3
    labels = [axes.get_xlabel() for axes in report.plot_priors(fiber).axes]
    assert labels == ["T_k (pN)", "F_x (pN)", "theta_0 (rad)"]


def test_forest_sorts_within_groups_and_never_mixes_units():
    def fiber(name, group, scale, **options):
        return build_fiber([build_fit(scale=scale)], name, group, **options)

    fibers = [fiber("a", "WT", 1), fiber("b", "FCPT", 3), fiber("c", "WT", 2)]
    axes = report.plot_forest(build_results(fibers), "needle").axes[0]
    texts = sorted(axes.texts, key=lambda text: text.get_position()[1])
    assert [text.get_text() for text in texts] == ["WT", "c", "a", "FCPT", "b"]
    points = labelled(axes, "ok").get_xydata()
    assert points[np.argsort(points[:, 1]), 0].tolist() == [1600, 800, 2400]
    assert axes.get_xlabel() == "F_ext (pN)"

    fibers.append(fiber("d", "WT", 4, stiffness=None))
    axes = report.plot_forest(build_results(fibers), "needle").axes[0]
    assert sorted(labelled(axes, "ok").get_xdata()) == [2, 4, 6, 8]
    assert axes.get_xlabel() == "F_ext (1/µm²)"


@pytest.mark.parametrize("plot", [report.plot_shape, report.plot_residuals, report.plot_priors])
@pytest.mark.parametrize("p_value", [0.0, 0.5])
def test_a_plot_of_a_rejected_model_says_so(plot, p_value):
    figure = plot(build_fiber([build_fit("native", fit_p_value=p_value)]))
    assert any("model does not fit" in text.get_text() for text in figure.texts) == (p_value == 0)


def test_the_forest_of_answers_names_verdicts_and_bounds():
    fits = {
        "native": build_fit("native"),
        "rejected": build_fit(fit_p_value=0.0),
        "taut": build_fit(scale=2, decided={"F_ext": "lower bound"}),
    }
    results = build_results([build_fiber([fit], name) for name, fit in fits.items()])
    axes = report.plot_forest(results).axes[0]
    assert list(labelled(axes, "model does not fit").get_xdata()) == [800]
    assert list(labelled(axes, "at least this size").get_xdata()) == [pytest.approx(1336.8)]
    assert not len(labelled(axes, "ok").get_xdata())


@pytest.mark.parametrize(
    ("plot", "fits", "model", "cause"),
    [
        (report.plot_shape, [failed_fit()], "native", "Choose from: needle"),
        (report.plot_curvature, [failed_fit()], None, "failed"),
        (report.plot_pairs, [build_fit(method="gradient")], None, "nuts"),
        (report.plot_point_fits, [build_fit()], None, "walkers"),
        (report.plot_prior_shapes, [build_fit(sampled=False)], None, "no shapes from the prior"),
    ],
)
def test_a_plot_with_nothing_to_show_says_why(plot, fits, model, cause):
    with pytest.raises(InputError, match=cause):
        plot(build_fiber(fits), model)


def test_reports_neither_follow_nor_change_the_users_matplotlib_settings(tmp_path):
    fiber = build_fiber([build_fit(method="gradient")])
    plain = report.write_fiber_report(fiber, tmp_path).read_bytes()
    with mpl.rc_context({"axes.facecolor": "black", "svg.fonttype": "path"}):
        before = mpl.rcParams.copy()
        assert report.write_fiber_report(fiber, tmp_path).read_bytes() == plain
        assert all(mpl.rcParams[key] == before[key] for key in before if key != "backend")
