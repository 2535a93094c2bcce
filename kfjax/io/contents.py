"""What every reader gives."""

from collections import Counter
from dataclasses import dataclass, field, replace

from kfjax.errors import InputError
from kfjax.traces.trace import Plane, Points


class NoTraceError(InputError):
    """A sound file of another kind. In a folder it is passed over, and does not count as failed."""


@dataclass(frozen=True, eq=False)
class RawCurve:
    """One open line, in the file's unit.

    Attributes:
        name: What the file calls it, or "".
        points: Shape (n, 2), or (n, 3) with z.
        unit: A unit of `units` where the file states one.
        clicks: The points placed by hand, where the file stores them.
        plane: Its channel, slice and frame, where the file names them.
        stack_index: Or else its place among all the planes of a stack, from 1.
        leading_axes: Or else its index, from 0, on each of the image's axes before y and x.
        track: What the file calls its fiber in every frame, or "".
        pixel_centre: The coordinate that its tool gives the first pixel's centre, if known.
        time_s: When it was recorded, where the file says so.
        is_frame_counted: Whether the file has times and no frames, so that its frame is only the
            rank of its time.
        cell: The cell that the file names, or "".
        is_roi: Whether it is a ROI, whose stack index the ROI Manager reads in its own way.
        series: The image that it belongs to, from 1, where its file holds several and says so.
        doubt: Why `kfjax follow` doubted it, if nobody has moved it since.
    """

    name: str
    points: Points
    unit: str | None = None
    clicks: Points | None = None
    plane: Plane = field(default_factory=Plane)
    stack_index: int = 0
    leading_axes: tuple[int, ...] = ()
    track: str = ""
    pixel_centre: float | None = None
    time_s: float | None = None
    is_frame_counted: bool = False
    cell: str = ""
    is_roi: bool = False
    series: int | None = None
    doubt: str = ""


@dataclass(frozen=True, eq=False)
class Contents:
    """A file as its reader found it.

    Attributes:
        format: The format's name, for users.
        marks: Single points, which can be landmarks.
        skipped: The kind of each shape that is not an open line.
        cautions: What the user should check about this reading.
        pixel_um: The µm per pixel of the traced image, where the file states it.
    """

    format: str
    curves: list[RawCurve]
    marks: list[RawCurve] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    pixel_um: float | None = None


def tracked_by_name(curves: list[RawCurve]) -> list[RawCurve]:
    """A name that a user typed for a shape marks a track only if another plane has it too."""
    planes = {(curve.track, curve.plane, curve.stack_index) for curve in curves}
    counts = Counter(track for track, _, _ in planes)
    return [curve if counts[curve.track] > 1 else replace(curve, track="") for curve in curves]


def joined(*words: str) -> str:
    """A curve's name, from those of its parts that are not empty."""
    return "_".join(filter(None, words))
