"""True fibers for the calibration: drawn from the priors, or like the paper's fibers."""

from collections.abc import Callable

import numpy as np

from kfjax.models.choices import get_model
from kfjax.models.landmarks import Landmarks
from kfjax.traces.axes import FiberAxes, arc_lengths
from tests.oracles.continuum import Continuum, pinned_rod
from tests.oracles.reference import paper_trace, published

Draw = Callable[[str, np.random.Generator], Continuum | None]
_JITTER = 0.15  # relative scatter about a published fiber's values


def from_prior(model: str, rng: np.random.Generator) -> Continuum | None:
    priors = get_model(model).priors(Landmarks())
    values = {name: float(prior.quantile(rng.random())) for name, prior in priors.items()}
    chord = rng.uniform(5.0, 9.0)
    length = chord * (1.0 + values.pop("slack"))
    if values.pop("needle_place", None) is not None:
        values["s_ext"] = rng.uniform(0.05, 0.95) * length  # the constraints narrow this down
    if "crosslink_place" in values:
        values["lambda_c"] = values.pop("crosslink_place") * (length - values["s_ext"])
    fiber = pinned_rod(chord, length, **values)
    if fiber is not None and "continuation" in values:
        prior = get_model(model).limits(Landmarks())["F_c"]
        weight = np.exp(-0.5 * (np.log(fiber.truth["F_c"] / prior.center) / prior.scale) ** 2)
        if rng.random() > weight or fiber.truth["F_c"] > prior.upper:
            return None
    return fiber


def like_paper(
    model: str,
    rng: np.random.Generator,
    F_ext: float = 0.0,
    solver: Callable[..., Continuum | None] = pinned_rod,
) -> Continuum | None:
    """A real trace's chord and length, with the loads that were published for it, jittered.

    Given an `F_ext` (µm⁻²), the needle has that force, and the crosslink's is scaled with it.
    """
    if model == "native":
        rows = published("native_fits").query("free == 'F_x M_p'")
    else:
        # No fit with springs was published, so those fibers take the crosslinked ones' needles.
        rows = published("needle_fits")
        rows = rows[rows.model == model.replace("springs", "crosslink")]
    row = rows.iloc[rng.integers(len(rows))]
    trace = paper_trace(row.trace)
    points = FiberAxes.of(trace).to_fiber(trace.points_um)
    arcs, chord = arc_lengths(points), points[-1, 0]

    def jittered(value: float) -> float:
        return value * np.exp(_JITTER * rng.standard_normal())

    def arc_at(x: float) -> float:
        return arcs[np.flatnonzero(points[:, 0] <= max(x, points[:, 0].min()))[-1]]

    length = chord + jittered(arcs[-1] - chord)
    if model == "native":
        return solver(chord, length, jittered(row.M_p))
    stretch = length / arcs[-1]
    # The pole moments of pulled fibers were not published.
    loads = {"M_p": rng.uniform(-0.3, 0.6), "F_ext": F_ext or jittered(row.F_ext)}
    loads["s_ext"] = stretch * arc_at(row.x_ext_um) + rng.normal(0.0, 0.1)
    if model == "needle-crosslink":
        link = stretch * (arcs[-1] - arc_at(chord - row.x_c_from_kinetochore_um))
        loads["F_c"] = jittered(row.F_c) * (F_ext / row.F_ext or 1.0)
        loads["lambda_c"] = min(link, 0.95 * (length - loads["s_ext"]))
    if model == "needle-springs":  # the paper simulates k sigma = 10 µm⁻³
        sigma = rng.uniform(1.0, 3.5)
        loads |= {"sigma_anchor": sigma, "k_anchor": rng.lognormal(np.log(10.0), 0.5) / sigma}
    return solver(chord, length, **loads)


def without_moment(model: str, rng: np.random.Generator) -> Continuum | None:
    """A native fiber of a real one's size, which its end forces alone have buckled."""
    fiber = like_paper(model, rng)
    return fiber and pinned_rod(fiber.curve[-1, 0], arc_lengths(fiber.curve)[-1])


def meets_constraints(fiber: Continuum, peak_x: float) -> bool:
    """Appendix D in its own words, given where the peak is."""
    truth = fiber.truth
    if np.ptp(fiber.angles) > 1.25 * np.pi or fiber.curve[:, 1].mean() <= 0:
        return False
    if "F_ext" not in truth:
        return True
    needle_x = -truth["F_ext"] * np.sin(truth["needle_angle"])
    taut = truth["F_x"] < 0 if needle_x > 0 else -truth["F_x"] - needle_x > 0
    return taut and np.cos(truth["needle_angle"]) > 0 and abs(truth["x_ext"] - peak_x) <= 0.5
