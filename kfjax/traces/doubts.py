"""The doubts that a k-fiber's trace raises by its shape alone, and the words for every doubt."""

from functools import lru_cache

import numpy as np

from kfjax.traces.axes import arc_lengths, evenly_spaced
from kfjax.traces.clicks import LONGEST_CLICK_LIST, clicks_of
from kfjax.traces.likeness import Likeness, likenesses
from kfjax.traces.trace import Doubt, Points, Trace

# The log evidence by which a mistake must beat a sound fiber.
_MARGINS = {"jump": 1.5, "S-shape": 2.0, "two fibers": 2.0, "kink": 2.0}
_MARGINS |= {"reversed native": 1.5, "reversed pulled": 4.5}
_KINK_OVER_NEEDLE = 1.0  # once `auto` has ruled out a native fiber
_LENGTHS_UM = (2.0, 40.0)  # beyond these, the pixel size is at fault, and the reader says so
_SHORTEST_STEP_UM, _DENSE_STEP_UM = 0.3, 0.8

_SEEN_IN_SHAPE = {
    "wrong end": "The shape is more like that of a k-fiber whose pole is the end {near}, which was "
    "taken as the kinetochore.",
    "jump": "The trace steps sideways {near}, as if it had jumped to a neighbour.",
    "S-shape": "The trace bends one way and then the other, which none of the k-fiber models does.",
    "two fibers": "The trace looks like two fibers that meet {near}.",
    "kink": "The trace has a kink {near}, with little bend beside it. A needle can do that, but "
    "so can a break or a change of fiber, and these need no force.",
}
_REMEDIES = {
    "wrong end": "If the other end is the pole, fit again with --first {other}.",
    "jump": "Trace one fiber from end to end.",
    "S-shape": "Check that it follows one fiber. If so, compose a model with its loads.",
    "two fibers": "Trace each on its own, from its pole to its kinetochore.",
    "kink": "If a needle was there, say so with --model pulled, or mark it with --needle.",
    "glare": "The fiber cannot be seen there. Trace it in a frame or a channel without the glare.",
    "beside the trace": "Check the plane and the pixel size, and trace along the fiber's middle.",
}
CAUSES = frozenset(_REMEDIES)


def doubt_of(trace: Trace, cause: str, seen: str, place_um: Points) -> Doubt:
    """What was seen, in which `{near}` stands for its place, and then the remedy."""
    x, y = (float(value) for value in place_um)
    other = "kinetochore" if trace.first == "pole" else "pole"
    text = f"{seen} {_REMEDIES[cause]}".format(near=f"near ({x:.1f}, {y:.1f}) µm", other=other)
    return Doubt(cause, text, (x, y))


def shape_doubts(trace: Trace, infers_needle: bool, knows_pole: bool) -> list[Doubt]:
    """The likeliest mistake, if it explains the trace clearly better than a sound fiber does.

    Args:
        infers_needle: Whether the shape alone is to say if there was a needle.
        knows_pole: Whether something other than the shape shows which end is the pole.
    """
    if not (found := _likenesses_of(trace)):
        return []
    sound = np.logaddexp(found["native"].log_evidence, found["pulled"].log_evidence)
    kinds = [name for name in _MARGINS if not (knows_pole and name.startswith("reversed"))]
    kind = max(kinds, key=lambda name: found[name].log_evidence - _MARGINS[name])
    if found[kind].log_evidence - sound < _MARGINS[kind] or (kind == "kink" and not infers_needle):
        return []
    cause = "wrong end" if kind.startswith("reversed") else kind
    return [doubt_of(trace, cause, _SEEN_IN_SHAPE[cause], found[kind].place_um)]


def inferred_needle_doubts(trace: Trace) -> list[Doubt]:
    """For a trace in which `auto` found a needle: whether a bare kink explains it better."""
    found = _likenesses_of(trace)
    if not found or found["kink"].log_evidence - found["pulled"].log_evidence < _KINK_OVER_NEEDLE:
        return []
    return [doubt_of(trace, "kink", _SEEN_IN_SHAPE["kink"], found["kink"].place_um)]


def placed_points(trace: Trace) -> Points:
    """Pole first, the clicks, or for a line without clicks, points about as far apart."""
    clicks = clicks_of(trace)
    if clicks is None or len(clicks) > LONGEST_CLICK_LIST:
        length = arc_lengths(evenly_spaced(trace.points_um, 20))[-1]
        clicks = evenly_spaced(trace.points_um, int(np.clip(length / _DENSE_STEP_UM, 4, 16)))
    kept = [0]
    for index in range(1, len(clicks)):  # the step of a double click has no direction
        if np.linalg.norm(clicks[index] - clicks[kept[-1]]) >= _SHORTEST_STEP_UM:
            kept.append(index)
    return trace.from_pole(np.asarray(clicks[kept], dtype=float))


def _likenesses_of(trace: Trace) -> dict[str, Likeness]:
    """Empty where the shape cannot be judged."""
    points = placed_points(trace)
    if len(points) < 4 or not _LENGTHS_UM[0] <= arc_lengths(points)[-1] <= _LENGTHS_UM[1]:
        return {}
    return _cached(points.tobytes())


@lru_cache(maxsize=1024)
def _cached(points: bytes) -> dict[str, Likeness]:
    return likenesses(np.frombuffer(points).reshape(-1, 2))
