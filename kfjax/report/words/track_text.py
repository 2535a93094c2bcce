"""A track in words: the sentences to quote, and what the reader should know first."""

import numpy as np

from kfjax.inference.result import UPPER_BOUND, Estimate
from kfjax.movies import pull
from kfjax.movies.fitted import FittedTrack, Frame, summed_up
from kfjax.report.words.advice import Note
from kfjax.report.words.answer import estimate_text, interval_text, shown, value_text
from kfjax.report.words.wording import MISSING, listed, number, percent
from kfjax.results.summary import main_names

_UNDECIDED = 0.75  # the width of the lasting share's interval
_BY_PRIOR = "the shapes only bound the force, or leave it to the prior"


def main_loads(track: FittedTrack) -> list[str]:
    """The needle's force first, where there is one."""
    return sorted(main_names(track.loads), key=lambda name: name != "F_ext")


def first_load(track: FittedTrack) -> str:
    """The one that the sentences are about, or "" if no frame has a load."""
    return next(iter(main_loads(track)), "")


def plotted_reference(track: FittedTrack, load: str) -> Frame | None:
    """The table's reference, or the peak where that was not chosen and would give only bounds."""
    reference = track.reference(load)
    if reference is None or track.reference_frame or _is_measured(reference, load):
        return reference
    return _measured_peak(track, load) or reference


def _is_measured(frame: Frame, load: str) -> bool:
    return frame.estimates[load].decided_by not in pull.UNMEASURED


def _measured_peak(track: FittedTrack, load: str) -> Frame | None:
    top = pull.peak(track, load)
    return top if top and _is_measured(top, load) else None


def shown_estimates(track: FittedTrack, load: str) -> list[Estimate | None]:
    """What each frame's own report quotes, and None where its answer has no such load."""
    return [shown(f.fiber, f.quoted[load]) if load in f.quoted else None for f in track.frames]


def load_label(track: FittedTrack, load: str) -> str:
    return f"{load} ({next(filter(None, shown_estimates(track, load))).unit})"


def cell_text(estimate: Estimate | None) -> str:
    if estimate is None:
        return MISSING
    return estimate_text(estimate) + (" †" if estimate.decided_by == "prior" else "")


def moment(frame: Frame) -> str:
    time = frame.fiber.time_s
    return f"frame {frame.number}" + ("" if time is None else f" ({time:.6g} s)")


def sentences(track: FittedTrack) -> list[str]:
    """The peak of the first load, its change during the hold, and its slope against travel."""
    load = first_load(track)
    if (top := pull.peak(track, load)) is None:
        return []
    subject = f"The {track.loads[load].meaning.partition(';')[0]}"
    value = shown(top.fiber, top.quoted[load])
    if value.decided_by == "prior":
        return [f"{subject} is not determined by these shapes, so do not quote it."]
    if value.decided_by == UPPER_BOUND:
        most = max(track.frames[index].quoted[load].upper for index in track.usable(load))
        limit = cell_text(shown(top.fiber, top.quoted[load]._replace(upper=most)))
        return [f"{subject} was too weak to measure: {limit} {value.unit}."]
    if value.least_size:
        found = [f"{subject} reached {value_text(value, value.unit)}, in {moment(top)}."]
    else:
        found = [f"{subject} peaked at {_with_interval(value)}, in {moment(top)}."]
    if hold := pull.hold_change(track, load):
        found.append(_hold_sentence(hold, track.loads[load].positive, top.quoted[load].unit))
    if slope := pull.travel_slope(track, load):
        start = f"While the needle moved, from {_stretch(slope)},"
        rise = shown(top.fiber, summed_up(slope.draws, top.quoted[load].unit))
        rise = rise._replace(unit=f"{rise.unit} per µm of travel")
        if slope.decided_by == "prior":
            found.append(f"{start} {_BY_PRIOR}, so its slope against travel is not known.")
        else:
            found.append(f"{start} the force changed by {_with_interval(rise)}.")
    return found


