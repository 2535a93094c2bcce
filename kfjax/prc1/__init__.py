"""PRC1's binding states along a spindle, from immunofluorescence: the paper's appendix E.

Intensities stay in the camera's units. No JAX is imported.
"""

from kfjax.prc1.binding import Binding, Spindle, binding_states
from kfjax.prc1.read import find_spindles, read_spindle

__all__ = ["Binding", "Spindle", "binding_states", "find_spindles", "read_spindle"]
