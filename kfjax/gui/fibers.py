"""A fiber in the window is a row of a sheet, and all that is fitted is read from written files."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile, ZipInfo

import numpy as np
from roifile import roiread

from kfjax.errors import InputError
from kfjax.gui.pictures import ImageKey, own_folder
from kfjax.io.contents import NoTraceError
from kfjax.io.search import search
from kfjax.movies.export import spline_roi
from kfjax.results.files import atomic, folder_names
from kfjax.results.results import Results
from kfjax.study.config import Options, read_config
from kfjax.study.config_file import PATH_KEYS
from kfjax.study.inputs import Input, read_inputs
from kfjax.study.sheet.draft import relative_path
from kfjax.study.sheet.rows import curve_of
from kfjax.study.sheet.table import add_rows
from kfjax.traces.axes import evenly_spaced
from kfjax.traces.clicks import clicks_of
from kfjax.traces.trace import Image, Plane, Points, Trace

SHEET, TRACES, RESULTS = "sheet.csv", "traces", "results"
LABELS = ("group", "cell", "exclude")  # these change no fit
LANDMARKS = ("junction", "needle", "rest_shape")
_OF_THE_FILE = ("file", "curve", "unit", "columns", "poles", "pixel_size_by_folder", *LANDMARKS)
_HANDLES = 12  # on a line that nobody clicked
_ANY_PIXEL_SIZE = "0.1"  # µm; with it, a file that states no scale still shows its lines

Row = dict[str, str]


@dataclass(frozen=True, eq=False)
class Fiber:
    """A row, and its points in each traced plane: columns and rows of pixels, in the file's order.

    A fiber that was drawn or edited here has no `file`, and is written as a ROI set.
    """

    cells: Row
    lines: Mapping[Plane, Points] = field(default_factory=dict)
    first: str = "pole"

    @property
    def name(self) -> str:
        return self.cells["name"]

    @property
    def image(self) -> ImageKey:
        series = self.cells.get("series", "")
        return self.cells.get("image", ""), int(series) if series.isdecimal() else None

    def says(self, key: str) -> bool:
        return self.cells.get(key, "").casefold() in ("true", "yes", "1")

    @cached_property
    def state(self) -> tuple:
        """All that decides its result, which is shown only while this stays the same."""
        cells = sorted(item for item in self.cells.items() if item[0] not in LABELS)
        return cells, b"" if "file" in self.cells else self.roi_set

    @cached_property
    def roi_set(self) -> bytes:
        with ZipFile(content := io.BytesIO(), "w") as archive:
            for number, (plane, points) in enumerate(self.lines.items(), start=1):
                name = f"{self.file_name[:-4]}_t{plane.frame or plane.slice or number:03}"
                roi = spline_roi(points, name)
                roi.z_position, roi.t_position = plane.slice or 0, plane.frame or 0
                archive.writestr(ZipInfo(f"{name}.roi"), roi.tobytes())  # with no date
        return content.getvalue()

    @property
    def file_name(self) -> str:
        return f"{folder_names([self.name])[0]}.zip"

    def with_cells(self, **cells: str) -> "Fiber":
        """An empty text clears a cell."""
        return replace(self, cells={k: v for k, v in (self.cells | cells).items() if v})

    def with_lines(self, lines: Mapping[Plane, Points]) -> "Fiber":
        """It leaves its file, and the user no longer vouches for it."""
        cells = dict.fromkeys((*_OF_THE_FILE, "confirm"), "") | {"first": self.first}
        cells["track"] = self.cells.get("track") or self.file_name[:-4]
        return replace(self, lines=lines).with_cells(**cells)

    def flipped(self) -> "Fiber":
        first = "kinetochore" if self.first == "pole" else "pole"
        return replace(self, first=first).with_cells(first=first, poles="", confirm="")


def to_pixels(trace: Trace, points_um: Points) -> Points:
    """Of its image, or without one, the units of its file."""
    return (trace.image or Image("", trace.pixel_size_um or 1.0)).to_pixels(points_um)


def handles_of(trace: Trace) -> Points:
    clicks = None if trace.following and not trace.following.is_traced else clicks_of(trace)
    return to_pixels(trace, evenly_spaced(trace.points_um, _HANDLES) if clicks is None else clicks)


def write_study(fibers: Sequence[Fiber], folder: Path, is_movable: bool = False) -> Path:
    """Write the sheet and the traces that were drawn, and give the sheet's path."""
    rows = []
    for fiber in fibers:
        row = {"file": f"{TRACES}/{fiber.file_name}", **dict.fromkeys(("name", *LABELS), "")}
        trace, row = folder / row["file"], row | fiber.cells
        if "file" not in fiber.cells and not _holds(trace, fiber.roi_set):
            with atomic(trace) as scratch:
                scratch.write_bytes(fiber.roi_set)
        for key in ("file", *PATH_KEYS) if is_movable else ():
            if Path(row.get(key, "")).is_absolute():
                row[key] = relative_path(row[key], folder)
        rows.append(row)
    with TemporaryDirectory() as fresh, atomic(folder / SHEET) as scratch:  # `add_rows` would add
        add_rows(Path(fresh, SHEET), rows or [{"file": None}])
        scratch.write_bytes(Path(fresh, SHEET).read_bytes())
    return folder / SHEET


