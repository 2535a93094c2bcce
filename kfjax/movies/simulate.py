"""A movie of a simulated pull: the loads rise, hold and are let go."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.imaging.rendering import render_movie
from kfjax.imaging.sample_movie import INTERVAL_S, needle_centres, staged
from kfjax.inference.simulate import Simulation, simulate
from kfjax.io.images.tiff import write_calibrated
from kfjax.io.options import PathLike
from kfjax.models.choices import get_model
from kfjax.models.filament import Filament
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Image, Plane, Points, Trace
from kfjax.traces.tracing import click_along

_RISE, _HOLD, _RELEASE = 0.1, 0.5, 0.8  # when each starts, as shares of the movie
_UNLOADED = 1e-4  # of the loads, since a needle's force is positive
_SLACK_AT_REST = 0.3  # of that under the full loads
_GROWTH = 0.05  # of a k-fiber's length, while the loads rise
_MOST_FRAMES, _MOST_PIXELS = 2000, 5e8
_PIXEL_CENTRE = 0.5  # as a table of points is read against such a TIFF


@dataclass(frozen=True, eq=False)
class SimulatedMovie:
    """A simulated pull.

    Attributes:
        trace: The fiber in the first frame, on the movie, as a user would bring it to `fit`.
        truths: Every parameter in each frame, with loads divided by EI.
        curves_um: The true curve in each frame, in the trace's axes.
        needle_channel: 2 if the movie shows a needle, and otherwise None.
    """

    trace: Trace
    truths: list[dict[str, float]]
    curves_um: list[Points]
    needle_channel: int | None


def simulate_movie(
    model: str | Filament,
    loads: Mapping[str, float],
    movie: PathLike,
    *,
    frames: int = 30,
    length_um: float = 10.0,
    chord_um: float | None = None,
    clicks: int | None = None,
    tracing_error_um: float = 0.03,
    seed: int = 0,
    name: str = "simulated",
    pixel_size: float = 0.105,
) -> SimulatedMovie:
    """Write the TIFF `movie`, in which the loads rise to the given ones, hold, and are let go.

    The fiber drifts, turns and fades, and a k-fiber grows. The other arguments are as in
    `simulate`, and describe the hold.
    """
    if not 4 <= frames <= _MOST_FRAMES:
        raise InputError(f"A movie cannot have {frames} frames. Give 4 to {_MOST_FRAMES}.")
    if not 0.02 <= pixel_size <= 0.5:
        raise InputError(f"The movie's pixel size is {pixel_size:g} µm. Give 0.02 to 0.5.")
    if 2 * frames * ((length_um + 8.0) / pixel_size) ** 2 > _MOST_PIXELS:
        raise InputError(f"{movie}: would be too large. Give fewer frames or a shorter fiber.")
    sizes = {"length_um": length_um, "chord_um": chord_um, "tracing_error_um": tracing_error_um}
    held = simulate(model, loads, clicks=clicks, **sizes)  # type: ignore[arg-type]
    chosen, chord = get_model(model), float(np.linalg.norm(held.curve_um[-1] - held.curve_um[0]))
    is_free = "free" in (chosen.filament.start, chosen.filament.end)
    growth = _GROWTH if isinstance(model, str) else 0.0

    @cache
    def shape(risen: float, share: float) -> Simulation:
        length = length_um * (1.0 - growth * (1.0 - risen))
        slack = (length_um / chord - 1.0) * (_SLACK_AT_REST + (1.0 - _SLACK_AT_REST) * share)
        own = {
            key: value * max(share, _UNLOADED) if chosen.parameters[key].is_load else value
            for key, value in loads.items()
            if is_free or key not in ("F_x", "F_y", "theta_0", "slack")
        }
        chord_now = None if is_free else length / (1.0 + slack)
        return simulate(model, own, length_um=length, chord_um=chord_now)

    time = np.linspace(0.0, 1.0, frames)
    risen = np.interp(time, [_RISE, _HOLD], [0.0, 1.0])
    shares = np.where(time < _RELEASE, risen, 0.0)
    shapes = [shape(*own) for own in zip(risen.tolist(), shares.tolist(), strict=True)]
    curves, needles = [own.curve_um for own in shapes], None
    if "s_ext" in held.truth:
        needles = needle_centres(curves, [own.truth["s_ext"] for own in shapes], shares > 0.0)
    rng = np.random.default_rng(seed)
    curves, needles = staged(curves, needles, rng)
    pixels = render_movie(curves, needles, pixel_size, rng)
    write_calibrated(Path(movie), pixels, pixel_size, INTERVAL_S)
    curves = [curve + _PIXEL_CENTRE * pixel_size for curve in curves]
    points = curves[0]
    if clicks is not None:
        points = imagej_spline(click_along(points, clicks, tracing_error_um, rng))
    image = Image(str(Path(movie).absolute()), pixel_size, _PIXEL_CENTRE, INTERVAL_S)
    trace = Trace(name, points, image=image, plane=Plane(channel=1, frame=1))
    return SimulatedMovie(trace, [s.truth for s in shapes], curves, None if needles is None else 2)
