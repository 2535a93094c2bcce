"""The loads of the paper: the needle, a crosslink and a bridging-fiber junction.

Each has a node of the grid to itself, so that 48 segments resolve the sharpest bend. The needle
carries the constraints of the paper's appendix D.
"""

import math
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from kfjax.mechanics.loads import NodeForce, RodLoad
from kfjax.models.landmarks import NEEDLE_REACH_UM, Landmarks
from kfjax.models.loads import (
    FORCE_BOUND,
    Auxiliary,
    Force,
    Load,
    Parameter,
    Values,
    components,
    near_mark,
)
from kfjax.models.priors import Prior

if TYPE_CHECKING:
    from kfjax.mechanics.integrator import Shape

SEGMENTS = 48
YIELD_ANGLE = 0.4  # rad
_CONTINUATION = Prior(family="loguniform", lower=1e-4, upper=30.0)
_INSIDE = 1.0 - 2e-6  # so that rounding never puts the needle outside its reach


class Needle(Force):
    """A force that is normal to the fiber, pulls outward, and acts near the trace's peak or a mark.

    A fit varies `needle_place`, from 0 to 1 across the window where the needle may act.
    """

    kind: Literal["needle"] = "needle"  # type: ignore[assignment]
    name: Literal["ext"] = "ext"
    direction: None = None
    node: ClassVar[int] = 18
    auxiliaries: ClassVar = {"needle_place": Auxiliary(("x_ext", "s_ext"), in_window=True)}
    typical: ClassVar = {"F_ext": 2.0}
    moment_arms: ClassVar = {"s_ext": "F_ext"}

    @property
    def label(self) -> str:
        return "needle"

    def parameters(self) -> dict[str, Parameter]:
        where = "position of the needle along the {}, from the {{start}}"
        return {
            "F_ext": Parameter("1/µm²", "force of the needle", positive=True),
            "x_ext": Parameter("µm", where.format("axis")),
            "s_ext": Parameter("µm", where.format("fiber"), positive=True, main=False),
        }

    def priors(self, landmarks: Landmarks) -> dict[str, Prior]:
        place = near_mark(Prior(family="uniform", lower=0.0, upper=1.0), landmarks.mark_place)
        return {"F_ext": _size_prior(2.0, landmarks), "needle_place": place}

    def act(self, values: Values) -> RodLoad:
        if self.width:
            return super().act(values)
        f_x, f_y = components(values["F_ext"], values["direction_ext"])
        return NodeForce(self.node, f_x, f_y)

    def at_centre(self, values: Values, shape: "Shape", along: Any) -> Any:
        return along[self.node * (len(along) - 1) // SEGMENTS]

    def measured(self, values: Values, shape: "Shape") -> Values:
        return {"x_ext": self.at_centre(values, shape, shape.x)}

    def conditions(self, values: Values, shape: "Shape", landmarks: Landmarks) -> list[Any]:
        residuals = super().conditions(values, shape, landmarks)
        if "needle_place" in values:
            past_edge = self.past_edges(values, landmarks)
            residuals.append(past_edge[0] + values["needle_place"] * (past_edge[1] - past_edge[0]))
        return residuals

    def margins(self, values: Values, landmarks: Landmarks) -> dict[str, Any]:
        # Its direction (constraint 2) and its place (3) hold by construction. Given the balance
        # of forces along x, constraint 4 fails just when both ends are compressed.
        xp = values["F_x"].__array_namespace__()
        tension = xp.maximum(-values["F_x"], values["F_kx"])
        buckling_load = (math.pi / values["length"]) ** 2
        return {
            "the needle pulls outward": xp.sin(values["direction_ext"]) / 0.02,
            "the end that the needle pulls away from is under tension": tension
            / (0.1 * buckling_load),
        }

    @classmethod
    def past_edges(cls, values: Values, landmarks: Landmarks) -> Any:
        """How far (µm) the needle is past each end of the window where it may act."""
        xp = values["x_ext"].__array_namespace__()
        by_x = values["x_ext"] - cls.edges_x(landmarks)
        by_arc = values["s_ext"] - landmarks.edge_share * values["length"]
        return xp.where(landmarks.edge_is_x > 0, by_x, by_arc)

    @classmethod
    def share_on_string(cls, values: Values, landmarks: Landmarks, knowns: Values) -> Any:
        """About what share of a taut fiber's length lies before the needle."""
        length, chord = values["length"], values["L"]
        if "s_ext" in knowns:
            return values["s_ext"] / length
        x = values["x_ext"] if "x_ext" in knowns else cls.edges_x(landmarks)
        by_x = 0.5 + chord * (x - 0.5 * chord) / length**2
        if "x_ext" in knowns:
            return by_x
        xp = by_x.__array_namespace__()
        edges = xp.where(landmarks.edge_is_x > 0, by_x, landmarks.edge_share)
        return edges[0] + values["needle_place"] * (edges[1] - edges[0])

    @staticmethod
    def edges_x(landmarks: Landmarks) -> Any:
        """The least and the greatest x (µm) that constraint 3 allows."""
        return landmarks.peak_x + _INSIDE * NEEDLE_REACH_UM * landmarks.unit * np.array([-1, 1])


class Crosslink(Load):
    """A force toward the chord, between the needle and the kinetochore.

    A fit varies `crosslink_place`, from 0 at the kinetochore to 1 at the needle. Past a certain
    `F_c` the fiber's end gives way, so one force has two shapes or none. A fit therefore varies a
    `continuation` parameter, which grows with both `F_c` and the giving way.
    """

    kind: Literal["crosslink"] = "crosslink"
    name: Literal["c"] = "c"
    node: ClassVar[int] = 36
    auxiliaries: ClassVar = {
        "crosslink_place": Auxiliary(("lambda_c",)),
        "continuation": Auxiliary(("F_c",), continuation=_CONTINUATION),
    }
    moment_arms: ClassVar = {"crosslink_place": "F_c"}

    @property
    def label(self) -> str:
        return "crosslink"

    def parameters(self) -> dict[str, Parameter]:
        place = "position of the crosslink along the fiber, from the {end}"
        return {
            "F_c": Parameter("1/µm²", "crosslinking force toward the axis", positive=True),
            "lambda_c": Parameter("µm", place, positive=True),
        }

    def priors(self, landmarks: Landmarks) -> dict[str, Prior]:
        place = Prior(family="uniform", lower=0.05, upper=0.85)
        return {"F_c": _size_prior(0.7, landmarks), "crosslink_place": place}

    def variables(self, knowns: tuple[str, ...]) -> tuple[str, ...]:
        size = "log_F_c" if "continuation" in knowns else "F_c"
        return (size, "lambda_c") if "lambda_c" in knowns else (size,)

    def derived(self, values: Values, landmarks: Landmarks) -> Values:
        found = {}
        if "crosslink_place" in values:
            found["lambda_c"] = values["crosslink_place"] * (values["length"] - values["s_ext"])
        if "log_F_c" in values:
            found["F_c"] = values["L"].__array_namespace__().exp(values["log_F_c"])
            found["F_c"] /= landmarks.unit**2
        return found

    def place(self, values: Values) -> Any:
        return values["length"] - values["lambda_c"]

    def act(self, values: Values) -> RodLoad:
        return NodeForce(self.node, 0.0, -values["F_c"])

    def conditions(self, values: Values, shape: "Shape", landmarks: Landmarks) -> list[Any]:
        if "continuation" not in values:
            return []
        unyielded = self.unyielded(values, landmarks) * landmarks.unit**2
        expected = shape.x.__array_namespace__().log(unyielded) - values["theta_k"] / YIELD_ANGLE
        return [values["log_F_c"] - expected]

    def margins(self, values: Values, landmarks: Landmarks) -> dict[str, Any]:
        if "crosslink_place" in values:
            return {}
        room = (self.place(values) - values["s_ext"]) / landmarks.unit
        return {"the crosslink lies between needle and kinetochore": room / 0.02}

    def on_string(self, values: Values, landmarks: Landmarks, tension: Any, descent: Any) -> Values:
        """A guess for a string under `tension` (µm⁻²) that meets its end at `descent` (rad)."""
        if "continuation" not in values:
            return {}
        # The end turns by F_c / tension, which eases F_c; log1p nearly solves that.
        xp, values = tension.__array_namespace__(), values | self.derived(values, landmarks)
        unyielded = self.unyielded(values, landmarks) * xp.exp(descent / YIELD_ANGLE)
        yielding = YIELD_ANGLE * (tension + (math.pi / values["length"]) ** 2)
        F_c = 0.8 * yielding * xp.log1p(unyielded / yielding)
        return {"log_F_c": xp.log(F_c * landmarks.unit**2)}

    @staticmethod
    def unyielded(values: Values, landmarks: Landmarks) -> Any:
        """The force (µm⁻²) in `F_c = unyielded * exp(-theta_k / YIELD_ANGLE)`.

        Tying F_c to the needle's force and to its own lever straightens the posterior's ridges.
        """
        length, distance = values["length"], values["lambda_c"]
        lever = distance * (1.0 - distance / (length - values["s_ext"])) / landmarks.unit
        return values["continuation"] * (values["F_ext"] + (math.pi / length) ** 2) / lever


class Junction(Load):
    """A force of any direction where a bridging fiber joins, with the kinetochore pulling."""

    kind: Literal["junction"] = "junction"
    name: Literal["junction"] = "junction"
    node: ClassVar[int] = 30
    typical: ClassVar = {"F_k": 0.3}

    def parameters(self) -> dict[str, Parameter]:
        force = "force at the junction "
        return {
            "F_k": Parameter("1/µm²", "pull of the {end} along the axis", positive=True),
            "F_jx": Parameter("1/µm²", force + "along the axis; negative is toward the {start}"),
            "F_jy": Parameter(
                "1/µm²", force + "across the axis; positive is toward the bulge", odd=True
            ),
        }

    def priors(self, landmarks: Landmarks) -> dict[str, Prior]:
        force = float(landmarks.unit) ** -2
        bound = FORCE_BOUND * force
        return {
            "F_k": Prior(family="normal", scale=0.5 * force, lower=0.0, upper=bound),
            "F_jy": Prior(family="normal", scale=0.2 * force, lower=-bound, upper=bound),
        }

    def variables(self, knowns: tuple[str, ...]) -> tuple[str, ...]:
        return ("F_k", "F_jy")

    def derived(self, values: Values, landmarks: Landmarks) -> Values:
        place = landmarks.junction_share * values["length"]
        return {"F_jx": -values["F_x"] - values["F_k"], "s_junction": place}

    def place(self, values: Values) -> Any:
        return values["s_junction"]

    def act(self, values: Values) -> RodLoad:
        return NodeForce(self.node, values["F_jx"], values["F_jy"])


def _size_prior(median: float, landmarks: Landmarks) -> Prior:
    force = float(landmarks.unit) ** -2
    return Prior(family="lognormal", center=median * force, scale=1.0, upper=FORCE_BOUND * force)
