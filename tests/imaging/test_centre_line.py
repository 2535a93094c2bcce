"""The centre line, on pictures from the benchmarks' own renderer."""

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


@pytest.mark.parametrize("seed", range(3))
def test_the_line_is_within_a_tenth_of_a_pixel_and_blur_does_not_cut_the_bend(seed):
    shot = picture(seed)
    line = measure(shot)
    misses = signed_distances(line.points_um, shot.curve)
    assert np.sqrt(np.mean(misses**2)) < 0.01
    assert np.mean(np.abs(misses) < 3.0 * line.error_um) > 0.9
    in_bend = np.abs(np.linspace(-4.0, 4.0, len(misses))) < 0.5
    assert abs(misses[in_bend].mean()) < 0.008  # blur alone pulls it in by 0.011 to 0.025 µm


def test_a_careless_tracing_gives_the_same_line():
    shot = picture(1, crowded=True)
    careful, careless = measure(shot), measure(shot, error_um=0.1, seed=1)
    apart = signed_distances(careful.points_um, careless.points_um)[10:-10]
    assert np.sqrt(np.mean(apart**2)) < 0.005


def test_a_saturated_stretch_is_left_out_and_the_rest_is_kept():
    shot = picture()
    spot = shot.curve[150]
    line = measure(shot, np.where(near(shot, spot, 0.5), 2 * shot.pixels.max(), shot.pixels))
    distances = np.linalg.norm(line.points_um - spot, axis=1)
    assert not line.refusal
    assert not line.is_kept[distances < 0.4].any()
    assert line.is_kept[distances > 1.5].all()


def test_a_brighter_fiber_alongside_is_not_followed():
    shot = picture()
    y, x = np.indices(shot.pixels.shape) * shot.pixel_um
    beside = signed_distances(np.column_stack([x.ravel(), y.ravel()]), shot.curve[::10]) - 0.8
    other = 2.0 * np.ptp(shot.pixels) * np.exp(-0.5 * (beside.reshape(x.shape) / 0.2) ** 2)
    line = measure(shot, shot.pixels + other)
    assert np.abs(signed_distances(line.kept_um, shot.curve)).max() < 0.05


def test_an_image_that_adds_nothing_is_refused_with_its_reason():
    shot = picture()
    noise = np.random.default_rng(0).poisson(200.0, shot.pixels.shape)
    assert "dim" in measure(shot, noise).refusal
    assert "dim" in measure(shot, np.zeros_like(noise)).refusal
    clipped = np.minimum(shot.pixels, np.quantile(shot.pixels, 0.92))
    assert "saturated" in measure(shot, clipped).refusal
    assert measure(shot, aside_um=0.45).refusal
    assert measure(shot, aside_um=1.2).refusal
    assert "pixels long" in measure_centre_line(noise, shot.curve, 1.0).refusal
