"""A plot as SVG or PDF, whose text stays editable. Pages hold it as an image, so no ids clash."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

# The user's own settings are set aside, so that the same results give the same file.
_STYLE: Any = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"} | {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "kfjax",
    "font.sans-serif": ["DejaVu Sans"],
    "axes.titley": 1.0,  # spares a search for the title's place
}


def draw(plot: Callable[..., Figure], *arguments: Any) -> str:
    """Call a plot, and give its figure as SVG."""
    with _styled():
        text = io.StringIO()
        unsigned = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        plot(*arguments).savefig(text, format="svg", metadata=unsigned)
    return "\n".join(line.strip(" ") for line in text.getvalue().split("\n"))  # a tenth smaller


def draw_pdf(plot: Callable[..., Figure], *arguments: Any) -> bytes:
    with _styled():
        plot(*arguments).savefig(pdf := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
    return pdf.getvalue()


@contextmanager
def _styled() -> Iterator[None]:
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcParams.update({k: v for k, v in _STYLE.items() if mpl.rcParams[k] != v})
        # A viewer draws an SVG's text with its own fonts, so Matplotlib's need not hold it all.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield
