"""What a run's options state about its fibers, put on their traces and checked."""

import logging
import math
from dataclasses import replace

from kfjax.errors import InputError
from kfjax.inference.stated import check_values
from kfjax.study.inputs import Input, Inputs
from kfjax.traces.trace import Trace

log = logging.getLogger("kfjax")


def apply_stated(inputs: Inputs) -> None:
    """Raises InputError for a value that no fit should use, and warns of what goes unused."""
    inputs.update(_with_stated)
    warnings: list[str] = []
    for own in inputs.usable:
        names = [model for name in own.options.models for model in own.options.candidates(name)]
        for name in names:
            warnings += check_values(own.options, name, own.trace)
        layouts = (own.options.only_for(name).model_named(name).layout for name in names)
        if own.trace.needle_um is not None and not any(layout.marked for layout in layouts):
            warnings.append(
                f"The needle's mark is not used by {' or '.join(names)}: it needs a model with a "
                "needle, or with just one force."
            )
    for key, field in (("needle", "needle_um"), ("rest_shape", "rest_um")):
        asked = [own for own in inputs.usable if own.reading and getattr(own.options, key)]
        asked = [own for own in asked if key != "needle" or not own.options.follow]
        lacking = [own for own in asked if getattr(own.trace, field) is None]
        if not lacking:
            continue
        said = f"--{key.replace('_', '-')} {getattr(lacking[0].options, key)} gives nothing for"
        if len(lacking) == len(asked):
            raise InputError(
                f"{said} any fiber. Check the file's name, and that it comes from the same image "
                "and is in the same unit."
            )
        warnings.append(
            f"{said} {len(lacking)} of {len(asked)} fibers, such as {lacking[0].trace.name}. "
            "They are fitted without it."
        )
    for warning in dict.fromkeys(warnings):
        log.warning(warning)


def _with_stated(own: Input) -> Trace:
    trace, options = own.trace, own.options
    if trace.z_offset_um is None:
        trace = replace(trace, z_offset_um=options.z_offset)
    elif options.z_offset is not None:
        log.warning(f"{trace.name}: its own z is used, and overrules --z-offset.")
    chord = math.dist(trace.points_um[0], trace.points_um[-1])
    if not abs(trace.z_offset_um or 0.0) <= chord:
        raise InputError(
            f"{trace.name}: a z offset of {trace.z_offset_um:g} µm tilts its chord, {chord:.3g} µm "
            "in the image, by over 45°. Give the offset in µm, not in slices or nm."
        )
    if trace.rest_um is not None and options.rest_curvature is not None:
        raise InputError(f"{trace.name}: it has both a rest shape and a rest curvature. Give one.")
    return replace(trace, needle_error_um=options.needle_error or trace.needle_error_um)
