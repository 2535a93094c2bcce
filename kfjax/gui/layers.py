"""The session as standard napari layers, and the user's edits of them.

The layers over the image are 2-D, and hold the frame on screen. They take the image layer's place
in the world, so their coordinates are its pixels.
"""

import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from napari import Viewer
from napari.layers import Image, Points, Shapes, Vectors

from kfjax.gui.fibers import is_same
from kfjax.gui.pictures import Foreign, ImageKey, Picture
from kfjax.gui.session import NO_IMAGE, Session
from kfjax.gui.shown import Shown
from kfjax.io.scale import aspect_of
from kfjax.report.plots import style
from kfjax.traces.spline import without_repeats
from kfjax.traces.trace import Plane

TRACES, FIT, FORCES, MARKS = "kfjax traces", "kfjax fit", "kfjax forces", "kfjax marks"
_COLOURS = ("gray", "magenta", "green", "cyan")
_SLIDERS = {"T": "time", "Z": "z"}
_TRACE_WIDTH = 0.3  # pixels
_CLEAR, _DOUBT = "#00000000", "#FF6E3A"
# Keys of a layer's metadata.
_PICTURE, _IS_OURS, _STATED = "kfjax", "opened by kfjax", "scale that kfjax took"


def image_layers(picture: Picture) -> list[tuple[Any, dict[str, Any], str]]:
    """One for each channel, which reads a plane only when it is shown."""
    stack, layers = picture.stack, []
    lengths, sides = [stack.sizes[a] for a in picture.axes], (stack.height, stack.width)

    def read(channel: int, block_id: tuple[int, ...] = ()) -> np.ndarray:
        return picture.pixels(channel, block_id[:-2]).reshape(*(1 for _ in lengths), *sides)

    for channel in range(picture.channels):
        first = picture.pixels(channel, (0,) * len(lengths))
        chunks = (*((1,) * length for length in lengths), *((side,) for side in sides))
        meta = np.empty((0,) * len(chunks), picture.dtype)
        name = f"kfjax-{id(picture)}-{channel}"
        pixels = da.map_blocks(partial(read, channel), name=name, chunks=chunks, meta=meta)
        dark, bright = np.percentile(np.nan_to_num(first[::2, ::2].astype(float)), (0.5, 99.98))
        colours = ("red", "green", "blue") if picture.samples == 3 else _COLOURS
        settings = {
            "name": picture.name + (f", channel {channel + 1}" if picture.channels > 1 else ""),
            "scale": (*(1.0 for _ in lengths), aspect_of(stack.pixel_um), 1.0),
            "contrast_limits": (dark, max(bright, dark + 1e-6)),
            "colormap": colours[channel % len(colours)],
            "blending": "additive",
            "rgb": False,
            "axis_labels": (*(_SLIDERS[axis] for axis in picture.axes), "y", "x"),
            "metadata": {_PICTURE: picture, _IS_OURS: True},
        }
        layers.append((pixels, settings, "image"))
    return layers


def foreign(layer: Image) -> Foreign:
    """A scale with no unit is taken as µm and seconds. The first slider is taken as time."""

    def step(axis: int, unit: str) -> float | None:
        size = float(layer.scale[axis]) * layer.units[axis]
        if size.is_compatible_with(unit):
            return float(size.to(unit).magnitude)
        return abs(float(layer.scale[axis])) if layer.scale[axis] != 1 else None

    axes = "PTZYX"[-layer.ndim :] if layer.ndim != 3 else "TYX"
    x, y, path = step(-1, "um"), step(-2, "um"), str(layer.source.path or "")
    return Foreign(
        name=layer.name,
        array=layer.data[0] if layer.multiscale else layer.data,
        axes=axes + ("S" if layer.rgb else ""),
        path=path,
        pixel_um=(x, y) if x and y else None,
        interval_s=step(axes.index("T"), "s") if "T" in axes else None,
    )


