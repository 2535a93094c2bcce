"""`assumptions.csv`: each main load if one assumption were broken, or the priors were others."""

import math
from collections.abc import Iterator

import pandas as pd

from kfjax.inference.result import WhatIf
from kfjax.results.fiber import FittedFiber
from kfjax.results.summary import main_names
from kfjax.results.tables import Row
from kfjax.results.units import PN_UNITS

_COLUMNS = ["fiber", "parameter", "assumption", "setting", "estimate", "unit"]
_PN_COLUMNS = ["estimate_pN", "unit_pN"]


def setting_of(case: WhatIf, ends: tuple[str, str]) -> str:
    """What is supposed, as a clause that follows "if"."""
    (start, end), size = ends, case.size
    traced = f"traced {abs(size):.2g} µm too {'short' if size > 0 else 'long'}"
    return {
        "softening": f"EI under the needle falls to {size:.0%}",
        "taper": f"EI at the {start} is {size:.2g} times that at the {end}",
        "brightness": f"EI follows the brightness ({size:.2g} times as high on the {start}'s side)",
        "tilt": f"the chord is tilted {size:.3g}° out of the plane",
        "roll": f"the arch is rolled {size:.3g}° about the chord",
        "pole_end": f"the {start}'s end is {traced}",
        "kinetochore_end": f"the {end}'s end is {traced}",
        "needle_width": f"the needle presses on {size:.2g} µm",
        "rest_curvature": f"{size:.0%} of a native bend is there at rest",
        "prior": f"the prior is {max(size, 1 / size if size else 0):g} times "
        + ("higher" if size > 1 else "lower"),
    }[case.assumption]


def main_loads(fiber: FittedFiber) -> list[str]:
    """Those that "what if" is asked of, the one whose size matters most first."""
    parameters = fiber.free_parameters
    names = [name for name in main_names(parameters) if parameters[name].is_load]
    first = ("F_ext", "T_k") if "F_ext" in names else ("M_p", "F_x")
    return sorted(names, key=lambda name: first.index(name) if name in first else len(first))


def largest_first(fiber: FittedFiber, name: str) -> list[WhatIf]:
    """By how far they move one parameter: in ratio for a size, and otherwise in difference."""
    usual, sensitivity = fiber.answer.estimates[name].estimate, fiber.answer.sensitivity(name)
    if sensitivity is None:
        return []

    def move(case: WhatIf) -> float:
        median = case.medians[name]
        if math.isnan(median):
            return -1.0
        return abs(math.log(median / usual) if sensitivity.is_log else median - usual)

    return sorted(fiber.what_ifs, key=move, reverse=True)


def assumption_rows(fiber: FittedFiber) -> Iterator[Row]:
    for name in main_loads(fiber):
        unit = fiber.answer.estimates[name].unit
        for case in largest_first(fiber, name):
            median = fiber.track_sign(name) * case.medians[name]
            row: Row = {"fiber": fiber.name, "parameter": name, "assumption": case.assumption}
            row |= {"setting": setting_of(case, fiber.ends), "size": case.size}
            row |= {"estimate": median, "unit": unit}
            if fiber.EI is not None:
                row |= {"estimate_pN": fiber.EI.value * median, "unit_pN": PN_UNITS[unit]}
            yield row


def assumption_table(rows: list[Row]) -> pd.DataFrame:
    in_pN = _PN_COLUMNS if any("unit_pN" in row for row in rows) else []
    return pd.DataFrame(rows, columns=[*_COLUMNS, *in_pN, "size"])
