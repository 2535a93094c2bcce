"""The shape that given loads produce, exact or traced as a user would."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.imaging.rendering import MARGIN_UM, render
from kfjax.inference.curves import drawn
from kfjax.io.images.tiff import write_calibrated
from kfjax.io.options import PathLike
from kfjax.models.choices import get_model
from kfjax.models.continuation import raise_loads, solve_once
from kfjax.models.fiber import Equilibrium
from kfjax.models.filament import Filament
from kfjax.models.landmarks import MODES, TYPICAL_CHORD_UM, Landmarks
from kfjax.models.model import Model
from kfjax.models.spindle_loads import Junction, Needle
from kfjax.traces.axes import points_at
from kfjax.traces.trace import Image, Points, Trace
from kfjax.traces.tracing import trace_by_hand

_RESULTS = ("F_x", "F_y", "theta_0")
_TYPICAL_SLACK = 0.05
_LARGEST_IMAGE = 2048
_PIXEL_CENTRE = 0.5  # as a table of points is read against such a TIFF

log = logging.getLogger("kfjax")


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
    model: str | Filament,
    loads: Mapping[str, float],
    *,
    length_um: float = 10.0,
    chord_um: float | None = None,
    clicks: int | None = None,
    tracing_error_um: float = 0.03,
    seed: int = 0,
    name: str = "simulated",
    image: PathLike | None = None,
    pixel_size: float = 0.105,
) -> Simulation:
    """The equilibrium of a fiber under the given loads.

    Args:
        model: A model's name, or a filament. A junction lies 3/4 of the way along.
        loads: Parameters by name, over EI. Moments that are left out are zero.
        length_um: The contour length.
        chord_um: The distance from pole to kinetochore. Left out, it follows from `F_x`, `F_y` or
            `theta_0` if one is in `loads`, and is otherwise typical of the model. A composed
            filament with loads then has `F_x = 0`, and one with a free end needs no chord.
        clicks: Trace the fiber with this many clicks and ImageJ's spline, at a random position
            and rotation. Left out, the trace is the exact curve in the fiber's own axes.
        tracing_error_um: The standard deviation of each coordinate of a click.
        seed: Decides the clicks, and the noise of the image.
        name: The trace's name.
        image: A TIFF to write, with the fiber as a microscope would show it. The trace lies on it.
        pixel_size: The µm per pixel of that image.
    """
    _check_sizes(length_um, chord_um, clicks, tracing_error_um)
    loads = {key: float(value) for key, value in loads.items()}
    chosen = get_model(model, loads)
    fiber = _equilibrium(model, loads, length_um, chord_um)
    truth = {key: float(value) for key, value in chosen.reported(fiber.values).items()}
    curve, _ = drawn(fiber.curve)
    if np.trapezoid(fiber.curve.y, fiber.curve.s) < -1e-9 * length_um * np.abs(curve[:, 1]).max():
        curve, truth = curve * [1.0, -1.0], _mirrored(chosen, truth)
    points, rng = curve, np.random.default_rng(seed)
    if clicks is not None:
        points, axes = trace_by_hand(curve, clicks, tracing_error_um, rng)
        curve = axes.to_input(curve)
    picture = None
    if image is not None:
        shift = MARGIN_UM - curve.min(axis=0)
        points, curve = points + shift, curve + shift
        picture = _photographed(curve, Path(image), pixel_size, rng)
    trace = Trace(name, points, image=picture)
    if chosen.layout.has(Junction):
        trace = replace(trace, junction_um=points_at(curve, fiber.values["s_junction"]))
    return Simulation(trace, truth, curve)


def _photographed(curve: Points, path: Path, pixel_um: float, rng: np.random.Generator) -> Image:
    if not 0.02 <= pixel_um <= 0.5:
        raise InputError(f"The image's pixel size is {pixel_um:g} µm. Give 0.02 to 0.5.")
    if curve.max() > _LARGEST_IMAGE * pixel_um:
        raise InputError(
            f"{path}: the image would be over {_LARGEST_IMAGE} pixels wide. Simulate a shorter "
            "fiber, or leave out the image."
        )
    write_calibrated(path, render(curve - _PIXEL_CENTRE * pixel_um, pixel_um, rng), pixel_um)
    return Image(str(path.absolute()), pixel_um, _PIXEL_CENTRE)


def _check_sizes(length: float, chord: float | None, clicks: int | None, error: float) -> None:
    if not 0 < length < np.inf or (chord is not None and not 0 < chord < length):
        raise InputError("The length must be positive, and the chord positive and shorter.")
    if clicks is not None and not 3 <= clicks <= 50:
        raise InputError(f"A fiber cannot be traced with {clicks} clicks. Give 3 to 50.")
    if not 0 <= error < np.inf:
        raise InputError(f"The tracing error is {error:g} µm. Give zero or more.")


def _mirrored(model: Model, truth: dict[str, float]) -> dict[str, float]:
    """The truth in the axes of a fit, in which the shape bulges toward +y."""
    unchanged = set()
    for load in model.layout.loads:
        direction = getattr(load, "direction", None)
        if direction is not None and abs(np.sin(2.0 * direction)) > 0.01:
            raise InputError(
                f"These loads bend the filament toward -y, but the direction of {load.name} is "
                f"measured with the bulge toward +y. Give it as {-direction:g}, and change the "
                "signs of the other loads across the chord."
            )
        if direction is not None and abs(np.sin(direction)) < 0.01:
            unchanged |= set(load.parameters())
    log.info("The loads bend the filament toward -y. Its truth is mirrored, as a fit would be.")
    odd = {name for name, parameter in model.parameters.items() if parameter.odd} - unchanged
    return {name: 0.0 - value if name in odd else value for name, value in truth.items()}


def _equilibrium(
    model: str | Filament, loads: dict[str, float], length: float, chord: float | None
) -> Equilibrium:
    bare = get_model(model)
    conventions = bare.layout.conventions
    is_arch = conventions.is_arch or bare.layout.has(Needle)
    slack = loads.pop("slack", None) if chord is None else length / chord - 1.0
    if "free" in (bare.filament.start, bare.filament.end):
        if slack is not None:
            raise InputError("The loads decide the chord of a filament with a free end. Give none.")
        return _checked(bare, _solved(model, loads, length, None))
    moments = {"M_k": 0.0} | ({"M_p": 0.0} if is_arch or "theta_0" not in loads else {})
    loads = moments | ({"F_jy": 0.0} if bare.layout.has(Junction) else {}) | loads
    parameters = bare.parameters
    is_bent = any(v for n, v in loads.items() if parameters[n].odd and n != "F_y")
    if slack is None and not is_arch and is_bent and "F_y" not in loads:
        return _checked(bare, _solved(model, {"F_x": 0.0} | loads, length, None))
    if slack is None and (result := next((key for key in _RESULTS if key in loads), None)):
        slack = _slack_for(model, loads, length, result, loads.pop(result))
    elif slack is None:
        prior = conventions.end_priors.get("slack")
        slack = float(prior.quantile(0.5)) if prior else _TYPICAL_SLACK
    return _checked(bare, _solved(model, loads, length, slack))


def _slack_for(
    model: str | Filament, loads: dict[str, float], length: float, result: str, target: float
) -> float:
    from scipy.optimize import brentq  # slow to import

    def residual(slack: float) -> float:
        fiber = _solved(model, loads, length, slack)
        return float(fiber.values[result] - target) if fiber.valid else np.nan

    tried = ((slack, residual(slack)) for slack in np.geomspace(1e-5, 3.0, 40))
    for (low, first), (high, second) in pairwise(tried):
        if first * second <= 0:
            return brentq(residual, low, high, xtol=1e-13)
    raise InputError(
        f"No shape of {get_model(model).name} has {result}={target:g} under the other loads. "
        f"Give the chord in place of {result}."
    )


def _solved(
    model: str | Filament, loads: dict[str, float], length: float, slack: float | None
) -> Equilibrium:
    """With a slack, the loads are raised on a buckled arch, and without one on a straight rod."""
    chosen = get_model(model, loads | ({} if slack is None else {"slack": slack}))
    if missing := [" or ".join(chosen.layout.shown_as(key)) for key in chosen.layout.free]:
        raise InputError(f"To simulate {chosen.name}, also give {' and '.join(missing)}.")
    layout = replace(chosen.layout, fixed=(*chosen.layout.fixed, "length"))
    chord = length / (1.0 + (slack or 0.0))
    arch = 2.0 * np.sqrt(1.0 - chord / length) * np.eye(MODES)[1]
    unit = chord / TYPICAL_CHORD_UM if layout.conventions.scales_with_chord else 1.0
    landmarks = Landmarks(chord, slack or 1e-12, unit, modes=arch)
    knowns, parameters = chosen.fixed | {"length": length}, chosen.layout.parameters
    inputs = replace(chosen, layout=layout, fixed=knowns).inputs(landmarks)
    if layout.conventions.is_arch and (fiber := solve_once(layout, inputs, knowns)[0]).valid:
        return fiber
    # The needle's pull is part of the first guess.
    raised = {n for n, p in parameters.items() if p.is_load and not (n == "F_ext" and p.positive)}
    raised |= {"theta_0"} if slack is None else set()

    def knowns_at(share: float) -> dict[str, float]:
        return {name: v * share if name in raised else v for name, v in knowns.items()}

    fiber = raise_loads(layout, inputs, knowns_at)
    if fiber.valid or layout.conventions.is_arch or slack is None:
        return fiber
    # Loads that push an arch through its chord have their equilibrium on the other side.
    return raise_loads(
        layout, inputs._replace(landmarks=landmarks._replace(modes=-arch)), knowns_at
    )


def _checked(model: Model, fiber: Equilibrium) -> Equilibrium:
    places = [fiber.values[name] for name in model.parameters if name.startswith("s_")]
    if not fiber.valid or max(places, default=0.0) > fiber.curve.s[-1] * (1.0 + 1e-9):
        raise InputError(
            f"No equilibrium of {model.name} was found for these loads. Loads are divided by EI, "
            "a force must lie within the fiber, and a crosslink between needle and kinetochore."
        )
    return fiber
