"""Intensities under ImageJ's selections. A pixel's centre lies at (column + 0.5, row + 0.5)."""

import numpy as np
from matplotlib.path import Path as Polygon
from roifile import ROI_SUBTYPE, ROI_TYPE, ImagejRoi
from scipy.ndimage import map_coordinates

from kfjax.errors import InputError
from kfjax.prc1.binding import Values

_OUTLINES = (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED)


def region_means(image: Values, roi: ImagejRoi) -> Values:
    """Each channel's mean over the pixels whose centres lie in an area selection."""
    if roi.composite or roi.roitype not in (ROI_TYPE.RECT, ROI_TYPE.OVAL, *_OUTLINES):
        raise InputError(f"ROI {roi.name!r} is no simple area. Draw a rectangle, oval or polygon.")
    _check_inside(image, roi, np.array([[roi.left, roi.top], [roi.right, roi.bottom]]))
    rows, columns = np.mgrid[roi.top : roi.bottom, roi.left : roi.right].reshape(2, -1)
    centres = np.column_stack([columns, rows]) + 0.5
    if roi.roitype in _OUTLINES:
        is_inside = Polygon(roi.coordinates()).contains_points(centres)
    else:
        corner, size = _box(roi)
        order = 2 if roi.roitype == ROI_TYPE.OVAL else np.inf
        is_inside = np.linalg.norm(2.0 * (centres - corner) / size - 1.0, order, axis=1) <= 1.0
    if not is_inside.any():
        raise InputError(f"ROI {roi.name!r} holds no pixel. Draw it larger.")
    return image[:, rows[is_inside], columns[is_inside]].mean(axis=1, dtype=float)


def axis_profiles(image: Values, roi: ImagejRoi) -> Values:
    """Each channel's profile at steps of one pixel along a selection, averaged across it."""
    start, end, width = _centre_line(roi)
    length = float(np.linalg.norm(end - start))
    if not 1.0 <= length < np.inf:
        raise InputError(f"ROI {roi.name!r} has no length. Draw it from pole to pole.")
    along = (end - start) / length
    reach = 0.5 * (width - 1) * np.array([-along[1], along[0]])
    _check_inside(image, roi, np.array([start - reach, start + reach, end - reach, end + reach]))
    steps, across = np.arange(int(length + 1e-6) + 1), np.linspace(-1.0, 1.0, width)
    points = start + steps[:, None, None] * along + across[:, None] * reach
    indices = [points[..., 1] - 0.5, points[..., 0] - 0.5]
    sampled = [map_coordinates(plane, indices, float, order=1, mode="nearest") for plane in image]
    return np.mean(sampled, axis=-1)


def _centre_line(roi: ImagejRoi) -> tuple[Values, Values, int]:
    """The first and last sample on the selection's long axis, and its width in pixels."""
    if roi.roitype == ROI_TYPE.LINE:  # ImageJ counts a line's ends from the pixel's centre
        start, end = np.array([[roi.x1, roi.y1], [roi.x2, roi.y2]]) + 0.5
        return start, end, max(1, round(roi.float_stroke_width or roi.stroke_width))
    if roi.subtype == ROI_SUBTYPE.ROTATED_RECT:
        corner, second, _, fourth = np.asarray(roi.coordinates(), dtype=float)[:4]
        sides = [second - corner, fourth - corner]
    elif roi.roitype == ROI_TYPE.RECT and not roi.composite:
        corner, size = _box(roi)
        sides = list(np.diag(size))
    else:
        raise InputError(
            f"ROI {roi.name!r} cannot be the axis. Draw a rectangle, a rotated rectangle or a "
            "wide straight line from pole to pole."
        )
    long, short = sorted(sides, key=lambda side: -np.linalg.norm(side))
    half_pixel = 0.5 * long / max(float(np.linalg.norm(long)), 1.0)
    start = corner + 0.5 * short
    return start + half_pixel, start + long - half_pixel, max(1, round(np.linalg.norm(short)))


def _box(roi: ImagejRoi) -> tuple[Values, Values]:
    corner = np.array([roi.left, roi.top], dtype=float)
    return corner, np.array([roi.right, roi.bottom]) - corner


def _check_inside(image: Values, roi: ImagejRoi, points: Values) -> None:
    if not ((points >= 0) & (points <= image.shape[:0:-1])).all():
        raise InputError(
            f"ROI {roi.name!r} reaches outside the image. Use the ROIs drawn on this image."
        )
