"""Filling a template, and turning figures into vector files that a page also holds inline."""

import base64
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from kfjax.errors import InputError
from kfjax.report.plots.style import METHOD_NAMES
from kfjax.report.plots.svg import draw
from kfjax.report.words.answer import interval_text, value_text
from kfjax.results.files import atomic
from kfjax.results.ownership import own_file, remove_own

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("kfjax.report.pages"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(method_name=METHOD_NAMES.get, value=value_text, interval=interval_text)


class Picture(NamedTuple):
    """A figure's file name, and its content as a data URL or else why it could not be made."""

    file: str
    url: str = ""
    error: str = ""


def data_url(svg: str) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def save_picture(path: Path, plot: Callable[..., Figure], *arguments: Any) -> Picture | None:
    """Draw a plot once and save it as SVG. Give None where the results hold nothing to plot."""
    try:
        with removed_on_failure(path):
            svg = draw(plot, *arguments)
    except InputError:
        return None
    except Exception as error:
        return Picture(path.name, error=warn_of_failure(f"The figure {path}", error))
    return Picture(_write(path, svg).name, data_url(svg))


@contextmanager
def removed_on_failure(path: Path) -> Iterator[None]:
    """Where a page or a figure cannot be made, that of an earlier run would mislead."""
    try:
        yield
    except Exception:
        with suppress(InputError, OSError):
            remove_own([path])
        raise


def warn_of_failure(what: str, error: BaseException) -> str:
    """Log that a page or a figure is missing, and give the cause."""
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    logging.getLogger("kfjax").warning(f"{what} could not be made. {cause}")
    return cause


def write_page(path: Path, template: str, **context: Any) -> Path:
    return _write(path, _TEMPLATES.get_template(template).render(context))


def link(folder: Path, path: Path) -> str:
    """The way from `folder` to a file that kfjax wrote for `path`, or "" if there is none."""
    names = path.with_name(f"{path.stem}.kfjax{path.suffix}"), path  # the first is beside a user's
    return next((own.relative_to(folder).as_posix() for own in names if own.is_file()), "")


def _write(path: Path, text: str) -> Path:
    with own_file(path) as target, atomic(target) as scratch:
        scratch.write_bytes(text.encode(errors="replace"))
    return target
