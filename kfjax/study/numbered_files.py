"""Files such as k_t01.csv and k_t02.csv, or a sheet's rows of one track, as a movie's frames."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kfjax.io.images.pixels import stack_of
from kfjax.study.inputs import Input

_NUMBER = re.compile("([0-9]+)")
_MARK = re.compile(r"(?<![a-z])(?:t|tp|f|fr|frame|time|timepoint)[ _.-]?$", re.IGNORECASE)

log = logging.getLogger("kfjax")


def with_numbered_frames(inputs: Sequence[Input]) -> list[Input]:
    """With frames from the files' names where that is asked for. Warns of options left unused."""
    inputs = _with_listed_tracks(inputs)
    asked = [
        own
        for own in inputs
        if own.options.numbered_frames and own.trace.source and own.trace.plane.frame is None
    ]
    places = _places([Path(own.trace.source) for own in asked])
    movies: dict[str, dict[Input, int]] = defaultdict(dict)
    for own in asked:
        if place := places.get(Path(own.trace.source)):
            movies[place[0]][own] = place[1]
    framed: dict[Input, Input] = {}
    for sequence, frames in movies.items():
        framed |= _in_frames(frames, sequence, are_counted=False)
    if left := [own for own in asked if own not in framed]:
        log.warning(
            f"--numbered-frames gives no frame to {_some(left)}: no other file in its folder has "
            "the same name with another number. Name the files as in k_t01.csv and k_t02.csv."
        )
    inputs = [framed.get(own, own) for own in inputs]
    timed = [own for own in inputs if own.options.frame_interval and not own.options.follow]
    if stamped := [own for own in timed if own.trace.time_s is not None]:
        log.warning(f"The file's own times are used for {_some(stamped)}, over --frame-interval.")
    if left := [own for own in timed if not own.trace.plane.frame and own.trace.time_s is None]:
        log.warning(
            f"--frame-interval is not used for {_some(left)}: the file names no frame. If numbered "
            "files are the frames of a movie, add --numbered-frames."
        )
    return inputs


def _with_listed_tracks(inputs: Sequence[Input]) -> list[Input]:
    """Rows of one group, cell and track are one movie, in the order of their frames or times."""
    tracks = defaultdict(list)
    for own in inputs:
        if own.row and own.row.track and not own.options.follow:
            tracks[own.group, own.trace.cell, own.row.track].append(own)
    changed: dict[Input, Input] = {}
    for (group, cell, name), track in tracks.items():
        sequence = str(Path(group, cell, f"{name}.track"))
        frames = {own.trace.plane.frame for own in track}
        times = sorted({own.trace.time_s for own in track if own.trace.time_s is not None})
        if None not in frames and len(frames) == len(track):
            if len({own.trace.source for own in track}) > 1:
                changed |= {o: replace(o, trace=replace(o.trace, sequence=sequence)) for o in track}
        elif len(times) == len(track) > 1:
            ordered = sorted(track, key=lambda own: own.trace.time_s or 0.0)
            counted = {own: frame for frame, own in enumerate(ordered, start=1)}
            changed |= _in_frames(counted, sequence, are_counted=True)
        elif len(track) > 1 and not track[0].options.numbered_frames:
            log.warning(f"The rows of track {name} form no track. Give each its own `time_s`.")
    return [changed.get(own, own) for own in inputs]


def _in_frames(frames: dict[Input, int], sequence: str, are_counted: bool) -> dict[Input, Input]:
    """A frame that is not the image's own must not choose among that image's planes."""
    images = {own.trace.image.path for own in frames if own.trace.image}
    is_of_one_movie = len(images) == 1 and not are_counted
    framed = {}
    for own, frame in frames.items():
        trace = own.trace
        if trace.image and not is_of_one_movie:
            sizes = stack_of(trace.image).sizes
            if "T" in sizes or ("Z" in sizes and (trace.plane.slice or 1) == 1):
                log.warning(
                    f"{trace.name}: will not be drawn over {trace.image.path}, since its plane "
                    "there is in doubt. Give an image of just that plane."
                )
                trace = replace(trace, image=None)
        plane = replace(trace.plane, frame=frame)
        framed[own] = replace(own, trace=replace(trace, plane=plane, sequence=sequence))
    return framed


def _some(inputs: list[Input]) -> str:
    more = f" and {len(inputs) - 1} more" if inputs[1:] else ""
    return inputs[0].trace.name + more


def _places(files: list[Path]) -> dict[Path, tuple[str, int]]:
    """Each file's sequence and frame. A sequence that holds a 0 counts from 0.

    The frame is the number after a word such as "t", or else the last one that varies.
    """
    alike: dict[tuple[Path, tuple[str, ...], str], dict[Path, list[str]]] = defaultdict(dict)
    for file in files:
        parts = _NUMBER.split(file.stem)  # words, with numbers between them
        alike[file.parent, tuple(parts[::2]), file.suffix.lower()][file] = parts
    sequences: dict[Path, dict[Path, int]] = defaultdict(dict)
    for (folder, words, suffix), named in alike.items():
        numbers = range(1, 2 * len(words) - 1, 2)
        marked = [i for i in numbers if _MARK.search(words[i // 2])]
        varying = [i for i in numbers if len({parts[i] for parts in named.values()}) > 1]
        at = max(set(marked) & set(varying) or marked or varying, default=0)
        for file, parts in named.items() if at else ():
            head = _MARK.sub("", "".join(parts[:at])).rstrip(" _.-")
            stem = (head + "".join(parts[at + 1 :])).strip(" _.-") or folder.absolute().name
            sequences[folder / f"{stem}{suffix}"][file] = int(parts[at])
    places: dict[Path, tuple[str, int]] = {}
    for sequence, frames in sequences.items():
        if len(set(frames.values())) > 1:
            shift = int(0 in frames.values())
            places |= {file: (str(sequence), number + shift) for file, number in frames.items()}
    return places
