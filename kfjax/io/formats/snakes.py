"""The snakes of JFilament, SOAX and TSOAX: lines of `label index x y z`, in pixels."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np

from kfjax.errors import InputError
from kfjax.io.contents import Contents, NoTraceError, RawCurve
from kfjax.io.source import Source
from kfjax.io.tabular.values import Cell, parse_columns
from kfjax.io.units import PIXELS
from kfjax.traces.trace import Plane

_JFILAMENT_SNAKE = re.compile(
    r"^#[ \t]*\n(?:[01][ \t]*\n)?\d+[ \t]+0(?:[ \t]+\S+){3}[ \t]*$", re.MULTILINE
)

_TSOAX_FRAME = re.compile(r"\$frame\s+([0-9]{1,9})")
_SOAX_HEADER = ["s", "p", "x", "y", "z"]


def read_jfilament(source: Source) -> Contents | None:
    """Each snake is `#`, a type line, and then its points, frame after frame."""
    if not _JFILAMENT_SNAKE.search("\n".join(line for _, line in source.lines[:200])):
        return None
    starts = [index for index, (_, line) in enumerate(source.lines) if line == "#"]
    contents = Contents("JFilament", [])
    for snake, (start, end) in enumerate(pairwise([*starts, len(source.lines)]), start=1):
        lines = source.lines[start + 1 : end]
        kind = lines.pop(0)[1] if lines and lines[0][1].isdigit() else "0"  # none in 3-D files
        if kind != "0":
            contents.skipped.append("closed snake")
            continue
        for label, own in groupby(lines, key=lambda line: line[1].split()[0]):
            frame = int(label) if re.fullmatch("[1-9][0-9]{0,8}", label) else None
            name, track = f"snake{snake}_frame{label}", f"snake{snake}"
            contents.curves.append(_snake(name, list(own), frame, track))
    return contents


def refuse_measurements(source: Source) -> None:
    """JFilament also saves what it measured on its snakes, under the same preamble."""
    if any(line.lower() == "#snake data" for _, line in source.lines[:200]):
        raise NoTraceError(
            "JFilament's elongation data, which holds lengths and no points. In JFilament, choose "
            "snakes > Save Snakes, and give that snakes file."
        )


def read_tsoax(source: Source) -> Contents | None:
    """As SOAX, but `$frame N` follows each frame's snakes, and rows of their ids end the file."""
    lines = [line for _, line in source.lines]
    if not any(map(_TSOAX_FRAME.fullmatch, lines)):
        return None
    end = lines.index("Tracks") if "Tracks" in lines else len(lines)
    tracks = {  # an id of 0 fills the frames that a track misses
        (frame, own): f"track{number}"
        for number, line in enumerate(lines[end + 1 :], start=1)
        for frame, own in enumerate(line.split(), start=1)
        if own != "0"
    }
    contents = Contents("TSOAX", [])
    snakes: list[tuple[str, list[Cell]]] = []
    for number, line in source.lines[:end]:
        if line in ("#0", "#1"):
            snakes.append((line, []))
        elif snakes and line[0].isdigit():  # a junction starts with a bracket
            snakes[-1][1].append((number, line))
        elif found := _TSOAX_FRAME.fullmatch(line):
            frame = int(found[1]) + 1
            for own, rows in _open_snakes(snakes, contents):
                track = tracks.get((frame, own), f"snake{own}" if tracks else "")
                name = f"{track or f'snake{own}'}_frame{frame}"
                contents.curves.append(_snake(name, rows, frame, track))
            snakes = []
    if snakes:
        raise InputError("its last snakes have no frame: it is cut short. Save the snakes again.")
    return contents


def read_soax(source: Source) -> Contents | None:
    """`#1` starts an open snake and `#0` a closed one, and junctions trail them."""
    top = [line.split() for _, line in source.lines[:200]]
    header = next((index for index, words in enumerate(top) if words[:5] == _SOAX_HEADER), None)
    if header is None or not any(words in (["#0"], ["#1"]) for words in top):
        return None
    snakes: list[tuple[str, list[Cell]]] = []
    for number, line in source.lines[header + 1 :]:
        words = line.split()
        if line.startswith("#"):
            snakes.append((line, []))
        elif snakes and words[0].isdigit() and len(words) != 3:  # three numbers are a junction
            snakes[-1][1].append((number, line))
    contents = Contents("SOAX", [])
    for own, lines in _open_snakes(snakes, contents):
        contents.curves.append(_snake(f"snake{own}", lines))
    return contents


def _open_snakes(
    snakes: list[tuple[str, list[Cell]]], contents: Contents
) -> Iterator[tuple[str, list[Cell]]]:
    """The id and lines of each. The others are counted in `contents`."""
    for mark, lines in snakes:
        if mark == "#1" and lines:
            yield lines[0][1].split()[0], lines
        else:
            contents.skipped.append("closed snake")


def _snake(name: str, lines: Sequence[Cell], frame: int | None = None, track: str = "") -> RawCurve:
    rows = [(number, line.split()) for number, line in lines]
    for number, words in rows:
        if len(words) < 5:
            raise InputError(f"line {number}: a snake's point is cut short. Save the snakes again.")
    points = np.column_stack(parse_columns([[(n, w[c]) for n, w in rows] for c in (2, 3, 4)]))
    return RawCurve(name, points, PIXELS, plane=Plane(frame=frame), track=track, pixel_centre=0.0)
