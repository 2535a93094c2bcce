"""Fibers that break the model's assumptions, and what an image shows of them. No code of kfjax."""

from typing import NamedTuple

import numpy as np

from tests.oracles.continuum import Continuum, pinned_rod


class Departures(NamedTuple):
    """In the units of the config's section [assumptions]. A positive end is traced short."""

    softening: float = 1.0
    taper: float = 1.0
    tilt: float = 0.0
    roll: float = 0.0
    pole_end: float = 0.0
    kinetochore_end: float = 0.0
    needle_width: float = 0.0
    rest_curvature: float = 0.0

    def solve(self, chord: float, length: float, M_p: float = 0.0, **loads) -> Continuum | None:
        """As `pinned_rod`, with `T_k` among the truths. EI is the geometric mean of a linear taper.

        A native fiber bears only that part of `M_p` which its rest curvature leaves.
        """
        needle, loaded = loads.get("s_ext"), 1.0 - self.rest_curvature
        mean = np.exp(np.log(np.linspace(self.taper, 1.0, 1001)).mean())

        def stiffness(s: np.ndarray) -> np.ndarray:
            tapered = (self.taper + (1.0 - self.taper) * s / length) / mean
            if needle is None:  # M = B (κ - κ0), and κ0 is a share of κ
                return loaded * tapered
            inside = 0.5 * (np.tanh((s - needle + 0.6) / 0.05) - np.tanh((s - needle - 0.6) / 0.05))
            return tapered * (1.0 - (1.0 - self.softening) * inside)

        if needle is None:
            fiber = pinned_rod(chord, length, loaded * M_p, stiffness=stiffness)
        else:
            native = 0.2 * self.rest_curvature
            loads["rest_curvature"] = lambda s: native * np.cos(0.5 * np.pi * s / length)
            loads["needle_width"] = self.needle_width
            fiber = pinned_rod(chord, length, M_p, stiffness=stiffness, **loads)
        if fiber is not None:
            truth, last = fiber.truth, fiber.angles[-1]
            along = truth["F_x"] * np.cos(last) + (truth["F_y"] - truth.get("F_c", 0)) * np.sin(
                last
            )
            truth["T_k"] = -along - truth.get("F_ext", 0) * np.sin(
                last - truth.get("needle_angle", 0)
            )
        return fiber

    def projected(self, curve: np.ndarray) -> np.ndarray:
        """From the fiber's own axes into the focal plane."""
        tilt, roll = np.radians([self.tilt, self.roll])
        x, y, z = curve[:, 0], curve[:, 1] * np.cos(roll), curve[:, 1] * np.sin(roll)
        return np.column_stack([x * np.cos(tilt) - z * np.sin(tilt), y])

    def traced(self, curve: np.ndarray) -> np.ndarray:
        """The part of a curve that is traced. Past an end, the trace runs straight on."""
        outward = curve[[0, -1]] - curve[[1, -2]]
        beyond = curve[[0, -1]] + 5.0 * outward / np.linalg.norm(outward, axis=1, keepdims=True)
        longer = np.vstack([beyond[0], curve, beyond[1]])
        arcs = np.append(0.0, np.cumsum(np.hypot(*np.diff(longer, axis=0).T)))
        places = np.linspace(arcs[1] + self.pole_end, arcs[-2] - self.kinetochore_end, 600)
        return np.column_stack([np.interp(places, arcs, axis) for axis in longer.T])
