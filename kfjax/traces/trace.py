"""One traced fiber."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]
End = Literal["pole", "kinetochore"]


@dataclass(frozen=True)
class Image:
    """The TIFF that a fiber was traced on, its µm per pixel, and its time point (from 0)."""

    path: str
    pixel_um: float
    frame: int | None = None


@dataclass(frozen=True, eq=False)
class Trace:
    """An ordered, planar curve along one fiber. Positions are in µm, in the file's own axes.

    Attributes:
        name: The fiber's name in results and reports.
        points_um: The points, shape (n, 2), in the file's order.
        first: Which end of the fiber the first point is.
        clicks_um: The points that were placed by hand, in the same order, where they are known.
        junction_um: Where a bridging fiber joins, for the `native-junction` model.
        source: The file it was read from, or "".
        pixel_size_um: The µm per unit of that file, already applied to the points.
        image: What the report draws the fit over.
    """

    name: str
    points_um: Points
    first: End = "pole"
    clicks_um: Points | None = None
    junction_um: Points | None = None
    source: str = ""
    pixel_size_um: float | None = None
    image: Image | None = None

    def from_pole(self, points: Points) -> Points:
        """Put points that are in the file's order into pole-first order."""
        return points if self.first == "pole" else points[::-1]
