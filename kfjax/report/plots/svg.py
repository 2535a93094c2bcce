"""A plot as a small SVG file whose text stays editable."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from PIL import Image

# The user's own settings are set aside, so that the same results give the same file.
_STYLE: Any = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"} | {
    "svg.fonttype": "none",
    "svg.hashsalt": "kfjax",
    "font.sans-serif": ["DejaVu Sans"],
    "axes.titley": 1.0,  # spares a search for the title's place
}
_FONT = "font-family: 'DejaVu Sans', sans-serif"
_TAG = re.compile(r"<[^<>]*>")
_COORDINATES = re.compile(r' (?:d|x|y)="[^"]*"')
# Coordinates are in points, so one decimal is finer than a pixel.
_DECIMAL = re.compile(r"-?\d+\.\d{2,}")
_NEEDLESS = re.compile(rf' transform="rotate\(-0 [^"]*"|; {_FONT}')
_IMAGE = re.compile(r'<image xlink:href="([^"]*)" id="(\w+)"([^>]*) transform="([^"]*)"([^>]*)/>')


def draw(plot: Callable[..., Figure], *arguments: Any) -> str:
    """Call a plot, and give its figure as SVG."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcParams.update({k: v for k, v in _STYLE.items() if mpl.rcParams[k] != v})
        # The viewer draws the text with its own fonts, so Matplotlib's need not hold every letter.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        text = io.StringIO()
        unsigned = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        plot(*arguments).savefig(text, format="svg", metadata=unsigned)
    return _shrunk(text.getvalue())


def _shrunk(svg: str) -> str:
    """Only tags are touched. A label cannot pass for one, as its brackets are escaped."""
    needed: list[bool] = []
    styles: dict[str, int] = {}

    def named(found: re.Match) -> str:
        return f' class="s{styles.setdefault(found[1], len(styles))}"'

    def short(found: re.Match) -> str:
        tag = found[0]
        if tag == "</g>":
            return tag * needed.pop()
        if re.match(r"<g[ >/]", tag):
            tag = re.sub(r' id="[^"]*"', "", tag)
            if not tag.endswith("/>"):
                needed.append(tag != "<g>")
            return tag * (tag not in ("<g>", "<g/>"))
        if tag.startswith("<svg "):
            return f'<svg style="{_FONT}"{tag[4:]}'
        if tag.startswith("<image "):
            return tag
        tag = _NEEDLESS.sub("", _COORDINATES.sub(_rounded, tag))
        return re.sub(r' style="([^"]*)"', named, tag)

    svg = re.sub(r">\s*\n\s*<", "><", _TAG.sub(short, svg))
    rules = "".join(f".s{index}{{{style}}}" for style, index in styles.items())
    return _with_images_once(svg.replace("</style>", f"{rules}</style>", 1))


def _rounded(found: re.Match) -> str:
    text = _DECIMAL.sub(lambda number: f"{float(number[0]):.1f}", found[0])
    return re.sub(r'\s*([MLCQz"])\s*', r"\1", text)


def _with_images_once(svg: str) -> str:
    """Panels that show the same pixels share one copy. Matplotlib names an image by its pixels."""
    stored = set()

    def used(found: re.Match) -> str:
        pixels, name, before, transform, after = found.groups()
        use = f'<use xlink:href="#{name}" transform="{transform}"/>'
        if name in stored:
            return use
        stored.add(name)
        image = f'<image xlink:href="{_in_grey(pixels)}" id="{name}"{before}{after}/>'
        return f"<defs>{image}</defs>{use}"

    return _IMAGE.sub(used, svg)


def _in_grey(url: str) -> str:
    """Matplotlib stores a grey image in four channels, where one will do."""
    kind, _, encoded = url.partition(",")
    image, stream = Image.open(io.BytesIO(base64.b64decode(encoded))), io.BytesIO()
    grey = image.convert("L")
    if grey.convert(image.mode).tobytes() != image.tobytes():
        return url
    grey.save(stream, "png")
    return f"{kind},{base64.b64encode(stream.getvalue()).decode()}"
