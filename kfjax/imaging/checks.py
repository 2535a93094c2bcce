"""The doubts about a k-fiber's trace that need no fit: those of its image, and of its shape."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kfjax.imaging.measuring import ImagePlane
from kfjax.traces.axes import arc_lengths, evenly_spaced, points_at
from kfjax.traces.doubts import CAUSES, doubt_of, placed_points, shape_doubts
from kfjax.traces.polyline import normals, signed_distances
from kfjax.traces.trace import OFF_THE_TRACE, Doubt, Points, Trace

_MARGIN_UM, _STEP_UM = 2.5, 0.1
_FINE_BLUR_UM, _FLANK_UM = 0.15, 0.6
# A pole is sought this far beyond each end, in the image blurred by 0.5 µm. Its light is counted
# above the background, in units of the fiber's own.
_POLE_BLUR_UM, _BEYOND_UM = 0.5, np.linspace(0.3, 1.3, 6)
_DIMMEST_POLE, _SURE_POLE, _POLE_RATIO = 0.8, 1.5, 1.4
_GLARE, _GLARE_REACH_UM, _CLIPPED_UM = 3.0, 1.5, 0.3
_ASTRAY_UM, _FAR_ASTRAY_UM = 0.25, 0.45  # at two clicks in a row, or at one


class _Crop(NamedTuple):
    """Every channel around a trace, and the column and row of its first pixel."""

    channels: Points
    corner: Points
    plane: ImagePlane

    @classmethod
    def around(cls, points_um: Points, plane: ImagePlane) -> "_Crop":
        box = plane.to_pixels(
            np.array([points_um.min(0) - _MARGIN_UM, points_um.max(0) + _MARGIN_UM])
        )
        low, high = np.maximum([box.min(axis=0), box.max(axis=0) + 1.0], 0.0).astype(int)
        pixels = plane.channels[:, low[1] : high[1], low[0] : high[0]].astype(float)
        is_known = np.isfinite(pixels)
        pixels[~is_known] = np.median(pixels[is_known]) if is_known.any() else 0.0
        return cls(pixels, low, plane)

    def blurred(self, blur_um: float) -> "_Crop":
        from scipy.ndimage import gaussian_filter  # slow to import

        blur = blur_um / self.plane.pixel_um
        widths = (0.0, blur / abs(self.plane.aspect), blur)
        return self._replace(channels=gaussian_filter(self.channels, widths, mode="nearest"))

    def only(self, channel: int) -> "_Crop":
        return self._replace(channels=self.channels[[channel]])

    def at(self, points_um: Points) -> Points:
        """Each channel's value in the nearest pixel to each point."""
        last = np.array(self.channels.shape[:0:-1]) - 1
        column, row = np.clip(np.rint(self.plane.to_pixels(points_um) - self.corner), 0, last).T
        return self.channels[:, row.astype(int), column.astype(int)]


def checked(
    trace: Trace,
    plane: ImagePlane | None = None,
    *,
    channel: int | None = None,
    infers_needle: bool = True,
    knows_pole: bool = False,
) -> Trace:
    """The trace of a k-fiber with its `doubts`. Those of other causes than these are kept.

    Args:
        channel: The one that shows the fiber, from 1. By default the traced one, or the clearest.
        infers_needle, knows_pole: As in `shape_doubts`.
    """
    doubts = _beside(trace)
    if plane is not None and (crop := _Crop.around(trace.points_um, plane)).channels.size:
        count = round(arc_lengths(evenly_spaced(trace.points_um, 30))[-1] / _STEP_UM)
        line = evenly_spaced(trace.from_pole(trace.points_um), int(np.clip(count, 10, 1000)))
        if trace.fitted_line:
            channel = trace.fitted_line.channel
        fiber = crop.only(_fiber_channel(crop, line, channel))
        if (lights := _light_beyond_ends(fiber, line)) is not None:
            doubts += _at_ends(trace, line, *lights)
            knows_pole = knows_pole or _is_pole(*lights)
        doubts += _glare(trace, line, crop, fiber)
    if not any(doubt.cause in ("wrong end", "two fibers") for doubt in doubts):
        doubts += shape_doubts(trace, infers_needle and trace.needle_um is None, knows_pole)
    others = [doubt for doubt in trace.doubts if doubt.cause not in CAUSES]
    return replace(trace, doubts=(*others, *doubts))


def _fiber_channel(crop: _Crop, line: Points, stated: int | None) -> int:
    """From 0. If none is stated, the one in which the trace stands highest above its flanks."""
    if stated is not None and 1 <= stated <= len(crop.channels):
        return stated - 1
    if crop.plane.traced is not None or len(crop.channels) == 1:
        return crop.plane.traced or 0
    smooth, aside = crop.blurred(_FINE_BLUR_UM), _FLANK_UM * np.nan_to_num(normals(line))
    ridges = smooth.at(line) - 0.5 * (smooth.at(line + aside) + smooth.at(line - aside))
    dark, bright = np.percentile(crop.channels, (5, 99.5), axis=(1, 2))
    return int(
        np.argmax(np.median(ridges, axis=1) / np.where(bright > dark, bright - dark, np.inf))
    )


