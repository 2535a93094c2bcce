"""One traced fiber."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]
End = Literal["pole", "kinetochore"]
# The one `CentreLine.refusal` that puts the trace itself in doubt.
OFF_THE_TRACE = "the trace lies beside the nearest fiber. Check the plane and the pixel size"


@dataclass(frozen=True)
class Plane:
    """Where in a stack a fiber was traced. Each number counts from 1, and is None if not known."""

    channel: int | None = None
    slice: int | None = None
    frame: int | None = None


@dataclass(frozen=True)
class Image:
    """The image that a fiber was traced on.

    Attributes:
        path: Its file, the pattern of its files, or what stands for an array in memory.
        pixel_um: Its µm per pixel along x.
        pixel_centre: The coordinate (pixels) that the tracing tool gives the first pixel's centre.
        frame_interval_s: The time between its frames, if it states one.
        series: Which of its file's images it is, from 1, where there are several.
        origin_um: Where its pixel coordinates are 0, in the trace's axes.
        aspect: A pixel's step in y over its step in x. It is negative where y counts upward.
        is_stamped: Whether its frames have times of their own, which win over the interval.
    """

    path: str
    pixel_um: float
    pixel_centre: float = 0.0
    frame_interval_s: float | None = None
    series: int | None = None
    origin_um: tuple[float, float] = (0.0, 0.0)
    aspect: float = 1.0
    is_stamped: bool = False

    def to_pixels(self, points_um: Points) -> Points:
        """The column and row of each point, which are whole at a pixel's centre."""
        steps = self.pixel_um * np.array([1.0, self.aspect])
        return (points_um - np.array(self.origin_um)) / steps - self.pixel_centre

    def to_um(self, pixels: Points) -> Points:
        steps = self.pixel_um * np.array([1.0, self.aspect])
        return (pixels + self.pixel_centre) * steps + self.origin_um


@dataclass(frozen=True, eq=False)
class CentreLine:
    """A fiber as measured in its image, at about one point a pixel. Lengths are in µm.

    Attributes:
        points_um: The smooth line, corrected for blur, in the trace's axes and order.
        error_um: Its standard error across the fiber, at each point.
        offsets_um: How far from it each cross-section alone puts the fiber.
        noise_um: The error of each offset from the pixels' noise.
        shared_error_um: The error that nearby offsets share, as from a neighbouring fiber.
        left_out: For each point, why the image is not used there, or "".
        width_um: The standard deviation of the fiber's profile.
        contrast: The fiber's median height over the noise of a pixel.
        refusal: Why the image adds nothing, so that the clicks are fitted, or "".
        channel: The channel that was measured, from 1.
    """

    points_um: Points
    error_um: Points
    offsets_um: Points
    noise_um: Points
    shared_error_um: Points
    left_out: tuple[str, ...] = ()
    width_um: float = 0.0
    contrast: float = 0.0
    refusal: str = ""
    channel: int = 1

    @classmethod
    def unmeasured(cls, refusal: str) -> "CentreLine":
        none = np.empty(0)
        return cls(np.empty((0, 2)), none, none, none, none, refusal=refusal)

    @property
    def is_kept(self) -> NDArray[np.bool_]:
        return np.array([not cause for cause in self.left_out], dtype=bool)

    @property
    def kept_um(self) -> Points:
        return self.points_um[self.is_kept]


@dataclass(frozen=True)
class Doubt:
    """A reason to look at a trace again before its forces are used.

    Attributes:
        cause: Its kind in a word or two, such as "wrong end".
        text: What was seen and what to do about it, in sentences.
        place_um: Where to look, in the trace's axes, if it has a place.
    """

    cause: str
    text: str
    place_um: tuple[float, float] | None = None


@dataclass(frozen=True)
class Following:
    """How a frame came to have its trace, when a fiber is followed through a movie.

    Attributes:
        is_traced: Whether it is the user's own line.
        doubt: Why the line may be wrong, as a clause, or "".
        needle_um: The needle's centre in the trace's axes, whether it touches the fiber or not.
        lost: If the fiber is lost in the frame beside this one, sentences that say so.
    """

    is_traced: bool
    doubt: str = ""
    needle_um: tuple[float, float] | None = None
    lost: str = ""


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
        plane: The channel, slice and frame in which it was traced.
        track: What its file calls the fiber in every frame, or "". Other files may use it too.
        centre_line: What was measured in the image, where that was asked for.
        needle_um: A mark of the needle, x and y: its contact with the fiber, or its centre.
        needle_error_um: The standard deviation of each coordinate of that mark, if stated.
        z_offset_um: The kinetochore's height above the pole, which the points do not show. It is
            None if not known, and 0 for a 3-D trace, whose points were laid flat.
        rest_um: The same fiber without its loads, pole first.
        doubts: Why it may not be one whole fiber, traced from the end that `first` says.
        is_confirmed: Whether the user has looked at it and vouches for it, whatever the doubts.
        time_s: When it was recorded, if its own file says so.
        cell: The cell that its file names, or "".
        sequence: What stands for all of a movie's numbered files, if its own is one, or "".
        following: What following a fiber through its movie found in this frame.
        brightness: Over the background, in equal parts of its length in the file's order, or None.
    """

    name: str
    points_um: Points
    first: End = "pole"
    clicks_um: Points | None = None
    junction_um: Points | None = None
    source: str = ""
    pixel_size_um: float | None = None
    image: Image | None = None
    plane: Plane = field(default_factory=Plane)
    track: str = ""
    centre_line: CentreLine | None = None
    needle_um: Points | None = None
    needle_error_um: float | None = None
    z_offset_um: float | None = None
    rest_um: Points | None = None
    doubts: tuple[Doubt, ...] = ()
    is_confirmed: bool = False
    time_s: float | None = None
    cell: str = ""
    sequence: str = ""
    following: Following | None = None
    brightness: Points | None = None

    @property
    def origin(self) -> str:
        """The file, or the numbered files, that hold its fiber in every frame."""
        return self.sequence or self.source

    @property
    def fitted_line(self) -> CentreLine | None:
        """The centre line, if it is fitted in place of the clicks."""
        return self.centre_line if self.centre_line and not self.centre_line.refusal else None

    @property
    def measured_um(self) -> Points:
        """The points that a fit is compared with: the trace, or what its image showed."""
        return self.fitted_line.kept_um if self.fitted_line else self.points_um

    @property
    def open_doubts(self) -> tuple[Doubt, ...]:
        """Those that give the verdict `check the trace`."""
        return () if self.is_confirmed else self.doubts

    @property
    def needle_reach_um(self) -> float:
        """How far from it a needle's centre may be. The paper's lie up to 1.6 µm from theirs."""
        return 0.18 * float(np.linalg.norm(np.diff(self.points_um, axis=0), axis=1).sum())

    def from_pole(self, points: Points) -> Points:
        """Put points that are in the file's order into pole-first order."""
        return points if self.first == "pole" else points[::-1]
