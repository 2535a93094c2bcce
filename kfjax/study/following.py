"""A run's movies: `--follow` turns each traced fiber into one input for each frame."""

import gzip
import json
import logging
import zlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from kfjax._version import __version__
from kfjax.errors import InputError
from kfjax.imaging.following import Movie, follow, track_name
from kfjax.imaging.measuring import measured
from kfjax.imaging.needle import find_needle, with_contacts
from kfjax.inference.jobs import digest
from kfjax.io.images.pixels import in_frame, read_plane, stack_of
from kfjax.io.landmarks import read_placed_marks
from kfjax.io.search import companions
from kfjax.results.files import atomic, json_bytes
from kfjax.results.records import DAMAGE, trace_in
from kfjax.study.config import Options
from kfjax.study.inputs import Input, Inputs, Unusable
from kfjax.study.progress import Watch, progress_bar
from kfjax.traces.polyline import distances
from kfjax.traces.trace import Image, Points, Trace

_KEPT = ".following"  # the folder, among the results, that spares a resumed run the following
_DECIDING = {"constant_length", "channel", "needle_channel", "needle"}
_MARKS_REACH = 3.0  # times that of a needle that touches: it may pull the fiber far from its trace

log = logging.getLogger("kfjax")


@dataclass(frozen=True)
class _Channel:
    """One channel (from 1) of a trace's movie, read a frame at a time."""

    trace: Trace
    image: Image
    number: int
    unread: set[int] = field(default_factory=set)

    def __len__(self) -> int:
        return stack_of(self.image).frames

    def __getitem__(self, index: int) -> np.ndarray:
        stack, plane = stack_of(self.image), in_frame(self.trace, index + 1)
        slices = range(1, stack.sizes["Z"] + 1) if {"T", "Z"} <= stack.sizes.keys() else [None]
        try:
            planes = [read_plane(self.image, replace(plane, slice=z), self.number) for z in slices]
        except InputError as error:  # a movie that was cut short keeps the frames that it has
            if not self.unread:
                log.warning(f"{error} The fiber cannot be seen in frame {index + 1}.")
            self.unread.add(index)
            return np.zeros((stack.height, stack.width))
        pixels = np.stack([own.channels[self.number - 1] for own in planes])
        return pixels if len(pixels) > 1 else pixels[0]


def follow_inputs(inputs: Inputs, data_root: Path, out: Path | None, progress: Watch) -> None:
    """Follow the inputs that ask for it, and find the needle for the others that ask for that."""
    inputs.update(_with_needle)
    movies = defaultdict(list)
    for own in inputs.usable:
        if own.options.follow and (image := own.trace.image):
            deciding = own.options.model_dump_json(include=_DECIDING), _is_measured(own.options)
            movies[own.group, image.path, image.series, deciding].append(own)
    inputs.usable = [own for own in inputs.usable if not own.options.follow]
    for given in movies.values():
        try:
            traces = _followed(given, data_root, out, progress)
        except InputError as error:
            inputs.unusable += [
                Unusable(own.trace.name, own.group, own.trace.source, str(error)) for own in given
            ]
            continue
        first = {(own.trace.source, track_name(own.trace)): own for own in reversed(given)}
        inputs.usable += [replace(first[own.source, own.track], trace=own) for own in traces]
        _mention(traces, given[0].options)


def _with_needle(own: Input) -> Trace:
    """A trace that is not followed is marked where the needle's channel shows it touching."""
    trace, options = own.trace, own.options
    if options.constant_length and not options.follow:
        raise InputError("--constant-length is a way of following. Give --follow too.")
    if (options.follow or options.needle_channel) and trace.image is None:
        raise InputError(
            f"{trace.source or trace.name}: {'--follow' if options.follow else '--needle-channel'} "
            f"needs the image of {trace.name}. Heed any warning above, or name it with --image."
        )
    if trace.image is None or not options.needle_channel:
        return trace
    plane = read_plane(trace.image, in_frame(trace, 1) if options.follow else trace.plane)
    if options.needle_channel > len(plane.channels):
        raise InputError(
            f"{trace.image.path}: has {len(plane.channels)} channel(s), so the needle is not in "
            f"channel {options.needle_channel}. Channels count from 1."
        )
    if options.follow or trace.needle_um is not None:
        return trace
    plane = plane._replace(channels=plane.channels[[options.needle_channel - 1]])
    place, error = find_needle(plane, trace.points_um)
    trace = replace(trace, needle_error_um=max(trace.needle_error_um or 0.0, error) or None)
    (trace,) = with_contacts([trace], [place])
    if trace.needle_um is None:
        log.info(f"No needle touches {trace.name} in channel {options.needle_channel}.")
    return trace


