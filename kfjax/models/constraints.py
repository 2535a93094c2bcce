"""Constraints as margins: negative where one is broken, and 1 for a small, harmless step.

The loads state their own, such as those of the paper's appendix D on the needle.
"""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from kfjax.mechanics.integrator import Shape, cos_and_sin
from kfjax.models.loads import FORCE_BOUND, Force, Springs, Values
from kfjax.models.model import Inputs, Layout
from kfjax.models.spindle_loads import Needle

# A pinned elastica first touches itself when its tangent has swept 261°.
_LARGEST_SWEEP = 1.25 * jnp.pi
_FADE = 2.0  # in units of a margin: the prior has faded to 12% where a constraint breaks


def margins(layout: Layout, inputs: Inputs, values: Values, curve: Shape) -> dict[str, Array]:
    """Each constraint's margin, by the statement that should hold."""
    sweep = jnp.max(curve.theta) - jnp.min(curve.theta)
    result = {"the curve has no loop": (_LARGEST_SWEEP - sweep) / 0.05}
    if not layout.has(Needle):  # the straighter a fiber, the more tension keeps it so
        tension = jnp.maximum(-values["F_x"] * inputs.landmarks.unit**2, 1e-3)
        is_scaled = layout.conventions.scales_with_chord
        limit = "what the grid resolves" if is_scaled else f"{FORCE_BOUND:g} /µm²"
        result[f"the tension is below {limit}"] = jnp.log(FORCE_BOUND / tension) / 0.2
    if layout.is_hinged and not layout.has(Springs):
        result["the shape is stable between its pins"] = _stability(values, curve) / 0.02
    for load in layout.loads:
        result |= load.margins(values, inputs.landmarks)
    # Forces that are alike could swap their names, which would mix their posteriors.
    unplaced = [f for f in layout.loads if isinstance(f, Force) and f"s_{f.name}" in layout.free]
    for one, other in pairwise(unplaced):
        if (one.direction, one.width) == (other.direction, other.width):
            gap = (values[f"s_{other.name}"] - values[f"s_{one.name}"]) / values["length"]
            result[f"{one.name} comes before {other.name}"] = gap / 0.005
    return result


def _stability(values: Values, curve: Shape) -> Array:
    """How far the thrust is below that at which the shape would snap, in buckling loads.

    An arch bears up to four buckling loads, and an S only one. The limit for a mixture of the two
    is that of small angles. A curvature at rest does not enter the energy's second variation.
    """
    steps, phases = jnp.diff(curve.s), jnp.pi * (curve.s[1:] + curve.s[:-1]) / (2 * curve.s[-1])
    angles, (cos, _) = curve.theta[1:] + curve.theta[:-1], cos_and_sin(phases)
    arch, wave = (jnp.sum(steps * angles * mode) ** 2 for mode in (cos, 2.0 * cos**2 - 1.0))
    thrust = 0.5 * (values["F_x"] - values["F_kx"]) * (curve.s[-1] / jnp.pi) ** 2
    least, most = 1.2 * modal_stiffness(values, 1), 4.2 * modal_stiffness(values, 2)
    return least + (most - least) * arch / (arch + wave + 1e-300) - thrust


def profile_at(values: Values, name: str, shares: ArrayLike) -> ArrayLike:
    """The `stiffness` or the `rest_curvature` at shares of the length, stated or not."""
    if name not in values:
        return 1.0 if name == "stiffness" else 0.0
    return jnp.interp(shares, *values[name])


def modal_stiffness(values: Values, order: int) -> ArrayLike:
    """The rigidity B by which a sine mode buckles: 1 / mean(2 sin² / B), Timoshenko's quotient."""
    if "stiffness" not in values:
        return 1.0
    shares = (np.arange(16) + 0.5) / 16
    weights = 2.0 * np.sin(order * np.pi * shares) ** 2
    return 1.0 / jnp.mean(weights / profile_at(values, "stiffness", shares))


def bound_margins(layout: Layout, inputs: Inputs, values: Values) -> Array:
    """For each of `Layout.results`, its margin to the bounds of its prior."""
    limits, results = inputs.limits, _results(layout, values)
    # A harmless step is a hundredth of a prior's scale, its centre or a part of its range.
    rate = limits.normal + limits.cauchy + limits.exponential + 1e-100
    spread = jnp.where(limits.lognormal > 0, limits.center, 1.0 / rate)
    spread = jnp.minimum(spread, (limits.upper - limits.lower) / 25.0)
    spread = jnp.where(spread < 1e99, spread, jnp.abs(jax.lax.stop_gradient(results)) + 1e-100)
    # A density in the logarithm fades toward zero by itself.
    lower = jnp.where((limits.logarithmic > 0) & (limits.lower == 0), -spread, limits.lower)
    room = jnp.minimum(jnp.minimum(results - lower, limits.upper - results), 10.0 * spread)
    return room / (0.01 * spread)


def log_allowed(layout: Layout, inputs: Inputs, values: Values, all_margins: Array) -> Array:
    """The log of the factor by which constraints and priors on results weigh a fiber."""
    limits = inputs.limits
    inside = jnp.clip(_results(layout, values), limits.lower, limits.upper)
    weight = jnp.sum(jax.nn.log_sigmoid(all_margins - _FADE)) + jnp.sum(limits.log_density(inside))
    # The prior on a continuation parameter is flat in its logarithm, and so must its size's be.
    return sum((jnp.log(values[size]) for size in layout.continued.values()), weight)


def share_allowed(all_margins: np.ndarray) -> np.ndarray:
    """From 0 to 1, the part of that factor which is due to the constraints alone."""
    return np.prod(0.5 + 0.5 * np.tanh(0.5 * (all_margins - _FADE)), axis=-1)


def _results(layout: Layout, values: Values) -> Array:
    return jnp.stack([values[name] for name in layout.results])
