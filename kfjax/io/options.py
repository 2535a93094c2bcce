"""What a user can tell the readers."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from numpy.typing import ArrayLike

from kfjax.errors import InputError
from kfjax.io.checks import check_pixel_size
from kfjax.io.images.arrays import named
from kfjax.io.units import unit_named
from kfjax.traces.trace import End

PathLike = str | os.PathLike[str]
# A path, a 2-D array, an array and its axes such as "TYX", or an xarray.DataArray.
ImageLike = PathLike | ArrayLike | tuple[Any, str]
StackKind = Literal["frames", "slices"]
FirstEnd = End | Literal["start", "end"]  # the last two are a composed filament's words for them


@dataclass(frozen=True)
class ReadOptions:
    """As the arguments of `read_traces`. Files not beside a trace are sought in `root`."""

    pixel_size: float | None = None
    first: FirstEnd | None = None
    unit: str | None = None
    columns: tuple[str, ...] = ()
    poles: str | None = None
    junction: str | None = None
    image: str | None = None
    root: Path = Path()
    is_k_fiber: bool = True
    needle: str | None = None
    rest_shape: str | None = None
    is_measured: bool = False  # in its image, so that a 3-D trace must keep its x and y
    series: int | None = None
    stack: StackKind | None = None
    frame_interval: float | None = None

    def __post_init__(self) -> None:
        if self.stack not in (None, *get_args(StackKind)):
            raise InputError(f"`stack` must be frames or slices, not {self.stack!r}.")
        check_pixel_size(self.pixel_size)
        if self.unit is not None and unit_named(self.unit) is None:
            raise InputError(f"The unit must be px, nm, um or mm, not {self.unit!r}.")
        if len(self.columns) == 1:
            raise InputError("Give at least the columns of x and y, as in --columns 2,3.")

    @property
    def first_end(self) -> End:
        """`first` in the words of a `Trace`."""
        if self.first is None or self.first == "start":
            return "pole"
        return "kinetochore" if self.first == "end" else self.first


def column_names(columns: str | Iterable[str | int] | None) -> tuple[str, ...]:
    """From "2,3", or from a list of names and numbers."""
    listed = columns.split(",") if isinstance(columns, str) else columns or ()
    return tuple(str(column).strip() for column in listed)


def anchored(pattern: PathLike | None) -> str | None:
    """A path that names a file from the current folder means that file, wherever the traces are."""
    if pattern is None:
        return None
    return os.fspath(Path(pattern).absolute() if os.path.isfile(pattern) else pattern)  # noqa: PTH113


def image_name(image: ImageLike | None) -> str | None:
    """As `anchored`, or a name that stands for an array for as long as that name is kept."""
    if image is None:
        return None
    if not isinstance(image, str | os.PathLike):
        return named(image)
    is_folder = os.path.isdir(image)  # noqa: PTH112
    return os.fspath(Path(image).absolute()) if is_folder else anchored(image)
