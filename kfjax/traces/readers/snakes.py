"""What JFilament and SOAX share: snakes as lines of `label index x y z`, in pixels."""

from collections.abc import Sequence

import numpy as np

from kfjax.errors import InputError
from kfjax.traces.readers.numbers import Cell, parse_columns
from kfjax.traces.trace import Points


def snake_points(lines: Sequence[Cell]) -> Points:
    rows = [(number, line.split()) for number, line in lines]
    for number, words in rows:
        if len(words) < 5:
            raise InputError(f"line {number}: a snake's point is cut short. Save the snakes again.")
    return np.column_stack(parse_columns([[(n, w[c]) for n, w in rows] for c in (2, 3, 4)]))
