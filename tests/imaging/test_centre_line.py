"""The centre line, on pictures from an independent simulator of the microscope.

A seed draws the pixel size, blur and contrast too, so what varies with them is judged over many.
"""

import numpy as np
import pytest

from kfjax.imaging.centre_line import measure_centre_line
from kfjax.traces.polyline import normals, signed_distances
from kfjax.traces.spline import imagej_spline
from kfjax.traces.tracing import click_along
from tests.oracles.microscope import photograph


def hairpin():
    """A taut fiber of 8 µm, whose curvature falls off from 1/µm under a point force."""
    arcs = np.arange(-4.0, 4.0, 0.01)
    angles = np.sign(arcs) * np.expm1(-np.abs(arcs))
    return 0.01 * np.cumsum(np.column_stack([np.cos(angles), np.sin(angles)]), axis=0)


def picture(seed=0, crowded=False):
    return photograph(hairpin(), np.random.default_rng(seed), crowded)


def measure(shot, pixels=None, error_um=0.03, aside_um=0.0, seed=0):
    traced = imagej_spline(click_along(shot.curve, 9, error_um, np.random.default_rng(seed)))
    pixels = shot.pixels if pixels is None else pixels
    return measure_centre_line(pixels, traced + aside_um * normals(traced), shot.pixel_um)


def near(shot, centre, radius_um):
    y, x = np.indices(shot.pixels.shape) * shot.pixel_um
    return np.hypot(x - centre[0], y - centre[1]) < radius_um


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_line_is_within_a_tenth_of_a_pixel_and_blur_does_not_cut_the_bend():
    misses, covered, in_bend = [], [], []
    for seed in range(8):
        shot = picture(seed)
        line = measure(shot, seed=seed)
        own = signed_distances(line.points_um, shot.curve)
        misses.extend(own / shot.pixel_um)
        covered.extend(np.abs(own) < 3.0 * line.error_um)
        in_bend.append(own[np.abs(np.linspace(-4.0, 4.0, len(own))) < 0.5].mean())
    assert rms(misses) < 0.09
    assert np.mean(covered) > 0.9
    # Blur alone pulls it in by 0.011 to 0.025 µm. This mean has a standard error of 0.0015 µm.
    assert abs(np.mean(in_bend)) < 0.008


def test_a_careless_tracing_gives_the_same_line():
    shot = picture(1, crowded=True)
    careful, careless = measure(shot), measure(shot, error_um=0.1, seed=1)
    apart = signed_distances(careful.points_um, careless.points_um)[10:-10]
    assert rms(apart) < 0.005


def test_a_saturated_stretch_is_left_out_and_the_rest_is_kept():
    shot = picture()
    spot = shot.curve[150]
    line = measure(shot, np.where(near(shot, spot, 0.5), 2 * shot.pixels.max(), shot.pixels))
    distances = np.linalg.norm(line.points_um - spot, axis=1)
    assert not line.refusal
    assert not line.is_kept[distances < 0.4].any()
    assert line.is_kept[distances > 1.5].all()


def beside_a_brighter_fiber(shot, gap_um):
    y, x = np.indices(shot.pixels.shape) * shot.pixel_um
    beside = signed_distances(np.column_stack([x.ravel(), y.ravel()]), shot.curve[::10]) - gap_um
    other = 2.0 * np.ptp(shot.pixels) * np.exp(-0.5 * (beside.reshape(x.shape) / 0.2) ** 2)
    return shot.pixels + other


def test_a_brighter_fiber_alongside_is_not_followed():
    """The most blurred fibers merge with it. They are refused, or their errors own up to it."""
    worst, covered = [], []
    for seed in range(12):
        shot = picture(seed)
        line = measure(shot, beside_a_brighter_fiber(shot, 0.8), seed=seed)
        if not line.refusal:
            misses = np.abs(signed_distances(line.kept_um, shot.curve))
            worst.append(misses.max())
            covered.extend(misses < 3.0 * line.error_um[line.is_kept])
    assert len(worst) >= 4  # three in four are measured
    assert max(worst) < 0.4  # no point is nearer to the other fiber
    assert np.median(worst) < 0.05
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("seed", range(8))
def test_a_clipped_fiber_is_refused_as_saturated(seed):
    shot = picture(seed)
    clipped = np.minimum(shot.pixels, np.quantile(shot.pixels, 0.92))
    assert "saturated" in measure(shot, clipped, seed=seed).refusal


def test_an_image_that_adds_nothing_is_refused_with_its_reason():
    shot = picture()
    noise = np.random.default_rng(0).poisson(200.0, shot.pixels.shape)
    assert "dim" in measure(shot, noise).refusal
    assert "dim" in measure(shot, np.zeros_like(noise)).refusal
    assert measure(shot, aside_um=0.45).refusal
    assert measure(shot, aside_um=1.2).refusal
    assert "pixels long" in measure_centre_line(noise, shot.curve, 1.0).refusal
