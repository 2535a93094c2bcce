"""A plot as an SVG file whose text stays editable. Pages hold it as an image, so no ids clash."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

# The user's own settings are set aside, so that the same results give the same file.
_STYLE: Any = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"} | {
    "svg.fonttype": "none",
    "svg.hashsalt": "kfjax",
    "font.sans-serif": ["DejaVu Sans"],
    "axes.titley": 1.0,  # spares a search for the title's place
}


def draw(plot: Callable[..., Figure], *arguments: Any) -> str:
    """Call a plot, and give its figure as SVG."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcParams.update({k: v for k, v in _STYLE.items() if mpl.rcParams[k] != v})
        # The viewer draws the text with its own fonts, so Matplotlib's need not hold every letter.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        text = io.StringIO()
        unsigned = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        plot(*arguments).savefig(text, format="svg", metadata=unsigned)
    return "\n".join(line.strip(" ") for line in text.getvalue().split("\n"))  # a tenth smaller
