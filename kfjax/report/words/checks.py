"""What a reader should check about a fiber's trace and its image."""

from collections import Counter

import numpy as np

from kfjax.report.words.wording import decimals, listed, percent
from kfjax.results.results import FiberResult
from kfjax.traces.axes import arc_lengths
from kfjax.traces.clicks import clicks_of
from kfjax.traces.polyline import signed_distances
from kfjax.traces.trace import CentreLine, Trace

_FAR_FROM_TRACE = 1.0  # in widths of the fiber


def scale_sentence(fiber: FiberResult) -> str:
    """The scale that it was read at, since a force goes with the inverse square of that."""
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


def trace_facts(fiber: FiberResult) -> list[str]:
    """What was assumed about the trace, for the reader to hold against the image."""
    trace = fiber.trace
    (start, end), units = fiber.ends, fiber.shown_units
    x, y = trace.from_pole(trace.points_um)[0] * units.per_um
    which, other = ("first", end) if trace.first == "pole" else ("last", start)
    pole = (
        f"The {which} point of the trace, at ({decimals(x, 2)}, {decimals(y, 2)}) {units.length} "
        f"in the file's axes, was taken as the {start}. If that is the {end}, fit again with "
        f"--first {other}, or write that in its row of the sheet."
    )
    clicks = clicks_of(trace)
    count = len(trace.points_um)
    if clicks is None:
        measured = f"The trace has {count} points, and the clicks behind them are not known."
    elif len(clicks) == count:
        measured = f"The trace is {count} clicks."
    else:
        measured = f"The trace's {count} points were drawn through {len(clicks)} clicks."
    return [pole, measured]


def image_facts(trace: Trace) -> list[str]:
    """What came of the image, for the reader to hold against the pictures."""
    if (line := trace.centre_line) is None:
        hint = "With --measure image, kfjax fits the fiber in its image, and not the clicks."
        return [] if trace.image is None else [hint]
    if line.refusal:
        return [f"The trace was fitted and not the image, because {line.refusal}."]
    facts = [
        f"The fiber's centre line was fitted, as measured in channel {line.channel} of the image. "
        f"Its median error is {np.median(line.error_um):.2g} µm, and the fiber's profile has a "
        f"standard deviation of {line.width_um:.2g} µm."
    ]
    if causes := Counter(filter(None, line.left_out)):
        shares = [f"{percent(n / len(line.left_out))} as {why}" for why, n in causes.most_common()]
        facts.append(f"Of its length, these parts were left out: {listed(shares)}.")
    apart = np.abs(signed_distances(line.kept_um, trace.points_um)).max()
    if apart > _FAR_FROM_TRACE * line.width_um:
        facts.append(
            f"The centre line lies up to {apart:.2g} µm from the trace. Check that it follows the "
            "fiber that you meant, and fit with --measure clicks if it does not."
        )
    return facts


def methods_sentence(line: CentreLine, stations: float) -> str:
    return (
        "The fiber's centre line was measured in the image by fitting a Gaussian ridge to each "
        f"cross-section, corrected for blur, with {percent(1.0 - line.is_kept.mean())} of its "
        f"length left out. The likelihood used the means of {stations - 2:.0f} stretches and the "
        "trace's two ends, with errors from pixel noise and neighbouring structures, and a "
        "smoothly correlated misfit of inferred size."
    )
