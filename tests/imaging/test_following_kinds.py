"""Following in movies that are unlike a spindle's, and what a doubt remembers."""

import tracemalloc

import numpy as np
import pytest

from kfjax.imaging.following import Movie, follow
from kfjax.imaging.following_doubts import Suspicion
from kfjax.imaging.following_ends import EndMatch
from kfjax.imaging.measuring import ImagePlane
from kfjax.imaging.needle import find_needle
from kfjax.traces.polyline import distances
from kfjax.traces.trace import Trace

PIXEL_UM, SIZE = 0.1, 160


def arch(angle, length=10.0):
    """Its middle lies at (8, 8) µm."""
    steps = np.exp(1.0j * (0.7 + angle * np.cos(np.linspace(0.0, np.pi, 200)))) * length / 200
    places = np.cumsum(steps)
    places += 8.0 + 8.0j - places[100]
    return np.column_stack([places.real, places.imag])


def photographed(curves, width_um=0.2, height=300.0):
    frames, axis = [], PIXEL_UM * np.arange(SIZE)[:, None]
    for curve in curves:
        columns, rows = (np.exp(-0.5 * ((axis - own) / width_um) ** 2) for own in curve.T)
        light = rows @ columns.T
        frames.append(400.0 + height * light / light.max())
    return np.random.default_rng(0).poisson(frames)


def followed(curve, frames):
    return follow([Trace("fiber", curve)], Movie(frames, PIXEL_UM), measure=False)[0]


def test_a_thin_filament_is_followed_through_a_move_of_many_widths():
    curves = [arch(0.4, 13.0), arch(0.7, 13.0)]
    assert np.linalg.norm(curves[1] - curves[0], axis=1).max() > 1.0
    moved = followed(curves[0], photographed(curves, width_um=0.1)).traces[1]
    assert np.abs(moved.points_um[[0, -1]] - curves[1][[0, -1]]).max() < 0.1
    assert distances(moved.points_um, curves[1]).max() < 0.1 and not moved.doubts


def test_a_fiber_that_vanishes_into_noise_is_lost_at_little_cost():
    curves = [arch(0.5)] * 6
    frames = np.concatenate([photographed(curves[:2]), photographed(curves[2:], height=0.0)])
    tracemalloc.start()
    track = followed(curves[0], frames)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert track.lost == {3: "the fiber is not seen"} and peak < 100e6


def test_a_trace_on_a_dark_fiber_is_not_followed():
    track = followed(arch(0.5), photographed([arch(0.5)] * 3, height=-300.0))
    assert len(track.traces) == 1 and "no bright fiber" in track.lost[2]


@pytest.mark.parametrize("heading", [-0.9, 1.8])  # away from the fiber, and over it
def test_a_needle_with_a_shaft_is_placed_at_its_tip(heading):
    tip = np.array([8.0, 8.0]) + 0.5 * np.array([np.sin(0.7), -np.cos(0.7)])
    shaft = tip + np.linspace(0.0, 12.0, 200)[:, None] * [np.cos(heading), np.sin(heading)]
    place, error = find_needle(ImagePlane(photographed([shaft], 0.35), PIXEL_UM), arch(0.5))
    assert np.linalg.norm(place - tip) < 1.5 * error < 0.5


def doubted(outward, growth, rival):
    """Frame by frame, for a last end that moves so many widths against the flow."""
    still, suspicion, doubts = EndMatch(1.0, -9.0, 0.2, np.zeros(2), 0.0), Suspicion(), []
    for move, change in zip(outward, growth, strict=True):
        ends = [still, still._replace(likeness=0.97, rival=rival, outward=move)]
        suspicion = suspicion.after(ends, length=50.0, growth=change, jump=0.0)
        doubts.append(suspicion.doubt(ends, unseen=0.0))
    assert all("{last} end may have slipped" in own for own in doubts if own)
    return [int(bool(own)) for own in doubts]


def test_an_unclear_end_that_creeps_is_doubted_but_not_a_clear_tip_that_grows():
    assert doubted([0.5] * 5, [0.5] * 5, rival=-1.0) == [0, 0, 0, 1, 1]
    assert doubted([0.5] * 5, [0.5] * 5, rival=-8.0) == [0, 0, 0, 0, 0]


def test_a_leap_is_doubted_until_it_is_undone_unless_only_the_flow_leapt():
    leaps = [0.0, -4.0, 0.0, 0.0, 4.0, 0.0]
    assert doubted(leaps, leaps, rival=-8.0) == [0, 1, 1, 1, 0, 0]
    assert doubted(leaps, [0.0] * 6, rival=-8.0) == [0, 0, 0, 0, 0, 0]
