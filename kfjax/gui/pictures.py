"""The images of the window. Each is a file, so that the terminal can read what the window saves."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from platformdirs import user_data_path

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
    """

    stack: Stack
    samples: int
    interval_s: float | None
    cells: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, path: str | Path, series: int | None = None, **cells: str) -> "Picture":
        stack = open_stack(path, series)
        check_size(stack.width * stack.height)
        with stack.reading() as opened:
            return cls(stack, len(stack.read(opened, {})), stack.frame_interval_s, cells)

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
        """One plane of a channel. All count from 0."""
        at = dict(zip(self.axes, indices, strict=True)) | {"C": channel // self.samples}
        with self.stack.reading() as opened:
            return self.stack.read(opened, at)[channel % self.samples]


def sample_picture() -> Picture:
    movie, path = sample_movie(), own_folder() / "images" / "sample.tif"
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
            if self.path and self._is_like(own := Picture.of(self.path, None, **cells), held.stack):
                return own
        path = folder / f"{folder_names([self.name])[0]}_{held[-8:]}.tif"
        self._write(held.stack, path, progress)
        return Picture.of(path, None, **cells)

    def _is_like(self, picture: Picture, held: Stack) -> bool:
        own, last = picture.stack, tuple(n - 1 for n in held.sizes.values())
        if [picture.stack.sizes[axis] for axis in picture.axes] != list(held.sizes.values()):
            return False
        aspect = aspect_of(self.pixel_um)
        if picture.channels > picture.samples or aspect_of(own.pixel_um) != aspect:
            return False
        with held.reading() as opened:
            theirs = held.read(opened, dict(zip(held.sizes, last, strict=True)))[0]
        return np.array_equal(picture.pixels(0, last), theirs)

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
