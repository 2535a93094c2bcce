"""The scale that a fiber was read at. A force goes with its inverse square, so it is stated."""

from kfjax.results.results import FiberResult
from kfjax.traces.axes import arc_lengths


def scale_sentence(fiber: FiberResult) -> str:
    trace, units = fiber.trace, fiber.shown_units
    length = (
        f"The trace is {arc_lengths(trace.points_um)[-1] * units.per_um:.3g} {units.length} long"
    )
    if image := trace.image:
        height = "" if abs(image.aspect) == 1 else f" by {abs(image.aspect) * image.pixel_um:.4g}"
        return f"{length}, at a pixel size of {image.pixel_um:.4g}{height} µm."
    if trace.pixel_size_um is None:
        return f"{length}."
    if trace.pixel_size_um == 1:
        return f"{length}, with its file's coordinates taken as µm."
    return f"{length}, at a pixel size (the unit of its file) of {trace.pixel_size_um:.4g} µm."
