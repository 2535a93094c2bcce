"""Importing ArviZ, and handing it a posterior. Only this module knows its two series."""

import os
import warnings
from contextlib import ExitStack
from importlib import import_module
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any
from unittest.mock import patch

import platformdirs
import xarray as xr


def import_arviz() -> ModuleType:
    """ArviZ, imported without touching the user's cache folder or changing the environment.

    On import, ArviZ 0.23 announces its next version and notes the date in that folder. This raises
    where the folder cannot be written, and when another process does the same at that moment. So
    it is shown a folder of its own. `XDG_CACHE_HOME` would not do, as Windows ignores it.
    """
    usual = platformdirs.user_cache_dir
    with ExitStack() as stack:

        def cache_folder(appname: str | None = None, *rest: Any, **options: Any) -> str:
            if appname == "arviz":
                return stack.enter_context(TemporaryDirectory())
            return usual(appname, *rest, **options)

        if "MPLCONFIGDIR" not in os.environ:  # Matplotlib sets it where it has no cache folder
            stack.callback(os.environ.pop, "MPLCONFIGDIR", None)
        stack.enter_context(patch.object(platformdirs, "user_cache_dir", cache_folder))
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", FutureWarning)
        return import_module("arviz")


def arviz_object(posterior: xr.DataTree, without: list[str], more: dict[str, xr.Dataset]) -> Any:
    """A copy without some parameters and with `more` groups, in the installed series' form."""
    arviz = import_arviz()
    groups: dict[str, Any] = {
        name: group.to_dataset().drop_vars(without, errors="ignore").copy(deep=True)
        for name, group in posterior.children.items()
    } | more
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
