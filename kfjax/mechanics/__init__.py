"""A planar, inextensible elastic rod: its loads, the integrator and equilibrium solves.

`integrate` and `small_angle` are pure JAX and need float64: call them inside
`with jax.enable_x64(True):`. `pull` and the sweeps set it themselves and return NumPy values.
Lengths are in µm, and loads are divided by the flexural rigidity EI.
"""

from kfjax.mechanics import small_angle
from kfjax.mechanics.integrator import integrate
from kfjax.mechanics.loads import Force, Springs
from kfjax.mechanics.pulled import pull
from kfjax.mechanics.rod import Curve, Rod
from kfjax.mechanics.sweeps import anchorage_sweep, stiffening_needed

__all__ = [
    "Curve",
    "Force",
    "Rod",
    "Springs",
    "anchorage_sweep",
    "integrate",
    "pull",
    "small_angle",
    "stiffening_needed",
]
