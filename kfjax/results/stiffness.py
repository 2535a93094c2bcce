from kfjax.results.units import Rigidity as Rigidity