def _hold_sentence(hold: pull.Course, is_ratio: bool, unit: str) -> str:
    start = f"While the needle was held, from {_stretch(hold)},"
    if hold.decided_by == "prior":
        return f"{start} {_BY_PRIOR}, so its change is not known."
    unit, same = ("times its early value", 1.0) if is_ratio else (unit, 0.0)
    change = shown(hold.frames[0].fiber, summed_up(hold.draws, unit))
    amount = f"{'ended at' if is_ratio else 'changed by'} {_with_interval(change)}"
    if change.lower <= same <= change.upper:
        return f"{start} the force {amount}, so no change was detected."
    return f"{start} the force {amount}, so it {'rose' if change.lower > same else 'fell'}."


def _with_interval(estimate: Estimate) -> str:
    interval = interval_text(estimate)
    remark = f"90% interval {interval}" if interval else "a best fit, with no interval"
    return f"{number(estimate.estimate)} {estimate.unit} ({remark})"


def _stretch(course: pull.Course) -> str:
    return f"{moment(course.frames[0])} to {moment(course.frames[-1])}"


def basis(track: FittedTrack) -> str:
    """What the sentences and the changes rest on."""
    share, fiber = track.lasting_share, track.frames[0].fiber
    parts = ["Each frame is a shape at rest, and nothing smooths the forces over time."]
    if (size := pull.peak_window(len(track.usable(first_load(track))))) > 1:
        parts.append(f"The peak is the median of {size} frames in a row, so one may read higher.")
    if share and share.upper - share.lower > _UNDECIDED:
        parts.append("The frames cannot tell how much of their misfit lasts, so any share may.")
    elif share:
        parts.append(
            f"Of the misfit between model and fiber, {percent(share.estimate)} (90% interval "
            f"{percent(share.lower)} to {percent(share.upper)}) lasts from frame to frame, and "
            "that part largely cancels in a change."
        )
    else:
        parts.append("The frames could not be joined, so their errors are taken as independent.")
    if any(frame.total_draws for frame in track.frames):
        parts.append("The sentences and each frame's loads allow for the assumptions too.")
    if fiber.EI is None:
        parts.append("Loads are divided by the stiffness EI. For pN, state it with --ei.")
    else:
        parts.append(
            f"Forces, but not ratios, scale with EI, taken as {number(fiber.EI.value)} pN·µm²."
        )
    if np.isfinite(track.travel).any():
        parts.append("Travel is in the image's axes, so a drift of the stage enters the slope.")
    elif "F_ext" in track.loads:
        parts.append(
            "For the hold and the slope, give the needle with --needle-channel or --needle."
        )
    return " ".join(parts)


def notes(track: FittedTrack) -> list[Note]:
    found = [
        Note("warning", "The fiber was lost.", frame.fiber.trace.following.lost)
        for frame in track.frames
        if frame.fiber.trace.following and frame.fiber.trace.following.lost
    ]
    if unusable := [frame.number for frame in track.frames if frame.verdict != "ok"]:
        title = f"{len(unusable)} of {len(track.frames)} frames cannot be used."
        text = f"The sentences leave out frame {frame_list(unusable)}. The page's table says why."
        found.append(Note("warning", title, text))
    load = first_load(track)
    if (reference := track.reference(load)) and not _is_measured(reference, load):
        title = f"The shape in frame {reference.number}, the reference, does not measure {load}."
        text = "So changes.csv gives only bounds."
        if better := _measured_peak(track, load):
            text += f" For intervals, add --reference-frame {better.number}."
        found.append(Note("warning" if track.reference_frame else "note", title, text))
    return found


def frame_list(numbers: list[int]) -> str:
    """Such as "2, 5 to 9 and 12"."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return listed([f"{run[0]}" if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs])


def reason(frame: Frame) -> str:
    """Why a frame cannot be used."""
    if frame.verdict == "ok":
        return ""
    doubts = " ".join(doubt.text for doubt in frame.fiber.trace.open_doubts)
    return doubts or frame.reason or (frame.lead.message if frame.lead else "")
