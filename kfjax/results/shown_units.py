from kfjax.results.units import ShownUnits as ShownUnits
