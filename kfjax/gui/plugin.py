"""What napari's manifest points to, besides the panel, and the start of a window."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import napari

from kfjax.gui.layers import image_layers
from kfjax.gui.pictures import sample_picture


def panel_of(viewer: napari.Viewer) -> Any:
    """It is opened, if it is not yet."""
    return viewer.window.add_plugin_dock_widget("kfjax")[1]


def reader_for(path: str | list[str]) -> Callable[[str | list[str]], list[tuple]]:
    return _read


def _read(path: str | list[str]) -> list[tuple]:
    """The panel reads beside the window, and adds the layers itself."""
    panel_of(napari.current_viewer()).open([path] if isinstance(path, str) else path)
    return [(None,)]


def sample() -> list[tuple]:
    if viewer := napari.current_viewer():
        panel_of(viewer)
    return list(image_layers(sample_picture()))


def run(files: Sequence[Path]) -> None:
    """Until the window is closed."""
    panel = panel_of(napari.Viewer(title="kfjax"))
    panel.window().showMaximized()
    panel.take_all_drops()
    panel.open(files)
    napari.run()
