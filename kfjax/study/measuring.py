"""Measuring traced fibers in their images, for `--measure image`."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from kfjax.errors import InputError
from kfjax.imaging.measuring import measured
from kfjax.io.images.opening import open_stack
from kfjax.io.images.pixels import read_plane
from kfjax.io.images.placing import laid_on
from kfjax.io.images.planes import doubts_about
from kfjax.io.scale import aspect_of
from kfjax.io.source import naming
from kfjax.traces.trace import Trace

_FALLBACKS_LISTED = 5

log = logging.getLogger("kfjax")


def measured_in_file(trace: Trace, channel: int | None = None) -> Trace:
    """The trace with the `centre_line` that its own image shows."""
    if trace.image is None:
        raise InputError(
            f"{trace.source or trace.name}: {trace.name} cannot be measured, because its image is "
            "missing or cannot be used. Heed any warning above, name the image that was traced "
            "with --image (`image` in a config or in Python), or use --measure clicks."
        )
    plane = read_plane(trace.image, trace.plane, channel)
    if plane.projected > 1:
        log.warning(
            f"{trace.name} names no plane, so it is measured in {plane.caption}. If the fiber "
            "moves between them, trace it in its own plane."
        )
    return measured(trace, plane, channel)


def on_image(trace: Trace, source: Any, pixel_um: float | None, series: int | None = None) -> Trace:
    """A trace that was made in Python, on an image whose first pixel is centred on the origin."""
    stack = open_stack(source, series)
    x = stack.pixel_um[0] if stack.pixel_um else None
    with naming(stack.name):
        if (size := pixel_um or trace.pixel_size_um or x) is None:
            raise InputError("it states no pixel size. Give `pixel_size` in µm.")
        for doubt in doubts_about(trace.plane, stack):
            log.warning(f"{trace.name}: {doubt}")
    return replace(trace, image=laid_on(stack, size, aspect=aspect_of(stack.pixel_um)))


def mention_images(traces: Sequence[Trace]) -> None:
    """Tell the user of images that could be measured, and of those that added nothing."""
    if any(trace.image and not trace.centre_line for trace in traces):
        log.info("An image is at hand: --measure image fits the fiber in it, and not the clicks.")
    refused = [
        (t.name, t.centre_line.refusal) for t in traces if t.centre_line and not t.fitted_line
    ]
    for name, refusal in refused[:_FALLBACKS_LISTED]:
        log.warning(f"{name} is fitted to its trace and not to its image, because {refusal}.")
    if len(refused) > _FALLBACKS_LISTED:
        more = len(refused) - _FALLBACKS_LISTED
        log.warning(f"So are {more} more. `kfjax inspect --measure image` gives each one's reason.")
