"""Finding a trace's image, and laying the trace on it."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.io.clock import refuse_counted
from kfjax.io.contents import RawCurve
from kfjax.io.images import arrays
from kfjax.io.images.opening import SeveralSeriesError, open_stack
from kfjax.io.images.pixels import read_channels
from kfjax.io.images.planes import (
    doubts_about,
    pixel_centre,
    plane_of,
    planes_at_position,
    runs_in_time,
)
from kfjax.io.images.sequence import numbering
from kfjax.io.images.stack import Stack
from kfjax.io.options import ReadOptions
from kfjax.io.scale import FileScale, TracedImage, lies_within
from kfjax.io.search import Found, matching
from kfjax.traces.trace import Image, Plane, Points, Trace

_FAINT = 0.2  # of a fiber's brightness; a plane with less under the line does not show it

log = logging.getLogger("kfjax")


def image_of(
    found: Found, options: ReadOptions, curves: Sequence[RawCurve], series: int | None
) -> TracedImage:
    """An image is not needed to fit, so trouble with it is only described."""
    source: str | Path | None = found.image
    if options.image and not (source := arrays.held(options.image)):
        pattern, matches = matching(found.path, options.image, options.root)
        if len(matches) != 1 and not _is_movie(matches, curves):
            return TracedImage(
                trouble=f"{len(matches)} images match {options.image}; none is used."
            )
        source = pattern if matches[1:] else matches[0]
    if source is None:
        return TracedImage()
    name = Path(source)
    try:
        stack = open_stack(source, series or options.series)
        return TracedImage(name, stack, stack.pixel_um)
    except SeveralSeriesError as error:
        return TracedImage(name, pixel_um=error.pixel_um, trouble=str(error))
    except InputError as error:
        return TracedImage(trouble=str(error))


def _is_movie(files: Sequence[Path], curves: Sequence[RawCurve]) -> bool:
    """cell1.tif and cell2.tif may be two cells, unless the trace names a plane."""
    names_plane = any(c.stack_index or c.leading_axes or c.plane != Plane() for c in curves)
    with suppress(InputError):
        return bool(files) and (names_plane or "?" not in numbering(files))
    return False


def placed(
    trace: Trace, curve: RawCurve, traced: TracedImage, scale: FileScale, options: ReadOptions
) -> tuple[Trace, list[str]]:
    """The trace with its `plane`, with its `image` if it can lie there, and the doubts on both."""
    plane, doubts = _plane_in(curve, traced.stack, options)
    trace = replace(trace, plane=plane)
    if not traced.stack:
        return trace, []
    try:
        refuse_counted(curve, traced.stack)
        image, more = _image_under(trace, curve, traced.stack, scale)
    except InputError as error:
        return trace, [f"will not be drawn over {traced.path}, since {error}"]
    return replace(trace, image=image), [*doubts, *more]


def _plane_in(
    curve: RawCurve, stack: Stack | None, options: ReadOptions
) -> tuple[Plane, list[str]]:
    """As `plane_of`, but an ambiguous position is settled where only one plane shows the fiber."""
    if stack and curve.stack_index and (planes := planes_at_position(curve, stack.sizes))[1:]:
        with suppress(InputError):  # the doubt then stands
            seen = {plane: _brightness(curve.points, stack, plane) for plane in planes}
            *_, second, best = sorted(planes, key=seen.__getitem__)
            if abs(seen[second]) < _FAINT * seen[best]:
                curve = replace(curve, plane=best, stack_index=0)
    return plane_of(curve, stack, options)


def laid_on(stack: Stack, pixel_um: float, centre: float = 0.0, aspect: float = 1.0) -> Image:
    return Image(
        stack.name,
        pixel_um,
        centre,
        stack.frame_interval_s,
        series=stack.series,
        aspect=aspect,
        is_stamped=stack.times_s is not None,
    )


def _image_under(
    trace: Trace, curve: RawCurve, stack: Stack, scale: FileScale
) -> tuple[Image, list[str]]:
    """With the doubts about it. Raises if the trace cannot lie there."""
    if not scale.pixel_um:
        raise InputError("its pixel size is unknown.")
    doubts = doubts_about(trace.plane, stack)
    plain = laid_on(stack, scale.pixel_um, pixel_centre(curve, stack.imagej), scale.aspect)
    # Only ImageJ's tables can count from its origin, and they do not say if they do.
    is_moved = curve.pixel_centre is None and (any(stack.origin) or stack.inverts_y)
    images = [_from_origin(plain, stack), plain] if is_moved else [plain]
    images = [own for own in images if lies_within(own.to_pixels(trace.points_um), stack)]
    if not images:
        raise InputError("the trace lies outside it.")
    image = images[0]
    if images[1:]:
        lines = {own: own.to_pixels(trace.points_um) for own in images}
        image = max(images, key=lambda own: _brightness(lines[own], stack, trace.plane))
    if is_moved:
        doubts.append(
            f"its image has {'an inverted y and its' if stack.inverts_y else 'a moved'} origin, "
            "from which only some of ImageJ's tables count. This one is taken to count from "
            f"{'the top left corner' if image is plain else 'that origin'}, which suits the image "
            "better. Check it in the report, or give the line as a ROI."
        )
    return image, doubts


def _from_origin(image: Image, stack: Stack) -> Image:
    aspect = -image.aspect if stack.inverts_y else image.aspect
    x, y = -stack.from_origin(np.zeros(2)) * image.pixel_um * [1.0, aspect]
    return replace(image, origin_um=(float(x), float(y)), aspect=aspect)


def _brightness(pixels: Points, stack: Stack, plane: Plane) -> float:
    """How far the pixels under a line lie above the plane's median, in the best channel."""
    channels = np.nan_to_num(read_channels(stack, plane, plane.channel)[0])
    along = np.linspace(pixels[:-1], pixels[1:], 8).reshape(-1, 2).round().astype(int)
    columns, rows = np.clip(along, 0, [stack.width - 1, stack.height - 1]).T
    return float(np.max(channels[:, rows, columns].mean(axis=1) - np.median(channels, axis=(1, 2))))


