"""Checking a run's traces before their fits, and marking those that the user confirms."""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import asdict, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from kfjax._version import __version__
from kfjax.errors import InputError
from kfjax.imaging.checks import checked
from kfjax.imaging.measuring import ImagePlane, with_brightness
from kfjax.io.images.pixels import read_plane
from kfjax.results.files import json_bytes
from kfjax.results.records import read_checks
from kfjax.study.config import Options
from kfjax.study.inputs import Input
from kfjax.traces.trace import Doubt, Trace

_INHERITED = ("wrong end", "two fibers", "jump")  # by the frames that are followed from a trace

log = logging.getLogger("kfjax")


def with_doubts(
    inputs: dict[str, Input], homes: Mapping[str, Path]
) -> tuple[dict[str, Trace], dict[str, str]]:
    """By name, each trace with its doubts and any confirmation, and the fingerprint of its checks.

    A fiber's folder in `homes` may hold checks with that fingerprint, which are then reused.
    """
    traces, fingerprints = {}, {}
    for name, own in inputs.items():
        named = replace(own.trace, name=name)
        traces[name], fingerprints[name] = _checked(named, own.options, homes.get(name))
    inherited: dict[tuple[str, str], dict[str, Doubt]] = {}
    for trace in traces.values():
        for doubt in trace.open_doubts if trace.following else ():
            if doubt.cause in _INHERITED:
                text = f"It was followed from {trace.name}, which is in doubt. {doubt.text}"
                track = inherited.setdefault((trace.origin, trace.track), {})
                track.setdefault(doubt.cause, Doubt(doubt.cause, text))
    for name, trace in traces.items():
        if _is_followed(trace):
            more = inherited.get((trace.origin, trace.track), {}).values()
            traces[name] = replace(trace, doubts=(*trace.doubts, *more))
    lists = [own.options.confirm for own in inputs.values()]
    for pattern in dict.fromkeys(p for own in lists if isinstance(own, list) for p in own):
        if not any(_matches(name, pattern) for name in traces):
            log.warning(
                f"No fiber is named {pattern}, so that confirms none. Give a name as "
                f"`kfjax inspect` lists it, such as {next(iter(traces))}, or yes in a sheet."
            )
    return traces, fingerprints


def _checked(trace: Trace, options: Options, home: Path | None) -> tuple[Trace, str]:
    confirm = options.confirm
    if not isinstance(confirm, bool):
        confirm = any(_matches(trace.name, pattern) for pattern in confirm)
    trace = replace(trace, is_confirmed=trace.is_confirmed or confirm)
    if not options.is_k_fiber or _is_followed(trace):
        return trace, ""
    plane = None
    try:
        plane = read_plane(trace.image, trace.plane) if trace.image else None
    except InputError as error:
        log.warning(f"{error} So {trace.name} is not checked against its image.")
    asked: dict[str, Any] = {
        "channel": options.channel,
        "infers_needle": "auto" in options.models,
        "knows_pole": bool(options.poles),
    }
    fingerprint = _fingerprint(trace, plane, asked)
    if home and (stored := read_checks(home, fingerprint)):
        return replace(trace, doubts=stored.doubts, brightness=stored.brightness), fingerprint
    if plane is not None and trace.centre_line is None:
        trace = with_brightness(trace, plane, options.channel)
    return checked(trace, plane, **asked), fingerprint


def _fingerprint(trace: Trace, plane: ImagePlane | None, asked: dict[str, Any]) -> str:
    """A hash of all that decides a trace's doubts and its brightness."""
    digest = hashlib.sha256(json_bytes([__version__, asdict(trace), asked]))
    if plane is not None:
        digest.update(json_bytes([plane.channels.shape, plane.channels.dtype.str]))
        digest.update(plane.channels.tobytes())
    return digest.hexdigest()


def _is_followed(trace: Trace) -> bool:
    return trace.following is not None and not trace.following.is_traced


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)
