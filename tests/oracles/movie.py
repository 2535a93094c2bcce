"""Movies of a needle pull with their truth. It shares no code with kfjax.

The force rises, holds and is let go. The fiber grows by about 1 µm while its speckles flow to the
pole, which lies 0.9 µm past the traced end. The spindle drifts and turns, the stage jumps twice,
the light fades, one frame is out of focus, and neighbours, a sister and a bridging fiber move too.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi
from scipy.integrate import solve_bvp
from scipy.ndimage import gaussian_filter1d

INTERVAL_S = 5.0
NEEDLE_RADIUS_UM = 0.5
_POLE_GAP_UM, _MARGIN_UM, _STEP_UM = 0.9, 4.0, 0.08
_READ_NOISE, _CAMERA_OFFSET, _GAIN = 2.0, 100.0, 3.0  # photons, counts, counts a photon


class Pull(NamedTuple):
    """Places are in µm from the first pixel's centre, and indices count from 0.

    Attributes:
        pixels: Of shape (frame, channel, y, x). The second channel shows the needle.
        curves: The true fiber in each frame, pole first.
        truths: Its loads over EI.
        needle_um: The needle's centre, which touches the fiber where `F_ext` is positive.
        blurred: The frame that is out of focus.
        clicks: Eight along the first frame's fiber, each off by 0.03 µm.
        neighbours: In each frame, another k-fiber of the same pole.
    """

    pixels: np.ndarray
    pixel_um: float
    interval_s: float
    curves: list[np.ndarray]
    truths: list[dict[str, float]]
    needle_um: np.ndarray
    blurred: int
    clicks: np.ndarray
    neighbours: list[np.ndarray]

    def save(self, folder: Path) -> tuple[Path, Path]:
        """Write `fiber.roi` and `pull.tif`, as Fiji would."""
        stated = {"axes": "TCYX", "unit": "um", "finterval": self.interval_s}
        movie, per_um = folder / "pull.tif", (1.0 / self.pixel_um,) * 2
        tifffile.imwrite(movie, self.pixels, imagej=True, resolution=per_um, metadata=stated)
        roi = ImagejRoi.frompoints(self.clicks / self.pixel_um, name="fiber")
        roi.roitype, roi.version = ROI_TYPE.POLYLINE, 228
        roi.c_position = roi.z_position = roi.t_position = 1
        roi.options |= ROI_OPTIONS.SPLINE_FIT
        (folder / "fiber.roi").write_bytes(roi.tobytes())
        return folder / "fiber.roi", movie


def mechanics(seed: int, frames: int = 30) -> tuple[list[np.ndarray], list[dict[str, float]]]:
    """Each frame's curve in the fiber's own axes (µm), and its loads over EI."""
    rng = np.random.default_rng([seed, 0])
    time = np.linspace(0.0, 1.0, frames)
    pulled = np.clip((time - 0.1) / 0.4, 0.0, 1.0)
    held = pulled * (time < 0.8)
    lengths = rng.uniform(8.5, 11.0) + rng.uniform(0.7, 1.3) * np.clip(time / 0.8, 0.0, 1.0)
    slacks = rng.uniform(0.02, 0.05) + rng.uniform(0.1, 0.2) * (0.6 * pulled + 0.4 * held)
    peak, place, moment = rng.uniform(0.6, 1.6), rng.uniform(0.4, 0.65), rng.uniform(0.0, 0.15)
    curves, truths, solved, force = [], [], None, 0.0
    for length, slack, share in zip(lengths, slacks, held, strict=True):
        s_ext, chord, steps = place * lengths[0], length / (1.0 + slack), 1
        steps += int(abs(peak * share - force) / 0.15)
        for force in np.linspace(force, peak * share, steps + 1)[1:]:  # noqa: B020
            solved = _rod(chord, length, moment * (1.0 + share), force, s_ext, solved)
        x, y, theta, _ = solved.sol(np.linspace(0.0, 1.0, 201)).reshape(4, 2, -1)
        curves.append(np.column_stack([np.append(v[0, :-1], v[1]) for v in (x, y)]))
        truth = {"F_x": solved.p[0], "F_y": solved.p[1], "M_p": moment * (1.0 + share), "M_k": 0.0}
        truth |= {"theta_0": theta[0, 0], "F_ext": force, "s_ext": s_ext, "x_ext": x[0, -1]}
        truths.append({name: float(value) for name, value in truth.items()})
    return curves, truths


def _rod(chord, length, moment, force, s_ext, last):
    """A pinned elastica in two stretches, with a force normal to it where they meet."""
    mesh, spans = np.linspace(0.0, 1.0, 25), np.array([[s_ext], [length - s_ext]])
    if last is None:
        arcs, slope = [[0.0], [s_ext]] + spans * mesh, 2.0 * np.sqrt(1.0 - chord / length)
        wave, k = np.sin(np.pi * arcs / length), np.pi / length
        state = np.concatenate([arcs, slope / k * wave, slope * np.cos(k * arcs), slope * k * wave])
        unknowns = np.array([k**2, 0.0, 0.0])  # the pole's force, and the angle at the needle
    else:
        state, unknowns = last.sol(mesh), last.p

    def slopes(_, state, p):
        theta, needle = state[4:6], force * np.array([-np.sin(p[2]), np.cos(p[2])])
        f_x, f_y = np.array([p[:2], p[:2] + needle]).T[..., None]
        shear = f_x * np.sin(theta) - f_y * np.cos(theta)
        return np.vstack([spans * v for v in (np.cos(theta), np.sin(theta), -state[6:], shear)])

    def ends(first, last, p):
        pins = [first[0], first[2], first[6] - moment, last[1] - chord, last[3], last[7]]
        return np.concatenate([pins, last[::2] - first[1::2], [last[4] - p[2]]])

    solved = solve_bvp(slopes, ends, mesh, state, unknowns, tol=1e-5)
    assert solved.success, solved.message
    return solved


def pull(seed: int, frames: int = 30, dim: bool = False, curves: list | None = None) -> Pull:
    """`dim` gives a tenth of the photons and brighter neighbours. `curves` replace the true ones
    in the picture, as to add a misfit to those of `mechanics`."""
    exact, truths = mechanics(seed, frames)
    curves, rng = exact if curves is None else curves, np.random.default_rng([seed, 1])
    pixel_um = float(rng.choice([0.105, 0.0657], p=[0.75, 0.25]))
    width, time = rng.uniform(0.15, 0.23), np.linspace(0.0, 1.0, frames)
    angles = rng.uniform(0.0, 2.0 * np.pi) + rng.normal(0.0, 0.15) * time
    places = rng.normal(0.0, 1.0, 2) * time[:, None] + rng.normal(0.0, 0.02, (frames, 2))
    for jump in rng.integers(1, frames, 2):
        places[jump:] += rng.uniform(0.5, 1.0) * _heading(rng.uniform(0.0, 2.0 * np.pi))
    turns = [np.array([_heading(a), _heading(a + np.pi / 2)]) for a in angles]
    everywhere = np.vstack([c @ t + p for c, t, p in zip(curves, turns, places, strict=True)])
    places += _MARGIN_UM - everywhere.min(axis=0)
    x, y = (np.arange(0.0, e + 2 * _MARGIN_UM, pixel_um) for e in np.ptp(everywhere, axis=0))

    def spots(centres, heights, sigma):
        rows = np.exp(-0.5 * np.minimum(((y[:, None] - centres[:, 1]) / sigma) ** 2, 60.0))
        columns = np.exp(-0.5 * np.minimum(((x - centres[:, :1]) / sigma) ** 2, 60.0))
        return rows * heights @ columns

    spindle, needles = _Spindle(rng, 1.8 if dim else 1.0), _needle(exact, truths)
    level, fading, pole = rng.uniform(0.3, 1.0), rng.uniform(0.3, 0.8), rng.uniform(1.5, 3.0)
    photons = rng.uniform(12.0, 25.0) ** 2 * (1.0 + level) * (0.1 if dim else 1.0)
    haze, blurred = rng.uniform([0, -5], [10, 1], (12, 2)), int(rng.integers(2, max(frames, 3)))
    pixels = np.empty((frames, 2, len(y), len(x)), np.uint16)
    placed, neighbours = [], []
    for index, (curve, turn, place) in enumerate(zip(curves, turns, places, strict=True)):
        lines, heights = spindle.at(curve, time[index])
        points, sigma = np.vstack(lines) @ turn + place, width * (2.2 if index == blurred else 1.0)
        heights = heights * _STEP_UM * width / (np.sqrt(2.0 * np.pi) * sigma**2)
        light = spots(points, heights, sigma) + spots(points[::4], 0.12 * heights[::4], 3 * sigma)
        light += spots(points[:1], pole, np.hypot(0.45, sigma))
        light += level * (0.7 + spots(haze @ turn + place, 0.15, 1.8))
        needles[index] = needles[index] @ turn + place
        needle = 0.2 + 0.03 * light + spots(needles[[index]], 1.5, np.hypot(0.35, sigma))
        counts = rng.poisson(photons * np.exp(-fading * time[index]) * np.stack([light, needle]))
        counts = counts + rng.normal(0.0, _READ_NOISE, counts.shape)
        pixels[index] = np.round(_CAMERA_OFFSET + _GAIN * counts)
        placed.append(curve @ turn + place)
        neighbours.append(lines[1][round(_POLE_GAP_UM / _STEP_UM) :] @ turn + place)
    clicks = _along(placed[0], np.linspace(0.0, _arcs(placed[0])[-1], 8))
    clicks += rng.normal(0.0, 0.03, clicks.shape)
    return Pull(pixels, pixel_um, INTERVAL_S, placed, truths, needles, blurred, clicks, neighbours)


class _Spindle:
    """The fiber and all that moves beside it, in the fiber's own axes."""

    def __init__(self, rng, glare):
        count = rng.integers(2, 5)
        self.headings = -np.cumsum(rng.uniform(0.2, 0.4, count)) + 0.15
        self.sway, self.lengths = rng.normal(0.0, 0.06, count), rng.uniform(7.0, 10.0, count)
        self.brightness = [1.0, *(glare * rng.uniform(0.4, 1.1, count))]
        self.brightness += [rng.uniform(0.7, 1.2), glare * rng.uniform(0.1, 0.35)]
        self.gap, self.branch = rng.uniform(0.8, 1.3), rng.uniform(1.0, 2.5)
        self.flux, self.phase = rng.uniform(0.0, 1.0), rng.uniform(0.0, 2.0 * np.pi)
        speckles = gaussian_filter1d(rng.standard_normal((count + 3, 400)), 0.6 / _STEP_UM)
        self.speckles = np.exp(0.15 * speckles / speckles.std())

    def at(self, curve, time):
        """Each line's points at equal steps, and the brightness of all those points."""

        def ray(start, heading, length, curvature=0.0):
            headings = heading + curvature * np.arange(0.0, length, _STEP_UM)
            return start + _STEP_UM * np.cumsum(_heading(headings).T, axis=0)

        first, last = (np.arctan2(*(b - a)[::-1]) for a, b in (curve[:2], curve[-2:]))
        whole = np.vstack([curve[0] - _POLE_GAP_UM * _heading(first), curve])
        length = _arcs(whole)[-1]
        lines = [_along(whole, np.arange(length - _STEP_UM / 2, 0.0, -_STEP_UM)[::-1])]
        for heading, sway, reach in zip(self.headings, self.sway, self.lengths, strict=True):
            lines.append(ray(whole[0], heading + sway * np.sin(5.0 * time), reach, -0.03))
        gap = self.gap + 0.2 * np.sin(9.0 * time + self.phase)
        lines.append(ray(curve[-1] + gap * _heading(0.5 * last), 0.4 * last, 5.0))
        lines.append(ray(_along(whole, [length - self.branch])[0], last - 0.3, 5.0, 0.1))
        heights = [
            own * np.interp(np.arange(len(line)) + self.flux * time / _STEP_UM, range(400), uneven)
            for line, own, uneven in zip(lines, self.brightness, self.speckles, strict=True)
        ]
        return lines, np.concatenate(heights)


def _needle(curves, truths):
    """Inside the bend: it comes up to the fiber, presses on it, and backs away."""
    pressing = np.flatnonzero([truth["F_ext"] > 0 for truth in truths])
    centres = []
    for index, (curve, truth) in enumerate(zip(curves, truths, strict=True)):
        before, touched = _along(curve, [truth["s_ext"] - 0.01, truth["s_ext"]])
        dx, dy = (touched - before) / 0.01
        away = 0.0 if index in pressing else min(0.7 + 0.3 * np.abs(pressing - index).min(), 2.5)
        centres.append(touched + (NEEDLE_RADIUS_UM + away) * np.array([dy, -dx]))
    return np.array(centres)


def _heading(angle):
    return np.array([np.cos(angle), np.sin(angle)])


def _arcs(curve):
    return np.append(0.0, np.cumsum(np.hypot(*np.diff(curve, axis=0).T)))


def _along(curve, arcs):
    return np.column_stack([np.interp(arcs, _arcs(curve), axis) for axis in curve.T])
