"""SOAX's snakes: `#1` starts an open one and `#0` a closed one, and junctions trail them."""

from kfjax.traces.readers.contents import Contents, Curve
from kfjax.traces.readers.headers import PIXELS
from kfjax.traces.readers.numbers import Cell
from kfjax.traces.readers.snakes import snake_points
from kfjax.traces.readers.source import Source

_HEADER = ["s", "p", "x", "y", "z"]


def read(source: Source) -> Contents | None:
    top = [line.split() for _, line in source.lines[:200]]
    header = next((index for index, words in enumerate(top) if words[:5] == _HEADER), None)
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
    for mark, lines in snakes:
        if mark == "#1" and lines:
            name = f"snake{lines[0][1].split()[0]}"
            contents.curves.append(Curve(name, snake_points(lines), PIXELS))
        else:
            contents.skipped.append("closed snake")
    return contents
