"""Checking a run's traces before their fits, and marking those that the user confirms."""

import logging
from dataclasses import replace
from fnmatch import fnmatchcase

from kfjax.errors import InputError
from kfjax.imaging.checks import checked
from kfjax.imaging.measuring import with_brightness
from kfjax.io.images.pixels import read_plane
from kfjax.study.inputs import Input
from kfjax.traces.trace import Doubt, Trace

_INHERITED = ("wrong end", "two fibers", "jump")  # by the frames that are followed from a trace

log = logging.getLogger("kfjax")


def with_doubts(inputs: dict[str, Input]) -> dict[str, Trace]:
    """Each input's trace under its name, with its doubts, and confirmed if its options say so."""
    traces = {name: _checked(replace(own.trace, name=name), own) for name, own in inputs.items()}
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
    return traces


def _checked(trace: Trace, own: Input) -> Trace:
    options, confirm = own.options, own.options.confirm
    if not isinstance(confirm, bool):
        confirm = any(_matches(trace.name, pattern) for pattern in confirm)
    trace = replace(trace, is_confirmed=trace.is_confirmed or confirm)
    if not options.is_k_fiber or _is_followed(trace):
        return trace
    plane = None
    try:
        plane = read_plane(trace.image, trace.plane) if trace.image else None
    except InputError as error:
        log.warning(f"{error} So {trace.name} is not checked against its image.")
    if plane is not None and trace.centre_line is None:
        trace = with_brightness(trace, plane, options.channel)
    return checked(
        trace,
        plane,
        channel=options.channel,
        infers_needle="auto" in options.models,
        knows_pole=bool(options.poles),
    )


def _is_followed(trace: Trace) -> bool:
    return trace.following is not None and not trace.following.is_traced


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or fnmatchcase(name, pattern)
