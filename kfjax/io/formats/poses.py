"""Tables with a row for each frame and a pair of columns for each point along the fiber.

DeepLabCut heads them with rows of scorer, individuals, body parts and coordinates. SLEAP has one
header, `track, frame_idx, instance.score, NODE.x, NODE.y, NODE.score`. Both count frames from 0,
and put the first pixel's centre at 0.
"""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.contents import Contents, RawCurve, joined
from kfjax.io.tabular.columns import Axes, find_axes
from kfjax.io.tabular.labels import cell_labels, filled_down, is_called, plane_numbers
from kfjax.io.tabular.splitting import grouped
from kfjax.io.tabular.tables import Table
from kfjax.io.tabular.times import row_times, with_counted_frames
from kfjax.io.units import PIXELS
from kfjax.traces.trace import Plane, Points

# The tools' own defaults: DeepLabCut's `pcutoff`, and SLEAP's threshold for a peak.
_CUTOFFS = {"likelihood": 0.6, "confidence": 0.6, "score": 0.2}
_OWNERS = r"track|individual|animal|(?:k[ _-]?)?(?:fiber|fibre)|filament|cell|video(?:_path)?"
_IMAGE_FILE = re.compile(r"(.*?)[/\\]?[^/\\]*?([0-9]{1,9})\.[A-Za-z]{3,4}")
_PLAIN = "table with a row for each frame"
_MOST_REORDERED = 100  # points
_LISTED = 8  # frames


class _Rows(NamedTuple):
    """What each row is of. Frames count from 1."""

    owners: list[str]
    frames: list[int | None]
    times_s: list[float | None]
    cells: list[str]


def read(table: Table) -> Contents | None:
    if not (layout := _layout(table)):
        return None
    nodes, contents, is_tool = find_axes(table), Contents(layout, []), layout != _PLAIN
    rows = _labelled_rows(table)
    if layout == "DeepLabCut" and not _has_a_row_a_frame(rows):
        rows = _deeplabcut_rows(table, contents.cautions)
    if not is_tool and (len(nodes) < 2 or not _has_a_row_a_frame(rows)):
        return None
    individuals = _individuals(table, nodes)
    limits.enforce(len(table.rows) * len(individuals), limits.CURVES, "curves in a file")
    unit = PIXELS if is_tool else table.headings[nodes[0].columns[0]].unit or table.unit
    if len({table.headings[c].unit for node in nodes for c in node.columns}) > 1:
        raise InputError("its coordinates are in different units. Save them all in one.")
    for individual, own in individuals.items():
        if individual == "single" and len(individuals) > 1:  # DeepLabCut's unique body parts
            contents.skipped.append("set of unique body parts")
            continue
        for row, points in _whole_fibers(table, own, rows, individual, contents.cautions).items():
            track, frame = joined(rows.owners[row], individual), rows.frames[row]
            curve = RawCurve(
                name=joined(track, f"frame{frame}" if frame else f"row{row + 1}"),
                points=points,
                unit=unit,
                plane=Plane(frame=frame),
                track=track,
                pixel_centre=0.0 if is_tool else None,
                time_s=rows.times_s[row],
                cell=rows.cells[row],
            )
            contents.curves.append(curve)
    if not contents.curves:
        raise InputError(
            f"a {contents.format} file in which no row has both ends of a fiber. "
            + " ".join(contents.cautions[-1:] or ["Export it again."])
        )
    contents.curves[:] = with_counted_frames(contents.curves)
    return contents


def _layout(table: Table) -> str:
    """The table's format if it may have a row for each frame, or else ""."""
    axes = Counter(axis for heading in table.headings if (axis := heading.axis))
    pairs = sum(count for (axis, label), count in axes.items() if axis == "x" and axes["y", label])
    ratings = sum(name.endswith("likelihood") for name in table.names)
    if pairs and ("coords" in table.names or ratings == pairs > 1):
        return "DeepLabCut"
    if pairs > 1:
        return "SLEAP" if "instance.score" in table.names else _PLAIN
    return ""


def _deeplabcut_rows(table: Table, cautions: list[str]) -> _Rows:
    """Predictions are indexed by the frame, and labels by the path of its image."""
    columns = [column for column, name in enumerate(table.names) if name in ("coords", "")]
    indices = ["/".join(filter(None, map(row.cell, columns)))[-200:] for row in table.rows]
    if not any(indices):
        cautions.append("its rows name no frames, and were taken as frames 1, 2 and so on.")
        indices = [str(number) for number in range(len(indices))]
    videos, frames = [], []
    for row, index in zip(table.rows, indices, strict=True):
        found = _IMAGE_FILE.fullmatch(index) or re.fullmatch(r"()([0-9]{1,9})(?:[.,]0+)?", index)
        if not found:
            raise InputError(
                f"line {row.line}: {index[:40]!r} names no frame, as the start of a row of "
                "DeepLabCut's should. Correct or delete that row."
            )
        videos.append(re.split(r"[/\\]", found[1])[-1])
        frames.append(int(found[2]) + 1)
    blank = [""] * len(frames)
    return _Rows(videos if len(set(videos)) > 1 else blank, [*frames], [None] * len(frames), blank)


