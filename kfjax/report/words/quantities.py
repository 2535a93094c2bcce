"""One fit's parameters, in the order and the units that a reader is shown."""

from kfjax.inference.result import Estimate, Fit
from kfjax.report.words.answer import shown
from kfjax.results.results import FiberResult
from kfjax.results.summary import main_names


def shown_unit(fiber: FiberResult, stored_unit: str) -> tuple[float, str]:
    """The factor from a stored value to a shown one, and the unit of the shown one."""
    return fiber.shown_units.converted(stored_unit, fiber.EI)


def shown_estimates(fiber: FiberResult, fit: Fit) -> dict[str, Estimate]:
    """A fit's estimates, main ones first, with loads as forces where the fiber has an EI."""
    names = dict.fromkeys([*main_parameters(fiber, fit), *fit.estimates])
    return {name: shown(fiber, fit.estimates[name]) for name in names}


def main_parameters(fiber: FiberResult, fit: Fit) -> list[str]:
    names = main_names(fiber.definitions[fit.model].parameters)
    return [name for name in names if name in fit.estimates]
