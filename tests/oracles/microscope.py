"""Pictures of known fibers, over the range of the paper's images. It shares no code with kfjax.

Light is gathered on a grid three times finer than the camera's, blurred there, and binned.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.signal import fftconvolve

_FINE = 3
_MARGIN_UM = 3.0
_STEP_UM = 0.01
_READ_NOISE, _CAMERA_OFFSET, _GAIN = 2.0, 100.0, 3.0  # photons, counts, counts a photon


class Micrograph(NamedTuple):
    """16-bit pixels, the µm a pixel, and the true curve in µm from the first pixel's centre."""

    pixels: np.ndarray
    pixel_um: float
    curve: np.ndarray


def resampled(curve: np.ndarray) -> np.ndarray:
    arcs = np.append(0.0, np.cumsum(np.hypot(*np.diff(curve, axis=0).T)))
    even = np.linspace(0.0, arcs[-1], round(arcs[-1] / _STEP_UM))
    return np.column_stack([np.interp(even, arcs, axis) for axis in curve.T])


def with_waves(curve: np.ndarray, size_um: float, rng: np.random.Generator) -> np.ndarray:
    """Add smooth waves of this root mean square: white noise blurred over 0.3 to 0.8 µm."""
    curve = resampled(curve)
    waves = _smooth_noise(len(curve), rng.uniform(0.3, 0.8), rng)
    return curve + size_um * (waves / np.sqrt(np.mean(waves**2)))[:, None] * _left(curve)


def photograph(curve: np.ndarray, rng: np.random.Generator, crowded: bool = True) -> Micrograph:
    """A fiber (µm, pole first, bulging toward +y) at any angle, in a spindle if `crowded`."""
    pixel_um = float(rng.choice([0.105, 0.0657], p=[0.75, 0.25]))
    width_um, contrast = rng.uniform(0.17, 0.25), rng.uniform(9.0, 25.0)
    curve, angle = resampled(curve), rng.uniform(0.0, 2.0 * np.pi)
    others = _neighbours(curve, rng) if crowded else []
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    corner = (curve @ turn).min(axis=0) - _MARGIN_UM - pixel_um * rng.random(2)
    placed, fine_um = curve @ turn - corner, pixel_um / _FINE
    columns, rows = _FINE * np.ceil((placed.max(axis=0) + _MARGIN_UM) / pixel_um).astype(int)

    light = np.zeros((rows, columns))
    for line, brightness in [(curve, 1.0), *others]:
        uneven = brightness * np.exp(0.2 * _smooth_noise(len(line), 0.7, rng))
        _deposit(light, (line @ turn - corner) / fine_um + (_FINE - 1) / 2, uneven)
    # A sharp core, and a halo of light from out of focus.
    reach = np.arange(-round(1.8 / fine_um), round(1.8 / fine_um) + 1) * fine_um
    squared = reach[:, None] ** 2 + reach**2
    core = np.sqrt(width_um**2 - pixel_um**2 / 12.0)
    blur = np.exp(-0.5 * squared / core**2) + 0.03 * np.exp(-0.5 * squared / 0.55**2)
    light = fftconvolve(light, blur, "same") * _STEP_UM / (np.sqrt(2.0 * np.pi) * core)
    light = light.reshape(rows // _FINE, _FINE, -1, _FINE).mean(axis=(1, 3))

    haze = gaussian_filter(rng.standard_normal(light.shape), 1.2 / pixel_um, mode="wrap")
    level = rng.uniform(0.3, 1.0)
    light += level * np.exp(0.2 * crowded * haze / haze.std())
    if crowded:
        y, x = np.indices(light.shape) * pixel_um
        pole = placed[0] + rng.normal(0.0, 0.2, 2)
        distance = np.hypot(x - pole[0], y - pole[1]) / rng.uniform(0.4, 0.7)
        light += rng.uniform(1.0, 3.0) * np.exp(-0.5 * distance**2)
    # The contrast is the ridge's height over the noise on the ridge itself.
    photons = contrast**2 * (1.0 + level) + _READ_NOISE**2 / (1.0 + level)
    counts = rng.poisson(photons * light) + rng.normal(0.0, _READ_NOISE, light.shape)
    return Micrograph(np.round(_CAMERA_OFFSET + _GAIN * counts).astype(np.uint16), pixel_um, placed)


def _neighbours(curve: np.ndarray, rng: np.random.Generator) -> list[tuple[np.ndarray, float]]:
    """Other k-fibers that fan out from the pole, a bridging fiber, and maybe one that crosses."""
    directions, along = np.gradient(curve, axis=0), np.arange(0.0, 6.0, _STEP_UM)[:, None]
    headings = np.arctan2(directions[:, 1], directions[:, 0])

    def ray(start: np.ndarray, heading: float, curvature: float = 0.0) -> np.ndarray:
        angles = heading + curvature * along
        return start + _STEP_UM * np.cumsum(np.hstack([np.cos(angles), np.sin(angles)]), axis=0)

    found = []
    for _ in range(rng.integers(1, 4)):
        heading = min(headings[0], 0.8) - rng.uniform(0.35, 1.2)
        found.append((ray(curve[0], heading, rng.uniform(-0.15, 0.0)), rng.uniform(0.4, 1.2)))
    branch = len(curve) - round(rng.uniform(1.0, 2.5) / _STEP_UM)
    bridge = ray(curve[branch], headings[branch] - rng.uniform(0.25, 0.6))
    found.append((bridge, rng.uniform(0.1, 0.4)))
    if rng.random() < 0.3:
        place = rng.integers(len(curve))
        crossing = ray(np.zeros(2), headings[place] + rng.uniform(0.5, 2.6))
        found.append((crossing - crossing.mean(axis=0) + curve[place], rng.uniform(0.3, 1.0)))
    return found


def _deposit(light: np.ndarray, points: np.ndarray, amounts: np.ndarray) -> None:
    """Share each point's light among the four cells around it."""
    for step in np.ndindex(2, 2):
        cells = np.floor(points).astype(int) + step
        shares = np.prod(1.0 - np.abs(points - cells), axis=1)
        inside = np.all((cells >= 0) & (cells < light.shape[::-1]), axis=1)
        np.add.at(light, tuple(cells[inside].T[::-1]), (shares * amounts)[inside])


def _smooth_noise(count: int, blur_um: float, rng: np.random.Generator) -> np.ndarray:
    """Of unit variance, at steps of `_STEP_UM`."""
    width = blur_um / _STEP_UM
    pad = round(4 * width)
    smooth = gaussian_filter1d(rng.standard_normal(count + 2 * pad), width)[pad:-pad]
    return smooth * np.sqrt(2.0 * np.sqrt(np.pi) * width)


def _left(curve: np.ndarray) -> np.ndarray:
    dx, dy = np.gradient(curve, axis=0).T
    return np.column_stack([-dy, dx]) / np.hypot(dx, dy)[:, None]
