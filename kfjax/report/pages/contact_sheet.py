"""The index's contact sheet: each fiber's trace over a small copy of its image."""

import base64
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from kfjax.report.plots.style import thinned
from kfjax.results.fiber import TracedFiber
from kfjax.results.folder import fiber_folder
from kfjax.results.records import read_backdrop

_SIDE = 150  # pixels
_POINTS = 13


class Thumbnail(NamedTuple):
    """In the pixels of a square, with y down as in the image.

    Attributes:
        points: The trace from its pole, as SVG lists points.
        image: A data URL, or "".
        image_box: Its left, top, width and height.
    """

    points: str
    pole: tuple[int, int]
    image: str = ""
    image_box: tuple[float, ...] = ()


def thumbnail(fiber: TracedFiber, folder: Path) -> Thumbnail:
    points = fiber.trace.from_pole(fiber.trace.points_um)
    low, high = points.min(axis=0), points.max(axis=0)
    scale = _SIDE / (1.3 * (high - low).max())

    def placed(points_um: np.ndarray) -> np.ndarray:
        return 0.5 * _SIDE + scale * (points_um - 0.5 * (low + high))

    pixels = placed(points[thinned(len(points), _POINTS)]).round().astype(int).tolist()
    bare = Thumbnail(" ".join(f"{x},{y}" for x, y in pixels), (pixels[0][0], pixels[0][1]))
    if (backdrop := read_backdrop(fiber_folder(folder, fiber.folder_name))) is None:
        return bare
    left, right, bottom, top = backdrop.extent_um
    picture = Image.fromarray(backdrop.pixels[:: 1 if bottom > top else -1])
    picture.thumbnail((_SIDE, _SIDE))
    picture.save(content := io.BytesIO(), "JPEG", quality=70)
    corner, opposite = np.sort(placed(np.array([[left, top], [right, bottom]])), axis=0)
    return bare._replace(
        image=f"data:image/jpeg;base64,{base64.b64encode(content.getvalue()).decode()}",
        image_box=tuple(np.round([*corner, *(opposite - corner)], 1).tolist()),
    )
