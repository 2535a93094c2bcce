"""A planar, inextensible elastic rod: its loads, the integrator and equilibrium solves.

Everything here is pure JAX and needs float64: call it inside `with jax.enable_x64(True):`.
Lengths are in µm, and loads are divided by the flexural rigidity EI.
"""

from kfjax.mechanics.integrator import integrate
from kfjax.mechanics.loads import Force, Springs
from kfjax.mechanics.rod import Curve, Rod

__all__ = ["Curve", "Force", "Rod", "Springs", "integrate"]