@contextmanager
def written(fibers: Sequence[Fiber]) -> Iterator[Path]:
    """A passing sheet, which no message names, since the user never saw it."""
    with TemporaryDirectory() as folder:
        sheet = write_study(fibers, Path(folder))
        try:
            yield sheet
        except InputError as error:
            raise type(error)(without_folder(str(error), sheet.parent)) from None


def without_folder(message: str, folder: Path) -> str:
    """A trace that was drawn goes by its fiber's name."""
    sheet, results, trace = (re.escape(str(folder / name)) for name in (SHEET, RESULTS, TRACES))
    message = re.sub(rf"({sheet}(, row \d+)?|{results}): ", "", message)
    message = re.sub(rf"{trace}.(\S+)\.zip", r"\1", message)
    return re.sub(rf"{re.escape(str(own_folder()))}\S*[/\\]", "", message)


def fibers_in(row: Row) -> list[Fiber]:
    """One for each curve of a row's file, or for each track of curves in several frames."""
    try:
        inputs = _read(row)
    except InputError as error:
        if "--pixel-size" not in str(error) or "pixel_size" in row:
            raise
        inputs = _read(row | {"pixel_size": _ANY_PIXEL_SIZE})
    file, tracks = Path(row["file"]), dict[str, list[Trace]]()
    for own in inputs:
        read = own.reading.trace if own.reading else own.trace
        tracks.setdefault(read.track or curve_of(read.name, file), []).append(own.trace)
    fibers = []
    for curve, traces in tracks.items():
        trace, stem = traces[0], row.get("name", file.stem)
        cells = {"name": f"{stem}_{curve}", "curve": curve} if len(tracks) > 1 else {"name": stem}
        if trace.image:
            cells |= {"image": trace.image.path, "series": str(trace.image.series or "")}
        elif "pixel_size" not in row and "unit" not in row and str(trace.pixel_size_um) != "0.1":
            cells["pixel_size"] = str(trace.pixel_size_um or "")
        lines = {replace(own.plane, channel=None): handles_of(own) for own in traces}
        fiber = Fiber(row, lines, trace.first).with_cells(**cells)
        fibers.append(fiber.with_cells(file="") if _holds(file, fiber.roi_set) else fiber)
    return fibers


def unread_fiber(row: Row) -> Fiber:
    """A row that kfjax refuses. If it was drawn here, it keeps its line, which can be mended."""
    file = Path(row.get("file", ""))
    fiber = Fiber({"file": "", "name": file.stem} | row, first=row.get("first", "pole"))
    with suppress(Exception):  # it is any file at all
        rois: Any = roiread(file)
        planes = (Plane(slice=roi.z_position or None, frame=roi.t_position or None) for roi in rois)
        lines = {plane: roi.coordinates() for plane, roi in zip(planes, rois, strict=True)}
        if _holds(file, (drawn := replace(fiber, lines=lines).with_cells(file="")).roi_set):
            return drawn
    return fiber


def _read(row: Row) -> list[Input]:
    if not row.get("file"):
        raise NoTraceError(f"The row {row.get('name', '')} names no file.")
    search([row["file"]])
    with written([Fiber({"name": "", **row, "exclude": ""})]) as sheet:
        inputs = read_inputs((), read_config({"sheet": str(sheet)}), None)
        if not inputs.usable:
            raise InputError(inputs.unusable[0].message)
    return inputs.usable


def stored_fibers(results: Results) -> list[Fiber]:
    """For a results folder with no sheet, from the traces that it holds."""
    fibers: dict[str, Fiber] = {}
    for own in results.traced.values():
        trace, name = own.trace, own.track if own.trace.following else own.name
        if trace.following and not trace.following.is_traced:
            continue
        cells = cells_of(own.config) | own.columns
        cells |= {"name": name, "group": own.group, "cell": own.cell, "image": "", "series": ""}
        cells["pixel_size"] = str(trace.image.pixel_um if trace.image else trace.pixel_size_um or 1)
        if trace.image and Path(trace.image.path).exists():
            path, series = Path(trace.image.path).absolute(), trace.image.series
            cells |= {"image": str(path), "series": str(series or "")}
        lines = dict(fibers[name].lines) if name in fibers else {}
        lines[replace(trace.plane, channel=None)] = handles_of(trace)
        fibers[name] = Fiber(cells, first=trace.first).with_lines(lines)
    return list(fibers.values())


def cells_of(config: Mapping[str, Any]) -> Row:
    """The keys of a config that a sheet can state, where they are not the defaults."""

    def flat(keys: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        for key in keys.keys() & Options.model_fields.keys() - {"pixel_size_by_folder", "cell"}:
            inner = keys[key] if isinstance(keys[key], dict) else {"": keys[key]}
            for part, value in inner.items():
                text = " ".join(map(str, value)) if isinstance(value, list) else str(value)
                if value is not None and not isinstance(value, dict):
                    yield f"{key}.{part}".rstrip("."), text

    return dict(sorted(set(flat(config)) - set(flat(read_config(None).model_dump(mode="json")))))


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def is_same(one: Points, other: Points) -> bool:
    """As far as napari, which keeps points in single precision, can tell."""
    return one.shape == other.shape and np.allclose(one, other, rtol=0, atol=0.01)