def _labelled_rows(table: Table) -> _Rows:
    names = {column: h.name for column, h in enumerate(table.headings) if not h.axis}
    labels = {column: filled_down(table, column) for column in names}
    count = len(table.rows)
    # SLEAP leaves the track of an untracked instance empty, so it is not filled down.
    owners = [
        [text for _, text in table.cells(column)] if name == "track" else labels[column]
        for column, name in names.items()
        if is_called(_OWNERS, name) and (len(set(labels[column])) > 1 or "video" not in name)
    ]
    times = row_times(table)
    if times:
        del names[times.column]
    frames = plane_numbers(names, labels).get("frame")
    return _Rows(
        owners=[joined(*(own[row] for own in owners)) for row in range(count)],
        frames=[*frames] if frames else [None] * count,
        times_s=times.seconds if times else [None] * count,
        cells=cell_labels(names, labels) or [""] * count,
    )


def _has_a_row_a_frame(rows: _Rows) -> bool:
    """Else the rows are points, and each pair of columns is a fiber."""
    moments = list(zip(rows.frames, rows.times_s, strict=True))
    counts = Counter(zip(rows.owners, moments, strict=True))
    return bool(counts) and (None, None) not in moments and max(counts.values()) == 1


def _individuals(table: Table, nodes: list[Axes]) -> dict[str, list[Axes]]:
    captions = {"individuals", "individual"}
    named = (row for row in table.titles if captions & {cell.lower() for cell in row.cells})
    row = next(named, None)
    groups = grouped(row.cell(node.columns[0]) if row else "" for node in nodes)
    return {name: [nodes[index] for index in indices] for name, indices in groups.items()}


def _whole_fibers(
    table: Table, nodes: list[Axes], rows: _Rows, individual: str, cautions: list[str]
) -> dict[int, Points]:
    """By row, the points that were found. A fiber short of an end would give wrong forces."""
    size = min(len(node.columns) for node in nodes)
    values = table.numbers((c for node in nodes for c in node.columns[:size]), may_lack=True)
    points = values.reshape(len(table.rows), len(nodes), size)
    if size == 3 and np.isnan(points[..., 2]).all():
        points = points[..., :2]
    is_placed = np.asarray(np.isfinite(points).all(axis=2))
    is_found = is_placed & np.column_stack([_is_likely(table, node) for node in nodes])
    order = np.flatnonzero(is_placed.any(axis=0))
    if not len(order):
        return {}
    who = f"{individual}: " if individual else ""
    along = order[_order_along(points[is_found[:, order].all(axis=1)][:20, order])]
    if (along != order).any():
        listed = ", ".join(nodes[index].name for index in along)
        cautions.append(
            f"{who}its columns do not run along the fiber, and were joined as {listed}."
        )
    points, is_found = points[:, along], is_found[:, along]
    has_ends = is_found[:, 0] & is_found[:, -1]
    outcomes = {
        "inner points are missing or unlikely, and the others were joined, in {}.": has_ends
        & ~is_found.all(axis=1),
        "an end is missing or unlikely in {}, which were left out. Correct those points, or "
        "delete the columns of likelihood or score to keep unlikely ones.": ~has_ends
        & is_placed.any(axis=1),
    }
    for text, flags in outcomes.items():
        if frames := [str(rows.frames[row] or row + 1) for row in np.flatnonzero(flags)]:
            listed = ", ".join(frames[:_LISTED] + (["..."] if frames[_LISTED:] else []))
            cautions.append(who + text.format(f"{len(frames)} frame(s) ({listed})"))
    return {int(row): points[row, is_found[row]] for row in np.flatnonzero(has_ends)}


def _is_likely(table: Table, node: Axes) -> np.ndarray:
    """By the column beside the point's own that rates it. Points placed by hand have no rating."""
    first, last = min(node.columns), max(node.columns)
    label = (table.headings[first].axis or ("", ""))[1]
    # Where all headings are alike, x says which side is its own: "x, y, likelihood" or reversed.
    sides = (last + 1, first - 1) if node.columns[0] == first else (first - 1, last + 1)
    for column in sides:
        words = re.findall(r"[^\W_]+", "".join(table.names[column : column + 1]))
        if words and words[-1] in _CUTOFFS and "_".join(words[:-1]) == label:
            rating = table.numbers([column], may_lack=True)[:, 0]
            is_by_hand = (rating == 0) & (words[-1] == "score")
            return is_by_hand | ~(rating < _CUTOFFS[words[-1]])
    return np.ones(len(table.rows), dtype=bool)


def _order_along(shapes: Points) -> list[int]:
    """The columns' order, unless going to the nearest point each time is clearly shorter.

    A skeleton may list both ends first, and SLEAP may sort p10 before p2. `shapes` is
    (frames, points, axes).
    """
    listed = list(range(shapes.shape[1]))
    if not len(shapes) or len(listed) > _MOST_REORDERED:
        return listed
    gaps = np.median(np.linalg.norm(shapes[:, :, None] - shapes[:, None], axis=-1), axis=0)

    def length(path: list[int]) -> float:
        return gaps[path[:-1], path[1:]].sum()

    def walk(start: int) -> list[int]:
        path, left = [start], set(listed) - {start}
        while left:
            path.append(min(left, key=gaps[path[-1]].__getitem__))
            left.remove(path[-1])
        return path

    best = min(map(walk, listed), key=length)
    if length(best) > 0.95 * length(listed):
        return listed
    return best if best[0] < best[-1] else best[::-1]
