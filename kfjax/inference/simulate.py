"""The shape that given loads produce, exact or traced as a user would."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import jax
import numpy as np
from scipy.optimize import brentq

from kfjax.errors import InputError
from kfjax.inference.distance import drawn
from kfjax.models.catalog import Model, get_model
from kfjax.models.fiber import Fiber, settle
from kfjax.models.landmarks import Landmarks
from kfjax.models.layout import state_size
from kfjax.traces.frame import points_at
from kfjax.traces.trace import Points, Trace
from kfjax.traces.tracing import trace_by_hand

_ZERO_UNLESS_GIVEN = ("M_p", "M_k", "F_jy")
_RAMPED = ("M_p", "M_k", "F_c", "k_anchor", "F_k", "F_jy")
_RESULTS = ("F_x", "F_y", "theta_0")
_NEEDS = {"needle_place": "x_ext or s_ext", "crosslink_place": "lambda_c", "drive": "F_c"}
_JUNCTION_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated fiber.

    Attributes:
        trace: What a user would bring to `fit`.
        truth: Every parameter, with loads divided by EI.
        curve_um: The true curve, shape (n, 2), in the trace's axes.
    """

    trace: Trace
    truth: dict[str, float]
    curve_um: Points


def simulate(
    model: str,
    loads: Mapping[str, float],
    *,
    length_um: float = 10.0,
    chord_um: float | None = None,
    clicks: int | None = None,
    tracing_error_um: float = 0.03,
    seed: int = 0,
    name: str = "simulated",
) -> Simulation:
    """The equilibrium of a fiber under the given loads.

    Args:
        model: The model's name. `native-junction` has its junction 3/4 of the way along.
        loads: Parameters by name, over EI. Moments that are left out are zero.
        length_um: The contour length.
        chord_um: The distance from pole to kinetochore. Left out, it follows from `F_x`, `F_y` or
            `theta_0` if one is in `loads`, and is otherwise typical of the model.
        clicks: Trace the fiber with this many clicks and ImageJ's spline, at a random position
            and rotation. Left out, the trace is the exact curve in the fiber's own axes.
        tracing_error_um: The standard deviation of each coordinate of a click.
        seed: Decides the clicks.
        name: The trace's name.
    """
    _check_sizes(length_um, chord_um, clicks, tracing_error_um)
    loads = {key: float(value) for key, value in loads.items()}
    get_model(model, loads)
    with jax.enable_x64(True):
        chosen, fiber = _equilibrium(model, loads, length_um, chord_um)
    curve, _ = drawn(fiber.curve)
    points, rng = curve, np.random.default_rng(seed)
    if clicks is not None:
        points, frame = trace_by_hand(curve, clicks, tracing_error_um, rng)
        curve = frame.to_input(curve)
    trace = Trace(name, points)
    if "junction" in chosen.parts:
        trace = replace(trace, junction_um=points_at(curve, np.array(_JUNCTION_SHARE * length_um)))
    return Simulation(trace, {key: float(fiber.values[key]) for key in chosen.reported}, curve)


def _check_sizes(length: float, chord: float | None, clicks: int | None, error: float) -> None:
    if not 0 < length < np.inf or (chord is not None and not 0 < chord < length):
        raise InputError("The length must be positive, and the chord positive and shorter.")
    if clicks is not None and not 3 <= clicks <= 50:
        raise InputError(f"A fiber cannot be traced with {clicks} clicks. Give 3 to 50.")
    if not 0 <= error < np.inf:
        raise InputError(f"The tracing error is {error:g} µm. Give zero or more.")


def _equilibrium(
    name: str, loads: dict[str, float], length: float, chord: float | None
) -> tuple[Model, Fiber]:
    slack = loads.pop("slack", None) if chord is None else length / chord - 1.0
    result = next((key for key in _RESULTS if key in loads and slack is None), None)
    target = loads.pop(result) if result else None
    # The values are passed to the solver, so that one compilation serves them all.
    model = get_model(name, dict.fromkeys([*loads, "slack"], 1.0))
    given = {key: 0.0 for key in model.free_names if key in _ZERO_UNLESS_GIVEN} | loads
    missing = [_NEEDS.get(key, key) for key in model.free_names if key not in given]
    if missing:
        raise InputError(f"To simulate {name}, also give {' and '.join(missing)}.")

    def at(slack: float) -> Fiber:
        return _ramp(model, given | {"slack": slack, "L": length / (1.0 + slack)})

    if result is not None:

        def miss(slack: float) -> float:
            fiber = at(slack)
            return float(fiber.values[result] - target) if fiber.valid else np.nan

        tried = [(slack, miss(slack)) for slack in np.geomspace(1e-5, 3.0, 40)]
        spans = [(a, b) for (a, first), (b, second) in pairwise(tried) if first * second <= 0]
        if not spans:
            raise InputError(
                f"No shape of {name} has {result}={target:g} under the other loads. "
                f"Give the chord in place of {result}."
            )
        slack = brentq(miss, *spans[0], xtol=1e-13)
    elif slack is None:
        slack = float(dict(get_model(name).free)["slack"].quantile(0.5))
    fiber = at(slack)
    if not fiber.valid:
        raise InputError(
            f"No equilibrium of {name} was found for these loads. Loads are divided by EI, the "
            "needle must lie within the fiber, and a crosslink between it and the kinetochore."
        )
    return model, fiber


def _ramp(model: Model, given: dict[str, float]) -> Fiber:
    """Solve at once, or else by raising the loads that distort the first guess in steps."""
    edges = np.zeros(2)
    landmarks = Landmarks(given["L"], given["slack"], 0.0, edges, edges, _JUNCTION_SHARE)
    for shares in ([1.0], np.linspace(0.0, 1.0, 21) ** 2):
        correction = np.zeros(state_size(model))
        for share in shares:
            values = {k: float(v * share if k in _RAMPED else v) for k, v in given.items()}
            fiber = jax.device_get(settle(model, landmarks, values, correction, tolerance=1e-8))
            correction = fiber.correction
        if fiber.valid:
            break
    return fiber
