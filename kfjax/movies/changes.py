"""`changes.csv`: each frame's loads against those of a reference frame."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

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
_LEAST_TELLING_FIRST = ("prior", "lower bound", "on bound", "data and prior", "data")


def changes_table(results: Results) -> pd.DataFrame:
    """A difference is over EI, like the loads. The reference frame itself has no row."""
    tracks = fitted_tracks(results).values()
    rows = [row for track in tracks for load in track.loads for row in change_rows(track, load)]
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


def change_rows(track: FittedTrack, load: str) -> Iterator[Row]:
    reference, is_ratio = track.reference(load), track.loads[load].positive
    if reference is None:
        return
    shared = {"track": track.name, "parameter": load, "reference_frame": reference.number}
    shared |= {"kind": "ratio" if is_ratio else "difference"}
    shared |= {"unit": "" if is_ratio else track.loads[load].unit}
    for frame in track.frames:
        if frame is not reference and load in frame.loads:
            time = frame.fiber.time_s
            row: Row = {"frame": frame.number, "time_s": math.nan if time is None else time}
            row |= {"verdict": frame.verdict, "decided_by": decided_by(load, frame, reference)}
            yield shared | row | _change(frame, reference, load, is_ratio)


def decided_by(load: str, *frames: Frame) -> str:
    """What decided the least telling of the frames. A bound leaves a change to the prior."""
    if any(frame.is_held_by_prior(load) for frame in frames):
        return "prior"
    own = {frame.estimates[load].decided_by for frame in frames}
    least = next((decider for decider in _LEAST_TELLING_FIRST if decider in own), "")
    return "prior" if least == "lower bound" else least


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
