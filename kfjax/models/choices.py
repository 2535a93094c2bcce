"""From a filament and the user's choices to a `Model`: what is free, fixed or solved. No JAX."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from kfjax.errors import InputError
from kfjax.models.conventions import COMPOSED, Conventions
from kfjax.models.filament import PRESETS, Filament
from kfjax.models.landmarks import Landmarks
from kfjax.models.loads import FORCE_BOUND, Parameter
from kfjax.models.model import Layout, Model
from kfjax.models.priors import Prior
from kfjax.models.profiles import Table
from kfjax.models.spindle_loads import Needle


def get_model(
    model: str | Filament,
    fix: Mapping[str, float] | None = None,
    priors: Mapping[str, Prior] | None = None,
    needle_width: float = 0.0,
    profiles: Mapping[str, Table] | None = None,
) -> Model:
    """A preset by its name, or a composed filament, with the user's choices.

    `needle_width` (µm) is given to a needle that states none of its own.

    Raises:
        InputError: If the choices are impossible, or leave what no shape can decide.
    """
    if isinstance(model, Filament):
        name, description, filament, conventions = model.name, model.describe(), model, COMPOSED
    elif model in PRESETS:
        name, (description, filament, conventions) = model, PRESETS[model]
    else:
        raise InputError(f"There is no model {model!r}. Choose from {', '.join(PRESETS)}.")
    fix, priors = dict(fix or {}), dict(priors or {})
    loads = tuple(
        Needle(width=needle_width) if isinstance(load, Needle) and not load.width else load
        for load in filament.loads
    )
    bare = Layout(loads, (), (), conventions, is_hinged=filament.start == filament.end == "pinned")
    _check_choices(name, filament, bare, fix, priors)

    supported, free = _supports(filament, conventions, fix, priors)
    if filament.end == "free" and fix.get("F_x") == 0.0:
        del fix["F_x"]  # a free end already says that nothing but the loads acts along the rod
    free += [variable for load in loads for variable in load.priors(Landmarks())]
    stand_ins = {shown: own for own in bare.auxiliaries for shown in bare.shown_as(own)}
    results = [n for n in fix if n not in (*free, *supported, *stand_ins)]
    free = [n for n in free if n not in fix and fix.keys().isdisjoint(bare.shown_as(n))]
    sizes = [size for load in loads for size in list(load.parameters())[:1]]
    solved_for = []
    for result in sorted(results):
        order = list(dict(conventions.solves_for).get(result, ()))
        if conventions.solves_for_sizes:
            order += sizes
        if (choice := next((other for other in order if other in free), None)) is None:
            raise InputError(
                f"{result} cannot be fixed in {name} along with the rest: the equilibrium "
                f"decides it. Leave {result} or one of {', '.join(order)} free."
            )
        free.remove(choice)
        solved_for.append(choice)
    for size in [n for n in free if n in stand_ins]:  # a continuation parameter takes its place
        free.remove(size)
        free.append(stand_ins[size])
    fixed = {n: float(value) for n, value in sorted((supported | fix).items())}
    layout = replace(bare, free=tuple(free), fixed=tuple(fixed))
    chosen = Model(
        name, filament, layout, fixed, priors, tuple(solved_for), description, dict(profiles or {})
    )
    if not conventions.scales_with_chord:
        chosen.inputs(Landmarks())  # refuses a prior that has no weight within its bounds
    return chosen


def _supports(
    filament: Filament, conventions: Conventions, fix: Mapping[str, float], priors: Iterable[str]
) -> tuple[dict[str, float], list[str]]:
    """What the supports hold at zero, and the free variables that they add.

    A composed filament is held by its slack and by the angle at each clamp: the shape shows these
    directly, and they give one equilibrium even for an S or a buckled column. Fixing the load
    that goes with one of them, or giving it a prior, puts that load in its place.
    """
    if filament.start == "free":
        return dict.fromkeys(("F_x", "F_y", "M_p"), 0.0), []
    if filament.end == "free":
        return dict.fromkeys(("F_kx", "F_ky", "M_k"), 0.0), []
    stated = conventions.clamp_moments or (*fix, *priors)
    held, free = {}, ["F_x" if "F_x" in stated and "slack" not in fix else "slack"]
    for support, moment, angle in (
        (filament.start, "M_p", "theta_0"),
        (filament.end, "M_k", "theta_k"),
    ):
        if support == "pinned":
            held[moment] = 0.0
        else:
            free.append(moment if moment in stated else angle)
    return held, free


def _check_choices(
    name: str,
    filament: Filament,
    bare: Layout,
    fix: Mapping[str, float],
    priors: Mapping[str, Prior],
) -> None:
    for key in (*fix, *priors):
        if not bare.accepts(key):
            raise InputError(
                f"The model {name} has no parameter {key!r}. "
                f"Choose from {', '.join(bare.parameters)} or slack."
            )
    for load in bare.loads:
        for own in load.auxiliaries.values():
            if len(both := [n for n in own.stands_for if n in fix]) > 1:
                names = " and ".join(both)
                raise InputError(f"{names} both place the {load.label}. Fix only one of them.")
    for pair in filament.inseparable():
        if not {*pair} & {*fix, *priors}:
            raise InputError(
                f"No shape can tell {pair[0]} from {pair[1]} in {name}, as they act alike. "
                "Fix one of them, or keep only one of the two loads."
            )
    for key, value in fix.items():
        unit, _, positive, *_ = bare.parameters.get(key, Parameter("µm", "", positive=True))
        if not math.isfinite(value):
            raise InputError(f"{key} is fixed at {value}. Give a finite number.")
        if positive and unit == "µm" and value <= 0:
            raise InputError(f"{key} is a length, so it cannot be {value:g}. Give more than 0.")
        if positive and value < 0:
            raise InputError(f"{key} is a size, so it cannot be {value:g}. Give 0 or more.")
        is_in_um = not bare.conventions.scales_with_chord
        if is_in_um and unit.startswith("1/") and abs(value) > 10 * FORCE_BOUND**2:
            raise InputError(f"{key}={value:g} is too large. Give it over EI, in {unit}.")
