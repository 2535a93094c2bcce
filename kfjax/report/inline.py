"""Figures that show themselves in a notebook, with no pyplot and no change of backend."""

from collections.abc import Callable
from functools import partial, wraps
from io import BytesIO
from typing import ParamSpec

from matplotlib.figure import Figure

Arguments = ParamSpec("Arguments")


def inline(plot: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Give a plot's figure the method by which IPython asks for a picture."""

    @wraps(plot)
    def plot_inline(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        figure = plot(*args, **kwargs)
        vars(figure)["_repr_png_"] = partial(_png, figure)
        return figure

    return plot_inline


def _png(figure: Figure) -> bytes:
    stream = BytesIO()
    figure.savefig(stream, format="png")
    return stream.getvalue()