class Layers:
    """Keeps a viewer and a session alike."""

    def __init__(self, viewer: Viewer, session: Session) -> None:
        self.viewer, self.session = viewer, session
        self._own: dict[str, Any] = {}
        self._listed: dict[str, np.ndarray] = {}  # the lines in the layer of traces, by fiber
        self._drawn: dict[str, list] = {}  # what each of the other layers holds
        self._on_screen: tuple[ImageKey, str] | None = None
        self._is_writing = self.is_edited = False
        viewer.layers.events.inserted.connect(self._inserted)
        viewer.dims.events.ndisplay.connect(self._view_changed)
        for layer in viewer.layers:
            if picture := layer.metadata.get(_PICTURE):
                session.show(picture)

    @property
    def image(self) -> Image | None:
        return next((own for own in self.viewer.layers if self._shows(own)), None)

    @property
    def indices(self) -> tuple[int, ...]:
        """The image's place on each of its own sliders, from 0."""
        if (image := self.image) is None:
            return ()
        lengths = np.array(image.level_shapes[0][: image.ndim - 2])
        place = np.rint(image.world_to_data(self.viewer.dims.point)[:-2]).astype(int)
        return tuple(np.clip(place, 0, lengths - 1)[lengths > 1].tolist())

    @property
    def plane(self) -> Plane:
        return self.session.picture.plane_at(self.indices) if self.session.picture else Plane()

    @property
    def frame(self) -> int:
        return self.session.frame_of(self.plane)

    @property
    def is_in_use(self) -> bool:
        """Whether the user is in the middle of a line or a drag, which napari keeps private."""
        return any(getattr(self._own.get(TRACES), f"_is_{n}", 0) for n in ("creating", "moving"))

    def go_to(self, frame: int) -> None:
        if frame and (image := self.image):
            axis = int(np.argmax(np.array(image.level_shapes[0]) > 1))
            place = image.translate[axis] + (frame - 1) * image.scale[axis]
            self.viewer.dims.set_point(self.viewer.dims.ndim - image.ndim + axis, place)

    def choose(self, layer: Image, then: Callable[[], None] = lambda: None) -> None:
        """Take an image layer as the one to trace on."""

        def show(picture: Picture) -> None:
            layer.metadata[_PICTURE] = picture
            if _IS_OURS not in layer.metadata:
                layer.metadata[_STATED] = foreign(layer).cells
            if picture.key != self.session.image:
                self.session.show(picture)
            then()

        if picture := layer.metadata.get(_PICTURE):
            show(picture)
        else:
            self.session.adopt(foreign(layer), show)

    def set_mode(self, mode: str) -> None:
        self.viewer.dims.ndisplay = 2
        self.refresh()
        self.viewer.layers.selection.active = self._own[TRACES]
        self._own[TRACES].mode = mode

    def take_edits(self) -> None:
        """Tell the session what the user did to the layer of traces."""
        self.is_edited, session, plane = False, self.session, self.plane
        lines = [without_repeats(own[:, ::-1]) for own in self._own[TRACES].data]
        new = [a for a in lines if not any(is_same(a, b) for b in self._listed.values())]
        gone = [n for n, b in self._listed.items() if not any(is_same(a, b) for a in lines)]
        for name, points in zip(gone, new, strict=False):
            session.move(name, points, plane)
        for name in gone[len(new) :]:
            session.remove(name, self.frame)
        for points in new[len(gone) :]:
            session.draw(points, plane)
            self.set_mode("direct")

    def close(self) -> None:
        """The panel is gone, and its forces go with it, since nothing would keep them current."""
        self.viewer.layers.events.inserted.disconnect(self._inserted)
        self.viewer.dims.events.ndisplay.disconnect(self._view_changed)
        for layer in list(self.viewer.layers):
            if layer in self._own.values():
                self.viewer.layers.remove(layer)
            elif _IS_OURS not in layer.metadata:
                layer.metadata.pop(_PICTURE, None)

    def refresh(self) -> None:
        session = self.session
        if not session.picture and not session.fibers and not self._own:
            return
        if self.viewer.dims.ndisplay == 3:
            return
        self._is_writing = True
        try:
            self._place()
            self._take_scale()
            self._draw(self.frame)
        finally:
            self._is_writing = False

    def _view_changed(self) -> None:
        """napari fails on 2-D shapes in a 3-D view, so they are hidden there."""
        for layer in self._own.values():
            layer.visible = self.viewer.dims.ndisplay == 2

    def _shows(self, layer: Any) -> bool:
        return _PICTURE in layer.metadata and layer.metadata[_PICTURE].key == self.session.image

    def _inserted(self, event: Any) -> None:
        if not self._is_writing and (picture := event.value.metadata.get(_PICTURE)):
            self.session.show(picture)

    def _edited(self, event: Any) -> None:
        self.is_edited |= not self._is_writing and str(event.action).endswith("ed")

    def _place(self) -> None:
        """Show the session's image alone of ours, under the four layers."""
        viewer, session, before = self.viewer, self.session, self._on_screen
        if before and before[0] == session.image and session.picture and self.image is None:
            session.image, session.chosen = NO_IMAGE, ""  # the user has closed it
        self._on_screen = session.image, session.chosen
        is_new = before is None or before[0] != session.image
        is_remade = self._own.get(TRACES) not in viewer.layers
        if is_new and session.picture and self.image is None:
            for pixels, settings, _ in image_layers(session.picture):
                viewer.add_image(pixels, **settings)
        for layer in list(viewer.layers) if is_new else ():
            if _PICTURE in layer.metadata and not self._shows(layer):
                if _IS_OURS in layer.metadata:
                    viewer.layers.remove(layer)  # its sliders would outreach the image's
                else:
                    layer.visible = False
            elif self._shows(layer):
                layer.visible = True
        affine, image = np.eye(3), self.image
        if image is not None:
            corners = np.pad([[0, 0], [1, 0], [0, 1]], ((0, 0), (image.ndim - 2, 0)))
            origin, *steps = (np.array(image.data_to_world(own)[-2:]) for own in corners)
            affine[:2] = np.column_stack([*(steps - origin), origin])
        # napari sizes a point by its layer's scale, and not by its affine.
        affine[:2, :2] /= (step := np.sqrt(abs(np.linalg.det(affine))))
        units = None if image is None else image.units[-2:]
        for name, make in _MAKERS.items():
            if self._own.get(name) not in viewer.layers:
                self._own[name] = viewer.add_layer(make(name=name, ndim=2, units=units))
                self._own[name].editable, self._drawn[name] = name == TRACES, []
                if name == TRACES:
                    self._own[name].events.data.connect(self._edited)
                    self._listed = {}
            if is_new:
                viewer.layers.move(viewer.layers.index(self._own[name]), len(viewer.layers))
                self._own[name].units = units
            own = self._own[name]
            if own.scale[0] != step or not np.allclose(own.affine.affine_matrix, affine):
                own.scale, own.affine = (step, step), affine
        if before != self._on_screen and session.fiber and session.fiber.lines:
            if session.handles(session.fiber, self.frame) is None:
                self.go_to(session.frame_of(next(iter(session.fiber.lines))))
        elif is_new and image is not None and _IS_OURS in image.metadata:
            self.go_to(1)  # napari starts in the middle
        if is_new or is_remade:
            self._draw(self.frame)
            viewer.layers.selection.active = self._own[TRACES]
            self._own[TRACES].mode = "direct" if session.on_screen else "pan_zoom"
        if is_new:
            viewer.reset_view()

    def _take_scale(self) -> None:
        """That of another plugin's layer, if it has been changed."""
        if (image := self.image) is not None and _IS_OURS not in image.metadata:
            before, image.metadata[_STATED] = image.metadata[_STATED], foreign(image).cells
            for key, text in image.metadata[_STATED].items() - before.items():
                self.session.set(key, text)

    def _draw(self, frame: int) -> None:
        session, listed, fits, marks = self.session, {}, [], []
        for fiber in session.on_screen:
            if (handles := session.handles(fiber, frame)) is None:
                continue
            listed[fiber.name], shown = handles, session.shown(fiber, frame)
            marks.append((handles[0 if fiber.first == "pole" else -1], "pole", "white"))
            if shown and (outcome := session.outcome(fiber)):
                fits.append((shown, outcome.arrow_scale(shown)))
                for place, text in shown.doubts if fiber is session.fiber else ():
                    marks.append((place, textwrap.fill(text.partition(". ")[0], 28), _DOUBT))
        if not self.is_in_use:
            self._draw_traces(listed)
        self._update(FIT, fits, _draw_fits)
        self._update(FORCES, fits, _draw_forces)
        self._update(MARKS, [(at[::-1].tolist(), *rest) for at, *rest in marks], _draw_marks)

    def _update(self, name: str, content: list, draw: Callable[[Any, list], None]) -> None:
        """Writing to a layer is slow, so it is left alone unless its content has changed."""
        if self._drawn.get(name) != content:
            draw(self._own[name], content)
            self._drawn[name] = content

    def _draw_traces(self, listed: dict[str, np.ndarray]) -> None:
        traces, self._listed = self._own[TRACES], listed
        held = [own[:, ::-1] for own in traces.data]
        if len(held) != len(listed) or not all(map(is_same, held, listed.values())):
            traces.data = [(own[:, ::-1], "path") for own in listed.values()]
            traces.edge_width = _TRACE_WIDTH
        chosen = {index for index, name in enumerate(listed) if name == self.session.chosen}
        if set(traces.selected_data) != chosen:
            traces.selected_data = chosen

    def selected_fiber(self) -> str:
        """The one whose line the user has clicked, or ""."""
        picked = list(self._own[TRACES].selected_data) if TRACES in self._own else []
        return dict(enumerate(self._listed)).get(picked[0], "") if len(picked) == 1 else ""


