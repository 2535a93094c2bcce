"""The models: which loads act, which numbers are free, and their priors. No JAX is imported.

Every model is a rod pinned at the pole and the kinetochore. Its free numbers are the loads
along it and its slack; the force at the pole and `theta_0` follow from the equilibrium.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from kfjax.errors import InputError
from kfjax.models.priors import Prior

_PARAMETERS = {
    "F_x": ("1/µm²", "force at the pole along the axis; positive is toward the kinetochore"),
    "F_y": ("1/µm²", "force at the pole across the axis; positive is toward the bulge"),
    "M_p": ("1/µm", "bending moment at the pole"),
    "M_k": ("1/µm", "bending moment at the kinetochore"),
    "theta_0": ("rad", "angle at which the fiber leaves the pole"),
    "F_ext": ("1/µm²", "force of the needle"),
    "x_ext": ("µm", "position of the needle along the axis, from the pole"),
    "s_ext": ("µm", "position of the needle along the fiber, from the pole"),
    "F_c": ("1/µm²", "crosslinking force toward the axis"),
    "lambda_c": ("µm", "position of the crosslink along the fiber, from the kinetochore"),
    "k_anchor": ("1/µm⁴", "stiffness of the anchorage per length"),
    "sigma_anchor": ("µm", "length of the anchorage, from the kinetochore"),
    "F_k": ("1/µm²", "pull of the kinetochore along the axis"),
    "F_jx": ("1/µm²", "force at the junction along the axis; negative is toward the pole"),
    "F_jy": ("1/µm²", "force at the junction across the axis; positive is toward the bulge"),
}
UNITS = {name: unit for name, (unit, _) in _PARAMETERS.items()}
DESCRIPTIONS = {name: meaning for name, (_, meaning) in _PARAMETERS.items()}
LOADS = frozenset(name for name, unit in UNITS.items() if unit.startswith("1/"))
SIZES = ("F_ext", "F_c", "F_k", "k_anchor")  # the loads that have no sign

# An image cannot show a bend tighter than 0.2 µm, and that bounds the loads.
FORCE_BOUND = 25.0
MOMENT_BOUND = 5.0

_ARCH_MOMENT = Prior(family="normal", scale=0.3, lower=0.0, upper=MOMENT_BOUND)
_MOMENT = Prior(family="normal", scale=0.5, lower=-MOMENT_BOUND, upper=MOMENT_BOUND)
_NATIVE = {"slack": Prior(family="exponential", scale=0.05, upper=3.0), "M_p": _ARCH_MOMENT}
_NEEDLE = {
    "slack": Prior(family="exponential", scale=0.3, upper=3.0),
    "M_p": _MOMENT,
    "F_ext": Prior(family="lognormal", center=2.0, scale=1.0, upper=FORCE_BOUND),
    "needle_place": Prior(family="uniform", lower=0.0, upper=1.0),
}
_CROSSLINK = {
    "F_c": Prior(family="lognormal", center=0.7, scale=1.0, upper=FORCE_BOUND),
    "crosslink_place": Prior(family="uniform", lower=0.05, upper=0.85),
}
# Past a certain F_c the fiber's end gives way, so one force has two shapes or none. The methods
# therefore vary a number that grows with both F_c and the giving way (see `layout.drive_scale`).
# Its prior is flat in the logarithm, and F_c's own prior weighs the result.
_DRIVE = Prior(family="loguniform", lower=1e-4, upper=30.0)
_SPRINGS = {
    "k_anchor": Prior(family="lognormal", center=3.0, scale=1.5, upper=FORCE_BOUND**2),
    "sigma_anchor": Prior(family="lognormal", center=2.5, scale=0.7, lower=0.3, upper=15.0),
}
_JUNCTION = {
    "F_k": Prior(family="normal", scale=0.5, lower=0.0, upper=FORCE_BOUND),
    "F_jy": Prior(family="normal", scale=0.2, lower=-FORCE_BOUND, upper=FORCE_BOUND),
}


class _Design(NamedTuple):
    description: str
    priors: dict[str, Prior]
    parts: tuple[str, ...] = ()


_DESIGNS = {
    "native": _Design("end forces and a moment at the pole", _NATIVE),
    "native-free": _Design("end forces and a moment at each end", _NATIVE | {"M_k": _ARCH_MOMENT}),
    "native-junction": _Design(
        "a pulling kinetochore, end moments and a force at the bridging-fiber junction",
        _NATIVE | {"M_k": _ARCH_MOMENT} | _JUNCTION,
        ("junction",),
    ),
    "needle": _Design("a needle force, end forces and a moment at the pole", _NEEDLE, ("needle",)),
    "needle-moment": _Design(
        "a needle force, end forces and a moment at each end",
        _NEEDLE | {"M_k": _MOMENT},
        ("needle",),
    ),
    "needle-crosslink": _Design(
        "a needle force, end forces, a moment at the pole and one crosslinking force",
        _NEEDLE | _CROSSLINK,
        ("needle", "crosslink"),
    ),
    "needle-springs": _Design(
        "a needle force, end forces, a moment at the pole and elastic anchorage by the kinetochore",
        _NEEDLE | _SPRINGS,
        ("needle", "springs"),
    ),
}
MODEL_NAMES = tuple(_DESIGNS)

_END_PARAMETERS = ("F_x", "F_y", "M_p", "M_k", "theta_0")
_PART_PARAMETERS = {
    "needle": ("F_ext", "x_ext", "s_ext"),
    "crosslink": ("F_c", "lambda_c"),
    "springs": ("k_anchor", "sigma_anchor"),
    "junction": ("F_k", "F_jx", "F_jy"),
}
# Fixing a position replaces the free number that placed it.
_PLACED_BY = {"x_ext": "needle_place", "s_ext": "needle_place", "lambda_c": "crosslink_place"}
# Fixing a result of the equilibrium hands it the first of these that is still free.
_RELEASES = {
    "F_x": ("F_ext", "M_p", "M_k", "slack"),
    "F_y": ("M_k", "F_ext", "M_p", "slack"),
    "theta_0": ("M_p", "slack"),
    "F_jx": ("F_k",),
}


@dataclass(frozen=True)
class Model:
    """A model with the user's choices applied. It is hashable, and keys compiled programs.

    Attributes:
        parts: What acts between the ends: "needle", "crosslink", "springs" or "junction".
        free: The numbers that the methods vary, with their priors.
        fixed: The numbers held at a value.
        released: Numbers that the equilibrium decides, so that a fixed result can hold.
        weighted: Priors on results of the equilibrium. They multiply the other priors.
    """

    name: str
    description: str = field(compare=False)
    parts: tuple[str, ...]
    free: tuple[tuple[str, Prior], ...]
    fixed: tuple[tuple[str, float], ...]
    released: tuple[tuple[str, Prior], ...] = ()
    weighted: tuple[tuple[str, Prior], ...] = ()

    @property
    def free_names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.free)

    @property
    def reported(self) -> tuple[str, ...]:
        """The parameters in results, in their order."""
        return _END_PARAMETERS + tuple(n for part in self.parts for n in _PART_PARAMETERS[part])

    @property
    def matched(self) -> tuple[str, ...]:
        """Fixed results of the equilibrium; one number is released for each."""
        return tuple(name for name, _ in self.fixed if name in _RELEASES)

    def accepts(self, name: str) -> bool:
        """Whether `name` can be fixed or given a prior."""
        return name == "slack" or name in self.reported


def get_model(
    name: str, fix: Mapping[str, float] | None = None, priors: Mapping[str, Prior] | None = None
) -> Model:
    """The named model, with some parameters fixed and some priors replaced."""
    if name not in _DESIGNS:
        raise InputError(f"There is no model {name!r}. Choose from {', '.join(MODEL_NAMES)}.")
    design, fix, priors = _DESIGNS[name], dict(fix or {}), dict(priors or {})
    bare = Model(name, design.description, design.parts, (), ())
    for parameter in (*fix, *priors):
        if not bare.accepts(parameter):
            raise InputError(
                f"The model {name} has no parameter {parameter!r}. "
                f"Choose from {', '.join(bare.reported)} or slack."
            )
    _check_fixed(fix)
    fixed = fix if "M_k" in design.priors else {"M_k": 0.0} | fix
    free = {
        parameter: _bounded(parameter, priors.get(parameter, default), default)
        for parameter, default in design.priors.items()
        if parameter not in fixed and parameter not in {_PLACED_BY.get(other) for other in fixed}
    }
    released = {}
    for result in (result for result in _RELEASES if result in fixed):
        choice = next((other for other in _RELEASES[result] if other in free), None)
        if choice is None:
            raise InputError(
                f"{result} cannot be fixed in {name} along with the rest: the equilibrium "
                f"decides it. Leave {result} or one of {', '.join(_RELEASES[result])} free."
            )
        released[choice] = free.pop(choice)
    weighted = {n: prior for n, prior in priors.items() if n not in free and n not in fixed}
    if "F_c" in free:
        weighted["F_c"], free["drive"] = free.pop("F_c"), _DRIVE
    return Model(
        name,
        design.description,
        design.parts,
        tuple(free.items()),
        tuple(sorted((parameter, float(value)) for parameter, value in fixed.items())),
        tuple(released.items()),
        tuple(sorted(weighted.items())),
    )


def _check_fixed(fix: Mapping[str, float]) -> None:
    if {"x_ext", "s_ext"} <= fix.keys():
        raise InputError("x_ext and s_ext both place the needle. Fix only one of them.")
    for name, value in fix.items():
        if not math.isfinite(value):
            raise InputError(f"{name} is fixed at {value}. Give a finite number.")
        if name in SIZES and value < 0:
            raise InputError(f"{name} is a size, so it cannot be {value:g}. Give 0 or more.")
        if name in ("slack", "s_ext", "lambda_c", "sigma_anchor") and value <= 0:
            raise InputError(f"{name} is a length, so it cannot be {value:g}. Give more than 0.")
        if name in LOADS and abs(value) > 10 * FORCE_BOUND**2:
            raise InputError(f"{name}={value:g} is too large. Give it over EI, in {UNITS[name]}.")


def _bounded(name: str, prior: Prior, default: Prior) -> Prior:
    """The prior with the default's bounds in place of any that it leaves out."""
    lower = default.bounds[0] if prior.lower is None else prior.lower
    upper = default.bounds[1] if prior.upper is None else prior.upper
    if name not in ("M_p", "M_k", "F_jy"):
        lower = max(lower, 0.0)
    bounded = prior.model_copy(update={"lower": lower, "upper": upper})
    if bounded.bounds[0] >= upper or bounded.mass() < 1e-6:
        raise InputError(
            f"The prior on {name} has next to no weight between {lower:g} and {upper:g}. "
            "Give loads over EI, not in pN, or set `lower` and `upper`."
        )
    return bounded
