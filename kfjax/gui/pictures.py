"""The images of the window. Each is a file, so that the terminal can read what the window saves."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from platformdirs import user_data_path

from kfjax import __version__
from kfjax.errors import InputError
from kfjax.imaging.sample_movie import sample_movie
from kfjax.io.images.arrays import named
from kfjax.io.images.opening import open_stack
from kfjax.io.images.planes import positions_in
from kfjax.io.images.stack import AXES, Stack, check_size
from kfjax.io.images.tiff import write_calibrated
from kfjax.io.scale import aspect_of
from kfjax.results.files import atomic, folder_names
from kfjax.traces.trace import Plane

ImageKey = tuple[str, int | None]  # a path and a series


def own_folder() -> Path:
    """Where unsaved work is kept, with the images that came from no file."""
    return user_data_path("kfjax", appauthor=False)


@dataclass(frozen=True, eq=False)
class Picture:
    """An image that fibers are traced on.

    Attributes:
        samples: How many values a pixel has: 3 for RGB, whose colours count as channels.
        cells: What the sheet's rows say of it, where that is not what its file says.
        faults: Why a plane was shown blank, by its place on the sliders.
    """

    stack: Stack
    samples: int
    dtype: np.dtype
    interval_s: float | None
    cells: dict[str, str]
    faults: dict[tuple[int, ...], str] = field(default_factory=dict)

    @classmethod
    def of(cls, path: str | Path, series: int | None = None, **cells: str) -> "Picture":
        stack = open_stack(path, series)
        check_size(stack.width * stack.height)
        with stack.reading() as opened:
            first = stack.read(opened, {})
        return cls(stack, len(first), first.dtype, stack.frame_interval_s, cells)

    @property
    def key(self) -> ImageKey:
        return self.stack.name, self.stack.series

    @property
    def name(self) -> str:
        series = f"_{self.stack.series}" if self.stack.series else ""
        return Path(self.stack.name).stem + series

    @property
    def axes(self) -> list[str]:
        """Those of its sliders. The first one counts its frames."""
        return [axis for axis in "TZ" if axis in self.stack.sizes]

    @property
    def channels(self) -> int:
        return self.stack.sizes.get("C", 1) * self.samples

    def plane_at(self, indices: tuple[int, ...]) -> Plane:
        return Plane(**{AXES[a]: index + 1 for a, index in zip(self.axes, indices, strict=False)})

    def frame_of(self, plane: Plane) -> int:
        """From 1, or 0 where the image has one frame or the plane names none."""
        return positions_in(self.stack.sizes, plane).get("".join(self.axes[:1]), -1) + 1

    def pixels(self, channel: int, indices: tuple[int, ...]) -> np.ndarray:
        """One plane of a channel. All count from 0. It is blank if it cannot be read."""
        at = dict(zip(self.axes, indices, strict=True)) | {"C": channel // self.samples}
        try:
            with self.stack.reading() as opened:
                return self.stack.read(opened, at)[channel % self.samples]
        except (InputError, OSError) as error:
            self.faults[indices] = f"{self.name}: {error}"
            return np.zeros((self.stack.height, self.stack.width), self.dtype)


def sample_picture() -> Picture:
    movie, path = sample_movie(), own_folder() / f"kfjax-{__version__}" / "sample.tif"
    if not path.is_file():
        with atomic(path) as scratch:
            write_calibrated(scratch, movie.pixels, movie.pixel_um, movie.interval_s)
    return Picture.of(path, channel="1", needle_channel="2")


@dataclass(frozen=True)
class Foreign:
    """A layer that another plugin opened. `axes` is as "TYX", and `path` its file or ""."""

    name: str
    array: Any
    axes: str
    path: str
    pixel_um: tuple[float, float] | None
    interval_s: float | None

    @property
    def cells(self) -> dict[str, str]:
        stated = {"pixel_size": self.pixel_um and self.pixel_um[0]}
        stated["frame_interval"] = self.interval_s
        return {key: f"{value:.6g}" for key, value in stated.items() if value}

    def picture(self, folder: Path, progress: Callable[[float], None]) -> Picture:
        """Its own file if kfjax reads the same there, and otherwise a TIFF in `folder`."""
        held, cells = named((self.array, self.axes)), self.cells
        with suppress(InputError):
            if self.path and (own := Picture.of(self.path)):
                if channel := self._channel_in(own, held.stack):
                    if own.channels > own.samples:
                        cells["channel"] = str(channel)
                    return replace(own, cells=cells)
                if own.stack.pixel_um and own.stack.width == held.stack.width:
                    cells.setdefault("pixel_size", f"{own.stack.pixel_um[0]:.6g}")
        path = folder / held[-8:] / f"{folder_names([self.name])[0]}.tif"
        self._write(held.stack, path, progress)
        return Picture.of(path, None, **cells)

    def _channel_in(self, picture: Picture, held: Stack) -> int:
        """Which of a file's channels the layer is, from 1, or else 0."""
        own, last = picture.stack, tuple(n - 1 for n in held.sizes.values())
        if [own.sizes[axis] for axis in picture.axes] != list(held.sizes.values()):
            return 0
        if aspect_of(own.pixel_um) != aspect_of(self.pixel_um):
            return 0
        with held.reading() as opened:
            theirs = held.read(opened, dict(zip(held.sizes, last, strict=True)))[0]
        alike = [np.array_equal(picture.pixels(c, last), theirs) for c in range(picture.channels)]
        return alike.index(True) + 1 if any(alike) else 0

    def _write(self, stack: Stack, path: Path, progress: Callable[[float], None]) -> None:
        lengths = [stack.sizes.get(axis, 1) for axis in "TZ"]
        places = list(itertools.product(*map(range, lengths)))

        def planes() -> Iterator[np.ndarray]:
            with stack.reading() as opened:
                for done, (t, z) in enumerate(places):
                    progress(done / len(places))
                    yield from stack.read(opened, {"T": t, "Z": z})[:3].astype(np.float32)

        shape = (*lengths, 3 if "S" in self.axes else 1, stack.height, stack.width)
        stated: dict[str, Any] = {"axes": "TZCYX"}
        if self.pixel_um:
            stated |= {"PhysicalSizeX": self.pixel_um[0], "PhysicalSizeY": self.pixel_um[1]}
        with atomic(path) as scratch, tifffile.TiffWriter(scratch, bigtiff=True, ome=True) as file:
            file.write(planes(), shape=shape, dtype="f4", photometric="minisblack", metadata=stated)