def _colour(shown: Shown) -> str:
    return style.ORANGE if shown.verdict else style.PALE


def _draw_fits(layer: Shapes, fits: list[tuple[Shown, float]]) -> None:
    shapes = []
    for shown, _ in fits:
        if shown.band is not None:
            shapes.append((shown.band, "polygon", _CLEAR, f"{style.ORANGE}88"))
        shapes.append((shown.line, "path", _DOUBT if shown.doubts else style.SKY, _CLEAR))
        if shown.curve is not None:
            curve = shown.curve[:: len(shown.curve) // 50 + 1]
            shapes.append((curve, "path", _colour(shown), _CLEAR))
    layer.remove(list(range(layer.nshapes)))
    if shapes:
        lines, kinds, edges, faces = map(list, zip(*shapes, strict=True))
        lines = [own[:, ::-1] for own in lines]
        layer.add(lines, shape_type=kinds, edge_color=edges, face_color=faces, edge_width=0.4)


def _draw_forces(layer: Vectors, fits: list[tuple[Shown, float]]) -> None:
    arrows = [[at, force * scale] for shown, scale in fits for at, force in shown.arrows]
    layer.data = np.reshape(arrows, (-1, 2, 2))[..., ::-1]
    if arrows:
        layer.edge_color = [_colour(shown) for shown, _ in fits for _ in shown.arrows]


def _draw_marks(layer: Points, marks: list[tuple[list[float], str, str]]) -> None:
    layer.data = np.reshape([place for place, *_ in marks], (-1, 2))
    if marks:
        layer.features = {"text": [text for _, text, _ in marks]}
        layer.border_color = [colour for *_, colour in marks]
        layer.selected_data = set()


_LABEL = {"string": "{text}", "size": 9, "color": _DOUBT, "anchor": "upper_left"}
_MAKERS: dict[str, Callable[..., Any]] = {
    TRACES: partial(Shapes, edge_color="#FFFF0066", edge_width=_TRACE_WIDTH, opacity=1.0),
    FIT: partial(Shapes, opacity=1.0),
    FORCES: partial(Vectors, vector_style="arrow", edge_width=0.9, opacity=1.0),
    MARKS: partial(
        Points,
        features={"text": np.empty(0, str)},
        text=_LABEL | {"translation": (-3, 3)},
        size=5,
        face_color=_CLEAR,
        border_width=0.12,
    ),
}
