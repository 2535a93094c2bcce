"""The words of `report.words`, laid out for the panel. Users' text stays text."""

import re
from collections.abc import Sequence
from html import escape
from textwrap import fill

from kfjax.gui.shown import Shown
from kfjax.report.plots import style
from kfjax.study.config import Options

_COLOURS = {"good": style.GREEN, "warning": "#B87D00", "bad": style.VERMILION}
# Where the terminal's words name a flag, the panel has a control, or else the sheet has a column.
_CONTROLS = {
    "fit again with --first kinetochore": "press “Flip”",
    "fit again with --first pole": "press “Flip”",
    "confirm it with --confirm and its name": "tick “The trace is right”",
    "leave out --model": "choose the model “auto”",
    "Without --model": "With the model “auto”",
    "--model pulled": "the model “pulled”",
    "a calibrated image with --image": "open a calibrated image",
    "with --columns X,Y": "in the sheet's column “columns”",
    "--pixel-size": "“Pixel”",
    "--frame-interval": "“Interval”",
    "--needle-channel or --needle": "“Needle”",
    "--needle-channel": "“Needle”",
    "--needle": "“Needle”",
    "--ei-uncertainty": "“±”",
    "--ei": "“EI”",
    "--follow": "“Follow”",
    "--measure image": "“Snap”",
    "--measure clicks": "“Snap” off",
}
_FLAG = re.compile(
    rf"({'|'.join(_CONTROLS)}|(?<!\S)--[a-z-]+)(?![\w-])( \(`\w+` in a config( or in Python)?\))?"
)


def safe(text: str) -> str:
    return escape(_FLAG.sub(_in_the_window, text)).replace("\n", "<br>")


def _in_the_window(flag: re.Match) -> str:
    key = flag[1][2:].replace("-", "_")
    column = f"the sheet's column “{key}”" if key in Options.model_fields else flag[0]
    return _CONTROLS.get(flag[1], column)


def paragraphs(texts: Sequence[str]) -> str:
    return "".join(f'<p style="margin: 3px 0">{safe(text)}</p>' for text in texts if text)


def table(rows: Sequence[Sequence[str]]) -> str:
    """A paragraph for each row, since the panel is too narrow for columns. Two cells name a row."""
    html = ""
    for row in rows[1:]:
        cells = [f"{name}: {cell}" for name, cell in zip(rows[0], row, strict=True)]
        title, rest = escape(", ".join(row[:2])), escape(". ".join(cells[2:]))
        html += f'<p style="margin: 3px 0"><b>{title}.</b> {rest}.</p>'
    return html


def answer(shown: Shown) -> str:
    """The verdict, then the forces, then what they rest on."""
    notes = [
        f'<p style="margin: 0 0 3px 0"><b style="color: {_COLOURS.get(note.level, style.GREY)}">'
        f"{safe(note.title or '▲')}</b> {safe(note.text)}</p>"
        for note in shown.notes
    ]
    for line in shown.statements:
        more = [f"{shown.interval_heading}: {line.interval}"] if line.interval else []
        more += [f"with EI's uncertainty: {line.with_stiffness}"] if line.with_stiffness else []
        remarks = "; ".join(filter(None, [*more, line.remark]))
        notes.append(
            f'<p style="margin: 2px 0">{safe(line.meaning.partition(";")[0])}: '
            f"<b>{safe(line.value)}</b> {safe(f'({remarks})' if remarks else '')}</p>"
        )
    return "".join(notes) + paragraphs([shown.basis])


def caption(shown: Shown | None, name: str, frame: int) -> str:
    """The verdict and the main forces, as plain lines to stand over the image."""
    if shown is None or not shown.statements:
        return ""
    lines = [f"{name}, frame {frame}. " if frame else f"{name}. "]
    lines[0] += shown.notes[0].title
    for line in shown.statements[:2]:  # more would hide the fiber
        remarks = "; ".join(filter(None, [line.interval, line.remark.rpartition("; ")[2]]))
        remarks = f" ({remarks})" if remarks and shown.verdict else ""
        lines.append(f"{line.meaning.partition(';')[0]}: {line.value}{remarks}")
    return "\n".join(fill(line, 68, subsequent_indent="    ") for line in lines).replace("−", "-")
