"""What a user stated about a fiber, in words."""

import math

from kfjax.models.landmarks import mark_error
from kfjax.models.profiles import Table
from kfjax.report.words.wording import listed, typeset
from kfjax.results.results import FiberResult
from kfjax.traces.axes import FiberAxes


def stated_sentence(fiber: FiberResult) -> str:
    """What the leading model was told besides the trace, or "" for nothing."""
    model, trace = fiber.definitions[fiber.answer.fits[0].model], fiber.trace
    landmarks, (start, end) = model.prior_landmarks(trace), model.layout.ends
    constants, stated = model.constants(landmarks), []
    if "stiffness" in constants:
        stated.append(f"a stiffness of {_along(constants['stiffness'], 'times EI', start)}")
    if trace.rest_um is not None:
        stated.append("the shape at rest, from a trace of the unloaded fiber with its own errors")
    elif "rest_curvature" in constants:
        stated.append(f"a curvature at rest of {_along(constants['rest_curvature'], '/µm', start)}")
    if height := trace.z_offset_um:
        tilt = math.degrees(math.acos(1.0 / FiberAxes.of(trace).elongation))
        side = "above" if height > 0 else "below"
        stated.append(
            f"the {end} lying {abs(height):.3g} µm {side} the {start} ({tilt:.0f}° of tilt)"
        )
    elif height is not None:
        stated.append("the fiber's plane")
    if trace.needle_um is not None and model.layout.marked:
        error = mark_error(trace, float(landmarks.unit))
        stated.append(f"the needle's marked place, with an error of {error:.3g} µm")
    return f"Taken as known: {'; '.join(stated)}." if stated else ""


def _along(table: Table, unit: str, start: str) -> str:
    pairs = list(dict.fromkeys(map(tuple, table.T.tolist())))
    values = [typeset(f"{value:.3g}") for _, value in pairs]
    if len(set(values)) == 1:
        return f"{values[0]} {unit}"
    if len(pairs) > 6:
        least, most = (typeset(f"{value:.3g}") for value in (table[1].min(), table[1].max()))
        return f"{least} to {most} {unit}, by a profile of {len(pairs)} values"
    places = listed([f"{100 * share:.3g}" for share, _ in pairs])
    return f"{listed(values)} {unit} at {places}% of the length from the {start}"
