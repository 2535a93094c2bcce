"""JFilament's snakes: each is `#`, a type line, and then its points, frame after frame."""

import re
from itertools import groupby, pairwise

from kfjax.traces.readers.contents import Contents, Curve
from kfjax.traces.readers.headers import PIXELS
from kfjax.traces.readers.snakes import snake_points
from kfjax.traces.readers.source import Source

_SNAKE = re.compile(r"^#[ \t]*\n(?:[01][ \t]*\n)?\d+[ \t]+0(?:[ \t]+\S+){3}[ \t]*$", re.MULTILINE)


def read(source: Source) -> Contents | None:
    if not _SNAKE.search("\n".join(line for _, line in source.lines[:200])):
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
            frame = int(label) - 1 if re.fullmatch("[1-9][0-9]{0,8}", label) else None
            points = snake_points(list(own))
            contents.curves.append(Curve(f"snake{snake}_frame{label}", points, PIXELS, None, frame))
    return contents