def mention_stacks(traces: Iterable[tuple[Trace, ReadOptions]]) -> None:
    """Warn once for each image of what is in doubt about it as a whole."""
    by_image = defaultdict(list)
    for trace, options in traces:
        if trace.image:
            by_image[trace.image.path, trace.image.series].append((trace.plane, options))
    for (path, series), own in by_image.items():
        stack, (_, options) = open_stack(path, series), own[0]
        planes = {(plane.slice, plane.frame) for plane, _ in own}
        for doubt in (*stack.cautions, *_doubts_of_time(stack, planes, options)):
            log.warning(f"{stack.name}: {doubt}")


def _doubts_of_time(
    stack: Stack, planes: set[tuple[int | None, int | None]], options: ReadOptions
) -> Iterable[str]:
    last, given = max(frame or 0 for _, frame in planes), options.frame_interval
    if stack.is_plain and len(planes) > 1 and not (options.stack or given or stack.times_s):
        is_in_time = runs_in_time(stack, options) or last > 1
        taken, other = ("frames", "slices") if is_in_time else ("slices", "frames")
        yield (
            "it does not say whether its planes are a movie's frames or slices in depth. They "
            f"are taken as {taken}. Give --stack {taken} to confirm that, or else --stack {other}."
        )
    if not stack.times_s:
        return
    if given and 1 < last <= len(stack.times_s):
        if not math.isclose(stack.times_s[last - 1], (last - 1) * given, rel_tol=0.02):
            yield (
                f"its time stamps put frame {last} at {stack.times_s[last - 1]:.4g} s, but the "
                f"given interval, which is used, puts it at {(last - 1) * given:.4g} s. Leave out "
                "--frame-interval to use the stamps."
            )
    elif not given and last > len(stack.times_s):
        yield (
            f"its time stamps end at frame {len(stack.times_s)}, so later frames have no time. "
            "Give --frame-interval to time them all."
        )