def _followed(given: list[Input], root: Path, out: Path | None, progress: Watch) -> list[Trace]:
    """The frames of all fibers of one movie, which `out` keeps for as long as they hold."""
    options, image = given[0].options, given[0].trace.image
    assert image is not None
    if stack_of(image).frames < 2:
        raise InputError(f"{image.path}: has one frame, so there is nothing to follow.")
    traces, marks = [_in_its_frame(own.trace, image) for own in given], _marks(given, image, root)
    kept = None
    path = Path(image.path)
    if out and path.exists():
        files = [own.stat() for own in (sorted(path.iterdir()) if path.is_dir() else [path])]
        sizes_and_times = [(own.st_size, own.st_mtime_ns) for own in files]
        settings = [options.model_dump_json(include=_DECIDING), _is_measured(options)]
        given_lines = [marks, options.is_k_fiber, *map(asdict, traces)]
        stamp = digest([__version__, sizes_and_times, settings, given_lines])
        name = digest([image.path, image.series, given[0].group, traces[0].source])[:32]
        kept = out / _KEPT / f"{name}.json.gz"
        with suppress(*DAMAGE, EOFError, zlib.error):
            return [trace_in(own) for own in json.loads(gzip.decompress(kept.read_bytes()))[stamp]]
    channel, needle = _fiber_channel(traces[0], image, options), options.needle_channel
    movie = Movie(
        _Channel(traces[0], image, channel),
        image.pixel_um,
        image.pixel_centre,
        needle=_Channel(traces[0], image, needle) if needle else None,
        origin_um=image.origin_um,
        aspect=image.aspect,
        needle_marks=marks,
        channel=channel,
    )
    with progress_bar("Following", 1, progress) as advance:
        tracks = follow(
            traces,
            movie,
            constant_length=options.constant_length,
            measure=_is_measured(options),
            ends=("pole", "kinetochore") if options.is_k_fiber else ("first", "last"),
            progress=advance,
        )
    followed = [trace for track in tracks for trace in track.traces]
    if kept:
        with atomic(kept) as scratch:
            scratch.write_bytes(
                gzip.compress(json_bytes({stamp: list(map(asdict, followed))}), 1, mtime=0)
            )
    return followed


def _is_measured(options: Options) -> bool:
    return options.measure == "image" or "measure" not in options.model_fields_set


def _in_its_frame(trace: Trace, image: Image) -> Trace:
    """With its frame named, also in a movie that was saved as slices, and in the axes of `image`,
    since a correction may come from a tool that counts from another corner of a pixel."""
    if trace.image and trace.image != image:
        points = image.to_um(trace.image.to_pixels(trace.points_um))
        clicks = trace.clicks_um
        clicks = None if clicks is None else image.to_um(trace.image.to_pixels(clicks))
        trace = replace(trace, points_um=points, clicks_um=clicks, image=image)
    frame = trace.plane.frame or (None if "T" in stack_of(image).sizes else trace.plane.slice)
    if frame is None:
        log.warning(f"{trace.name} names no frame, so it is followed from frame 1.")
    return replace(trace, plane=in_frame(trace, frame or 1))


def _fiber_channel(trace: Trace, image: Image, options: Options) -> int:
    """The given one, or else the traced one or the clearest, but not the needle's."""
    plane = read_plane(image, trace.plane)
    if not options.channel and len(plane.channels) > 1 and options.needle_channel:
        needle = options.needle_channel - 1
        channels = plane.channels * (np.arange(len(plane.channels)) != needle)[:, None, None]
        traced = None if plane.traced == needle else plane.traced
        plane = plane._replace(channels=channels, traced=traced)
    line = measured(trace, plane, options.channel).centre_line
    return line.channel if line else 1


def _marks(given: list[Input], image: Image, root: Path) -> dict[int, Points]:
    """By frame, the needle's mark nearest to the fiber, from `needle` or on the traces."""
    trace, options, reading = given[0].trace, given[0].options, given[0].reading
    if not options.needle or reading is None:
        marked = (own.trace for own in given if own.trace.needle_um is not None)
        return {own.plane.frame or 1: np.asarray(own.needle_um) for own in marked}
    source = Path(trace.source)
    if not (files := companions(source, options.needle, root)):
        raise InputError(f"{source}: no file matches {options.needle}. Check --needle.")

    def gap(mark: tuple[int | None, Points]) -> float:
        return float(distances(mark[1][None], trace.points_um)[0])

    # Fiji's Measure writes µm and its ROI list writes pixels, and neither says so.
    for size in (reading.scale.um_per_unit, 1.0, image.pixel_um):
        scale = reading.scale._replace(um_per_unit=size)
        marks = read_placed_marks(files, scale, stack_of(image), options.reading(source, root))
        if min(map(gap, marks)) < _MARKS_REACH * trace.needle_reach_um:
            if size != reading.scale.um_per_unit:
                log.warning(f"{files[0]}: states no unit, and was read at {size:g} µm per unit.")
            farthest_first = sorted(marks, key=gap, reverse=True)
            return {frame or trace.plane.frame or 1: place for frame, place in farthest_first}
    raise InputError(
        f"{files[0]}: no mark lies near {trace.name}. Check that both come from the same movie."
    )


def _mention(traces: list[Trace], options: Options) -> None:
    for name in dict.fromkeys(trace.track for trace in traces):
        found = {t.plane.frame: t.following for t in traces if t.track == name and t.following}
        traced = ", ".join(str(frame) for frame, own in found.items() if own.is_traced)
        shown = traced if len(traced) < 40 else f"{traced[:36].rpartition(',')[0]} and more"
        log.info(f"Followed {name} through {len(found)} frames, from frame {shown}.")
        doubted = defaultdict(list)
        for frame, own in found.items():
            doubted[own.doubt].append(frame)
            if own.lost:
                log.warning(f"{name}: {own.lost}")
        for doubt, frames in doubted.items():
            if doubt:
                log.warning(f"{name}, frame {_ranges(frames)}: {doubt}.")
        unseen = [frame for frame, own in found.items() if own.needle_um is None]
        if options.needle_channel and unseen:
            log.warning(
                f"{name}, frame {_ranges(unseen)}: no needle is seen in channel "
                f"{options.needle_channel}."
            )


def _ranges(frames: list) -> str:
    """As in "3, 7 to 12"."""
    runs = np.split(frames, np.flatnonzero(np.diff(frames) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
