"""Curves that should not be fitted, made from sound ones (µm, pole first, chord along +x)."""

import numpy as np

from tests.oracles.microscope import resampled


def kink(rng: np.random.Generator) -> np.ndarray:
    """Two straight arms that meet at 20 to 40°."""
    turn, length, share = np.radians(rng.uniform(20, 40)), rng.uniform(6, 10), rng.uniform(0.3, 0.7)
    corner = share * length * np.array([np.cos(turn / 2), np.sin(turn / 2)])
    end = corner + (1 - share) * length * np.array([np.cos(turn / 2), -np.sin(turn / 2)])
    return resampled(np.array([[0.0, 0.0], corner, end]))


def jump(curve: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """It crosses, within 0.3 to 1.5 µm, to a neighbour that runs 0.5 to 0.8 µm away."""
    curve = resampled(curve)
    arcs = np.append(0.0, np.cumsum(np.hypot(*np.diff(curve, axis=0).T)))
    place = round(rng.uniform(0.3, 0.7) * len(curve))
    crossed = np.clip((arcs - arcs[place]) / rng.uniform(0.3, 1.5), -0.5, 0.5)
    dx, dy = (curve[place + 1] - curve[place]) / (arcs[place + 1] - arcs[place])
    gap = rng.choice([-1, 1]) * rng.uniform(0.5, 0.8)
    return resampled(curve + np.outer(0.5 + 0.5 * np.sin(np.pi * crossed), [-gap * dy, gap * dx]))


def sisters(one: np.ndarray, other: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """From pole to pole, over up to 2 µm between the kinetochores.

    Their chords are in line, or their ends are, or they lie anywhere between.
    """
    halves, alignment = [], rng.random()
    for curve in (one, other):
        points = (curve - curve[-1]) @ [1, 1j]
        halves.append(points * np.exp(-1j * alignment * np.angle(-points[-10])))
    joined = np.concatenate([halves[0], rng.uniform(0.1, 2.0) - halves[1][::-1].conj()])
    return resampled(np.column_stack([joined.real, joined.imag]))


def s_shape(rng: np.random.Generator) -> np.ndarray:
    """One whole wave, 0.3 to 1 µm high."""
    x = np.linspace(0.0, rng.uniform(6, 10), 400)
    return np.column_stack([x, rng.uniform(0.3, 1.0) * np.sin(2 * np.pi * x / x[-1])])
