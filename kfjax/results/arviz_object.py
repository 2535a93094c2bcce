"""A posterior in the form that the installed ArviZ takes. Only this module knows its series."""

from typing import Any

import xarray as xr

from kfjax.results.arviz_import import import_arviz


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
