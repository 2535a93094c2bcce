"""Values as a user writes them, such as "800 pN", and the plain numbers that a model takes.

A plain number is in µm and rad, and a load is divided by EI.
"""

import math
import re
from typing import NamedTuple

from kfjax.errors import InputError

# The unit of a load divided by EI, and of the load itself.
PN_UNITS = {"1/µm²": "pN", "1/µm": "pN·µm", "1/µm³": "pN/µm", "1/µm⁴": "pN/µm²"}
FORCES_PN = {"pN": 1.0, "nN": 1e3, "µN": 1e6, "mN": 1e9, "N": 1e12}
_LENGTHS_UM = {"nm": 1e-3, "µm": 1.0, "mm": 1e3, "m": 1e6}
_POWERS = {"": 1, "²": 2, "³": 3, "⁴": 4}
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(.*)", re.DOTALL)
_SPELLING = str.maketrans("uμ²³⁴⁻−", "µµ234--", " \t\xa0*·⋅.^")


class Quantity(NamedTuple):
    """`unit` is a parameter's own, one of `PN_UNITS`, or "" for a bare number."""

    value: float
    unit: str = ""

    @classmethod
    def of(cls, given: float | str) -> "Quantity":
        if not isinstance(given, str):
            return cls(float(given))
        found = _NUMBER.fullmatch(given.replace("−", "-"))
        if not found or (unit := _UNITS.get(found[2].translate(_SPELLING))) is None:
            raise InputError(
                f"{given!r} is not a number with a known unit. Write it as 800 pN, 1.2 nN, "
                "80 pN*um, 3 um, 20 deg or, for a load over EI, 2 /um^2."
            )
        return cls(float(found[1]) * unit.value, unit.unit)


def factor_to_plain(name: str, unit: str, own_unit: str, EI: float | None) -> float:
    """From `unit` to the plain numbers of the parameter `name`. `EI` is in pN·µm²."""
    if unit in ("", own_unit):
        return 1.0
    if unit != PN_UNITS.get(own_unit):
        wanted = PN_UNITS.get(own_unit, own_unit) or "no unit"
        raise InputError(f"{name} is given in {unit}, but it takes {wanted}.")
    if EI is None:
        raise InputError(
            f"{name} is given in {unit}, which needs the fiber's stiffness. State it with --ei "
            "(`EI` in a config or in Python); the paper assumes 400 pN·µm²."
        )
    return 1.0 / EI


def _units() -> dict[str, Quantity]:
    """By each spelling, what one of that unit is."""
    units = {"": Quantity(1.0), "rad": Quantity(1.0, "rad")}
    units |= dict.fromkeys(("deg", "°"), Quantity(math.pi / 180.0, "rad"))
    units |= {force: Quantity(size, "pN") for force, size in FORCES_PN.items()}
    for length, um in _LENGTHS_UM.items():
        units[length] = Quantity(um, "µm")
        for raised, power in _POWERS.items():
            spellings = (f"1/{length}{raised}", f"/{length}{raised}", f"{length}-{power}")
            units |= dict.fromkeys(spellings, Quantity(um**-power, f"1/µm{raised}"))
        for force, size in FORCES_PN.items():
            units[force + length] = Quantity(size * um, "pN·µm")
            units[f"{force}/{length}"] = Quantity(size / um, "pN/µm")
            units[f"{force}/{length}²"] = Quantity(size / um**2, "pN/µm²")
    return {spelling.translate(_SPELLING): unit for spelling, unit in units.items()}


_UNITS = _units()
