"""`changes.csv`: each frame's loads against those of a reference frame."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from kfjax.inference.result import UPPER_BOUND
from kfjax.movies.fitted import FittedTrack, Frame, fitted_tracks, summed_up
from kfjax.results.files import write_csv
from kfjax.results.ownership import own_file
from kfjax.results.results import Results
from kfjax.results.tables import TOTAL_COLUMNS, Row

COLUMNS = [
    *("track", "parameter", "frame", "time_s", "reference_frame", "kind"),
    *("estimate", "lower", "upper", "probability_greater", *TOTAL_COLUMNS),
    *("unit", "decided_by", "verdict"),
]
_LEAST_TELLING_FIRST = ("on bound", "data and prior", "data")
_OPEN_BELOW, _OPEN_ABOVE = (UPPER_BOUND, "prior"), ("lower bound", "prior")


def changes_table(results: Results) -> pd.DataFrame:
    """A difference is over EI, like the loads. The reference frame itself has no row."""
    rows = [
        row
        for track in fitted_tracks(results).values()
        for load in track.loads
        if (reference := track.reference(load))
        for row in change_rows(track, load, reference)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def write_changes(results: Results, folder: Path) -> None:
    """Write the table, if the run has a track."""
    tracks = fitted_tracks(results)
    for name, track in tracks.items():
        wanted = track.reference_frame
        if wanted and not any(f.number == wanted and f.verdict == "ok" for f in track.frames):
            logging.getLogger("kfjax").warning(
                f"Track {name} has no usable frame {wanted}, so its changes are against its first "
                "usable frame. Choose another --reference-frame; nothing is fitted again."
            )
    if tracks:
        with own_file(folder / "changes.csv") as target:
            write_csv(target, [changes_table(results)])


def change_rows(track: FittedTrack, load: str, reference: Frame) -> Iterator[Row]:
    is_ratio = track.loads[load].positive
    shared = {"track": track.name, "parameter": load, "reference_frame": reference.number}
    shared |= {"kind": "ratio" if is_ratio else "difference"}
    shared |= {"unit": "" if is_ratio else track.loads[load].unit}
    for frame in track.frames:
        if frame is not reference and load in frame.loads:
            time = frame.fiber.time_s
            row: Row = {"frame": frame.number, "time_s": math.nan if time is None else time}
            row |= _change(frame, reference, load, is_ratio) | {"verdict": frame.verdict}
            own, theirs = (f.estimates[load].decided_by for f in (frame, reference))
            yield shared | row | _limits(own, theirs, is_ratio)


def _limits(own: str, theirs: str, is_ratio: bool) -> Row:
    """What decides a change, given what decided its two frames, and the ends that stay open.

    A ratio with an open end has no estimate, as that would be the prior's.
    """
    is_open_below = own in _OPEN_BELOW or theirs in _OPEN_ABOVE
    is_open_above = own in _OPEN_ABOVE or theirs in _OPEN_BELOW
    if not (is_open_below or is_open_above):
        return {"decided_by": next((d for d in _LEAST_TELLING_FIRST if d in (own, theirs)), "")}
    if not is_ratio:
        return {"decided_by": "prior"}
    row: Row = {"estimate": math.nan, "estimate_total": math.nan}
    if is_open_below:
        row |= {"lower": 0.0, "lower_total": 0.0, "decided_by": UPPER_BOUND}
    if is_open_above:
        row |= {"upper": math.inf, "upper_total": math.inf}
        row["decided_by"] = "prior" if is_open_below else "lower bound"
    return row


@np.errstate(divide="ignore", invalid="ignore")  # a best fit may be exactly 0
def _change(frame: Frame, reference: Frame, load: str, is_ratio: bool) -> Row:
    against = np.divide if is_ratio else np.subtract
    if load not in frame.draws or load not in reference.draws:
        return {"estimate": against(frame.estimates[load][0], reference.estimates[load][0])}
    own, theirs = frame.draws[load], reference.draws[load]
    row: Row = dict(
        zip(("estimate", "lower", "upper"), summed_up(against(own, theirs), ""), strict=False)
    )
    if load in frame.total_draws and load in reference.total_draws:
        total = against(frame.total_draws[load], reference.total_draws[load])
        row |= dict(zip(TOTAL_COLUMNS, summed_up(total, ""), strict=False))
    return row | {"probability_greater": float(np.mean(own > theirs))}
