"""`kfjax gui`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument

from kfjax.errors import InputError


def gui(
    files: Annotated[
        list[Path] | None,
        Argument(metavar="FILE", help="Images, traces, a sheet or a results folder."),
    ] = None,
) -> None:
    """Open napari with kfjax's panel, to trace fibers and see their forces."""
    if not find_spec("napari") or not any(map(find_spec, ("PySide6", "PyQt6", "PyQt5"))):
        raise InputError(
            "The window needs napari and Qt. Run `python3 run.py gui`, which installs them, or "
            'in kfjax\'s folder, `pip install ".[napari]"`.'
        )
    from kfjax.gui.plugin import run

    run(files or [])
