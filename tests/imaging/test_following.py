"""Following fibers through movies from a simulator that shares no code with kfjax."""

import threading
import weakref
from dataclasses import replace

import numpy as np
import pytest

from kfjax.errors import Cancelled, InputError
from kfjax.imaging.following import Movie, follow
from kfjax.imaging.sample_movie import SAMPLE_LENGTH_UM, sample_curve
from kfjax.traces.axes import arc_lengths
from kfjax.traces.polyline import distances
from kfjax.traces.trace import Plane, Trace
from tests.oracles.continuum import pinned_rod
from tests.oracles.movie import pull


@pytest.fixture(scope="module")
def truth():
    return pull(1)


def traced(curves, frame, name="fiber", **fields):
    return Trace(name, curves[frame - 1], plane=Plane(frame=frame), **fields)


def followed(traces, frames, pixel_um, **options):
    return follow(traces, Movie(frames, pixel_um), measure=False, **options)


def end_errors(track, curves):
    return np.array(
        [
            np.linalg.norm(own.points_um[[0, -1]] - curves[own.plane.frame - 1][[0, -1]], axis=1)
            for own in track.traces
        ]
    )


@pytest.mark.slow
def test_a_pull_is_followed_both_ways_with_its_needle(truth):
    movie, shares = Movie(truth.pixels[:, 0], truth.pixel_um, needle=truth.pixels[:, 1]), []
    backward = Trace("fiber", truth.curves[9][::-1], "kinetochore", plane=Plane(frame=10))
    (track,) = follow([backward], movie, progress=shares.append)
    assert [own.plane.frame for own in track.traces] == list(range(1, 31))
    assert end_errors(track, truth.curves).max() < 0.3
    pairs = zip(track.traces, truth.curves, strict=True)
    assert np.median([np.median(distances(own.points_um, curve)) for own, curve in pairs]) < 0.01
    assert [index for index, own in enumerate(track.traces) if own.doubts] == [truth.blurred]
    assert "out of focus" in track.traces[truth.blurred].doubts[0].text
    needles = [own.following.needle_um for own in track.traces]
    np.testing.assert_allclose(needles, truth.needle_um, atol=0.05)
    touching = [own.needle_um is not None for own in track.traces]
    assert touching == [own["F_ext"] > 0 for own in truth.truths]
    assert shares == sorted(shares) and shares[-1] == 1.0


def test_a_correction_holds_and_two_fibers_keep_their_identities(truth):
    curves, others = truth.curves[8:15], truth.neighbours[8:15]
    shorter = [curve[50:] for curve in curves]  # it starts over a micrometre farther on
    traces = [traced(curves, 1), traced(others, 1, "other"), traced(shorter, 5, "correction")]
    fiber, other = followed(traces, truth.pixels[8:15, 0], truth.pixel_um)
    assert (fiber.name, other.name) == ("fiber", "other")
    assert [own.following.is_traced for own in fiber.traces] == [1, 0, 0, 0, 1, 0, 0]
    np.testing.assert_array_equal(fiber.traces[4].points_um, shorter[4])
    assert end_errors(fiber, shorter)[4:].max() < 0.5
    assert all("frames 1 and 5" in own.following.doubt for own in fiber.traces[1:4])
    for own, curve in zip(other.traces, others, strict=True):
        assert np.median(distances(own.points_um, curve)) < 0.1


def test_a_lost_fiber_ends_its_track_and_a_later_trace_takes_it_up(truth):
    frames, curves = truth.pixels[8:20, 0].copy(), truth.curves[8:20]
    frames[[1, 4, 5, 6, 7, 8]] = np.random.default_rng(0).poisson(300, frames.shape[1:])
    (track,) = followed([traced(curves, 1)], frames, truth.pixel_um)
    assert [bool(own.doubts) for own in track.traces] == [False, True, False, False]
    assert list(track.lost) == [5] and "lost in frame 5" in track.traces[-1].following.lost
    (track,) = followed([traced(curves, 1), traced(curves, 11)], frames, truth.pixel_um)
    assert [own.plane.frame for own in track.traces] == [1, 2, 3, 4, 10, 11, 12]


def test_an_end_that_slips_is_in_doubt_from_then_on(truth):
    frames, curves = truth.pixels[14:20, 0].astype(float), truth.curves[14:20]
    places = np.moveaxis(np.indices(frames.shape[1:])[::-1], 0, -1) * truth.pixel_um
    for frame, curve in zip(frames[3:], curves[3:], strict=True):
        frame[np.linalg.norm(places - curve[-1], axis=-1) < 1.0] = np.median(frame)
    (track,) = followed([traced(curves, 1)], frames, truth.pixel_um)
    assert ["kinetochore end" in own.following.doubt for own in track.traces] == [0, 0, 0, 1, 1, 1]


def test_a_saturated_fiber_that_wanders_through_z_keeps_its_length(truth):
    planes, curves = [0, 1, 2, 3, 4], truth.curves[15:20]
    stack = np.full((5, 5, *truth.pixels.shape[2:]), 100, np.uint16)
    top = np.quantile(truth.pixels[15:20, 0], 0.96)
    stack[range(5), planes] = np.minimum(truth.pixels[15:20, 0], top)
    (track,) = followed([traced(curves, 1)], stack, truth.pixel_um, constant_length=True)
    assert [own.plane.slice - 1 for own in track.traces] == planes
    assert end_errors(track, curves).max() < 0.5
    lengths = [arc_lengths(own.points_um)[-1] for own in track.traces[1:]]
    assert np.ptp(lengths) < 0.01 < np.ptp([arc_lengths(curve)[-1] for curve in curves])


def test_frames_are_held_a_few_at_a_time_and_a_blank_one_is_passed_over(truth):
    alive, most = [], []

    class Frames:
        def __len__(self):
            return 10

        def __getitem__(self, index):
            frame = truth.pixels[15 + index // 3, 0] * (index != 6)
            alive.append(weakref.ref(frame))
            most.append(sum(own() is not None for own in alive))
            return frame

    (track,) = follow([Trace("fiber", truth.curves[15])], Movie(Frames(), truth.pixel_um))
    assert [own.plane.frame for own in track.traces if own.doubts] == [7]
    assert len(track.traces) == 10 and max(most) <= 5


def test_it_can_be_cancelled_and_refuses_a_frame_that_the_movie_lacks(truth):
    cancel, trace = threading.Event(), traced(truth.curves, 1)
    with pytest.raises(Cancelled):
        frames = truth.pixels[:, 0]
        followed([trace], frames, truth.pixel_um, cancel=cancel, progress=lambda _: cancel.set())
    with pytest.raises(InputError, match="in frame 31, and the movie has 30"):
        followed([replace(trace, plane=Plane(frame=31))], frames, truth.pixel_um)


def test_the_sample_and_the_simulator_show_true_equilibria(truth):
    curve, loads = sample_curve(1.5), truth.truths[20]
    rod = pinned_rod(curve[-1, 0], SAMPLE_LENGTH_UM, F_ext=1.5, s_ext=SAMPLE_LENGTH_UM / 2)
    assert distances(curve, rod.curve).max() < 0.001
    chord = np.linalg.norm(truth.curves[20][-1] - truth.curves[20][0])
    pulled = {name: loads[name] for name in ("M_p", "F_ext", "s_ext")}
    rod = pinned_rod(chord, arc_lengths(truth.curves[20])[-1], **pulled)
    assert rod.truth["F_x"] == pytest.approx(loads["F_x"], abs=1e-3)
