from dataclasses import replace

import numpy as np
import pytest

from kfjax.imaging.checks import checked
from kfjax.imaging.measuring import ImagePlane, measured
from kfjax.traces.polyline import signed_distances
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Doubt, Trace
from kfjax.traces.tracing import click_along
from tests.oracles import mistakes
from tests.oracles.continuum import pinned_rod
from tests.oracles.microscope import photograph

NATIVE = pinned_rod(6.5, 6.7, M_p=0.22).curve


def clicked(curve, rng, count=9, error=0.03):
    clicks = click_along(curve, count, error, rng)
    return Trace("fiber", imagej_spline(clicks), clicks_um=clicks)


def causes(trace, *plane, **options):
    return [doubt.cause for doubt in checked(trace, *plane, **options).doubts]


def pictured(seed, curve=NATIVE):
    rng = np.random.default_rng(seed)
    picture = photograph(curve, rng)
    plane = ImagePlane(picture.pixels[None].astype(float), picture.pixel_um)
    return clicked(picture.curve, rng), plane, picture.curve


def spot(plane, place):
    y, x = np.indices(plane.channels.shape[1:]) * plane.pixel_um
    return np.ptp(plane.channels) * np.exp(-0.5 * (np.hypot(x - place[0], y - place[1]) / 0.5) ** 2)


@pytest.mark.parametrize(
    ("cause", "mistake"),
    [
        ("kink", mistakes.kink),
        ("S-shape", mistakes.s_shape),
        ("jump", lambda rng: mistakes.jump(NATIVE, rng)),
        ("two fibers", lambda rng: mistakes.sisters(NATIVE, NATIVE, rng)),
        ("wrong end", lambda rng: pinned_rod(6.5, 6.9, M_p=0.45).curve[::-1]),
    ],
)
def test_a_mistake_is_named_from_its_shape(cause, mistake):
    rng = np.random.default_rng(0)
    assert sum(causes(clicked(mistake(rng), rng)) == [cause] for _ in range(8)) >= 6


def test_sound_fibers_pass_with_careless_clicks():
    rng = np.random.default_rng(0)
    curves = [NATIVE, pinned_rod(7.0, 9.0, F_ext=2.5, s_ext=3.5).curve]
    traces = [clicked(curve, rng, n, 0.06) for curve in curves * 2 for n in range(3, 13)]
    assert sum(bool(causes(trace)) for trace in traces) <= 2


def test_a_kink_has_its_place_and_needs_no_doubt_where_a_needle_is_known():
    kink = Trace("kink", np.array([[x, 1.2 - 0.3 * abs(x - 4.0)] for x in np.linspace(0, 8, 200)]))
    (doubt,) = checked(kink).doubts
    assert doubt.place_um == pytest.approx((4.0, 1.2), abs=0.3) and "--model pulled" in doubt.text
    assert not causes(kink, infers_needle=False)
    assert not causes(replace(kink, needle_um=np.array([4.0, 1.2])))


def test_the_image_shows_the_pole_in_the_fibers_own_channel():
    trace, plane, curve = pictured(1)
    plane = plane._replace(channels=np.stack([5 * spot(plane, curve[-1]), plane.channels[0]]))
    assert not causes(trace, plane)
    (doubt,) = checked(replace(trace, first="kinetochore"), plane).doubts
    assert doubt.cause == "wrong end" and "--first pole" in doubt.text
    assert doubt.place_um == pytest.approx(curve[0], abs=0.15)


def test_an_image_of_nothing_raises_no_doubt():
    trace, plane, _ = pictured(2)
    noise = np.random.default_rng(0).poisson(100, (10, *plane.channels.shape))
    for pixels in (*noise, 0 * noise[0], np.nan * noise[0], noise[0][:, :1, :1]):
        assert not causes(trace, plane._replace(channels=pixels))


def test_a_second_pole_and_glare_are_seen():
    trace, plane, curve = pictured(3)
    for cause, place in (("two fibers", curve[-1]), ("glare", curve[len(curve) // 2])):
        lit = plane._replace(channels=plane.channels + 2 * spot(plane, place))
        assert causes(trace, lit) == [cause]


def test_a_centre_line_beside_the_trace_is_doubted():
    trace, plane, _ = pictured(4)
    trace = measured(trace, plane)
    assert not causes(trace, plane)
    (x, y), line = trace.points_um[-1] - trace.points_um[0], trace.centre_line
    moved = replace(line, points_um=line.points_um + 0.35 * np.array([-y, x]) / np.hypot(x, y))
    assert causes(replace(trace, centre_line=moved), plane) == ["beside the trace"]


def test_a_new_check_replaces_its_own_doubts_and_keeps_others():
    doubts = (Doubt("following", "Blurred."), Doubt("jump", "Mended since."))
    assert causes(Trace("fiber", NATIVE, doubts=doubts)) == ["following"]


def test_neighbours_do_not_draw_the_centre_line_inward_at_the_pole():
    misses = []
    for trace, plane, curve in map(pictured, range(10, 18)):
        misses.append(signed_distances(measured(trace, plane).centre_line.points_um[:3], curve))
    assert abs(np.mean(misses)) < 0.03


def test_most_jumps_on_a_pulled_fibers_arm_are_found():
    rng = np.random.default_rng(0)
    curve = pinned_rod(8.0, 10.0, F_ext=2.5, s_ext=7.0).curve
    jumped = [clicked(mistakes.jump(curve, rng), rng, count=12) for _ in range(20)]
    assert sum(causes(trace) == ["jump"] for trace in jumped) >= 14


@pytest.mark.parametrize(("degrees", "share"), [(60, 0.5), (30, 0.2), (30, 0.8)])
def test_a_kink_may_be_sharp_or_near_an_end(degrees, share):
    along = np.linspace(-share, 1 - share, 300) * 8.0
    points = along * np.exp(-1j * np.radians(degrees) * (along > 0))
    assert causes(Trace("kink", np.column_stack([points.real, points.imag]))) == ["kink"]
