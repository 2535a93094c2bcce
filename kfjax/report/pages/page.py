"""Filling a template, and turning figures into vector files that a page also holds inline."""

import base64
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from kfjax.errors import InputError
from kfjax.report.plots.style import METHOD_NAMES
from kfjax.report.plots.svg import draw
from kfjax.report.words import wording
from kfjax.results.files import atomic


class Picture(NamedTuple):
    """A saved figure: its file's name, and its content as a data URL."""

    file: str
    url: str


def data_url(svg: str) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def save_picture(path: Path, plot: Callable[..., Figure], *arguments: Any) -> Picture | None:
    """Draw a plot once and save it as SVG. Give None where the results hold nothing to plot."""
    try:
        svg = draw(plot, *arguments)
    except InputError:
        path.unlink(missing_ok=True)  # an earlier run's figure would mislead
        return None
    with atomic(path) as scratch:
        scratch.write_bytes(svg.encode())
    return Picture(path.name, data_url(svg))


def write_page(path: Path, template: str, **context: Any) -> Path:
    page = _environment().get_template(template).render(context)
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return path


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kfjax.report.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=wording.number,
        decimals=wording.decimals,
        percent=wording.percent,
        method_name=METHOD_NAMES.get,
    )
    return environment
