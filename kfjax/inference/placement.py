"""Putting solved fibers back into the input's axes."""

from typing import NamedTuple

import numpy as np

from kfjax.inference.distance import drawn
from kfjax.inference.result import Arrow
from kfjax.models.fiber import Fiber
from kfjax.traces.frame import Frame
from kfjax.traces.trace import Points


class Placed(NamedTuple):
    """Several fibers in the input's axes, along the first axis of each array."""

    curves: Points  # µm
    curvature: Points  # µm⁻¹
    forces: dict[str, Points]  # position (µm) and components (µm⁻²)

    @classmethod
    def of(cls, fibers: Fiber, poses: Points, frame: Frame) -> "Placed":
        """`poses` holds each fiber's pole (µm) and tilt (rad) in the trace's frame."""
        cos, sin = np.cos(poses[:, 2]), np.sin(poses[:, 2])
        turn = np.stack([cos, sin, -sin, cos], axis=1).reshape(-1, 2, 2)

        def position(points: Points) -> Points:
            return frame.to_input(points @ turn + poses[:, None, :2])

        def arrow(force: Points) -> Points:
            components = force[:, None, 2:] @ turn @ frame.axes
            return np.concatenate([position(force[:, None, :2]), components], axis=-1)[:, 0]

        points, curvature = drawn(fibers.curve)
        forces = {label: arrow(np.asarray(force)) for label, force in fibers.forces.items()}
        return cls(position(points), curvature, forces)

    def arrows(self) -> tuple[Arrow, ...]:
        """Each force's median over the fibers."""
        medians = {label: np.median(force, axis=0) for label, force in self.forces.items()}
        return tuple(Arrow(label, *force.tolist()) for label, force in medians.items())