def _light_beyond_ends(fiber: _Crop, line: Points) -> tuple[float, float] | None:
    """Beyond the pole's end and the kinetochore's. None where the image shows no fiber."""
    smooth = fiber.blurred(_POLE_BLUR_UM)
    background = np.percentile(smooth.channels, 10)
    own = np.median(smooth.at(line)) - background
    # Blur leaves white noise of SD σ with σ / (2 √π blur), and 1.3 of that above its 10th centile.
    noise = np.median(np.abs(np.diff(fiber.channels))) if fiber.channels.shape[2] > 1 else np.inf
    if not own > 1.5 * noise * fiber.plane.pixel_um / _POLE_BLUR_UM + 1e-9 * abs(background):
        return None

    def beyond(points: Points) -> float:
        outward = points[0] - points_at(points, np.array(1.0))
        probes = points[0] + _BEYOND_UM[:, None] * outward / np.linalg.norm(outward)
        return float((smooth.at(probes).max() - background) / own)

    return beyond(line), beyond(line[::-1])


def _is_pole(light: float, other: float) -> bool:
    return light > max(_DIMMEST_POLE, _POLE_RATIO * other)


def _at_ends(trace: Trace, line: Points, pole: float, kinetochore: float) -> list[Doubt]:
    if min(pole, kinetochore) > _SURE_POLE:
        seen = "The image is as bright as a pole beyond both ends, as if this were two fibers."
        return [doubt_of(trace, "two fibers", seen, line[len(line) // 2])]
    if _is_pole(kinetochore, pole):
        seen = "A pole is bright, but the image is brighter beyond the end that was taken as the "
        return [doubt_of(trace, "wrong end", seen + "kinetochore, {near}.", line[-1])]
    return []


def _glare(trace: Trace, line: Points, crop: _Crop, fiber: _Crop) -> list[Doubt]:
    """Away from the ends: a spot that outshines the fiber on both sides, or clips any channel."""
    step = arc_lengths(line)[1]
    reach = round(_GLARE_REACH_UM / step)
    if not 0 < 2 * reach < len(line):
        return []
    smooth = fiber.blurred(_FINE_BLUR_UM)
    background = np.percentile(smooth.channels, 10)
    light = smooth.at(line)[0] - background
    usual = np.maximum(np.maximum(light[: -2 * reach], light[2 * reach :]), np.median(light))
    is_glare = light[reach:-reach] > _GLARE * np.maximum(usual, 0.05 * np.ptp(smooth.channels))
    values = crop.at(line)
    dark, top = np.percentile(crop.channels, (10, 100), axis=(1, 2))[..., None]
    # A plateau is needed: the brightest pixel of an image that is not clipped stands alone.
    is_flat = np.sum(crop.channels == top[..., None], axis=(1, 2))[:, None] > 8
    is_spot = np.median(values, axis=1, keepdims=True) < 0.5 * (dark + top)
    is_clipped = np.any((values == top) & is_flat & is_spot, axis=0)[reach:-reach]
    if is_clipped.sum() * step >= _CLIPPED_UM:
        is_glare |= is_clipped
    if not is_glare.any():
        return []
    place = line[reach:-reach][is_glare][is_glare.sum() // 2]
    return [doubt_of(trace, "glare", "The trace runs through glare {near}.", place)]


def _beside(trace: Trace) -> list[Doubt]:
    """A centre line that is not where the user clicked may be another fiber's."""
    line = trace.centre_line
    if line is None or line.refusal not in ("", OFF_THE_TRACE):
        return []
    clicks = placed_points(trace)
    apart = signed_distances(clicks, line.points_um)
    nearest = np.linalg.norm(clicks[:, None] - line.points_um, axis=-1).argmin(axis=1)
    is_beside = np.abs(apart) > _FAR_ASTRAY_UM
    is_beside[1:] |= np.minimum(apart[1:], apart[:-1]) > _ASTRAY_UM
    is_beside[1:] |= np.maximum(apart[1:], apart[:-1]) < -_ASTRAY_UM
    is_beside &= line.is_kept[nearest]
    if not line.refusal and not is_beside.any():
        return []
    worst = np.argmax(np.abs(apart) + is_beside)
    seen = f"The centre line settled {abs(apart[worst]):.2g} µm beside the trace {{near}}."
    return [doubt_of(trace, "beside the trace", seen, clicks[worst])]
