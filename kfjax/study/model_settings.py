"""From the options in force to each model's settings, checked before any fit starts."""

import logging

from kfjax.errors import InputError
from kfjax.inference.settings import CANDIDATES, FitSettings
from kfjax.models.filament import PRESETS
from kfjax.models.model import Layout
from kfjax.models.spindle_loads import Junction
from kfjax.results.fiber import TracedFiber
from kfjax.study.config import Config, Options

log = logging.getLogger("kfjax")


def usable_models(
    fibers: list[TracedFiber], settings: dict[str, dict[str, FitSettings]]
) -> dict[str, dict[str, FitSettings]]:
    """By fiber, those of its models that it can have: one may need a junction."""
    chosen = {name: own for fiber in fibers for name, own in settings[fiber.name].items()}
    chosen = {name: own for name, own in chosen.items() if name not in CANDIDATES}
    needy = [name for name, own in chosen.items() if own.model_named(name).layout.has(Junction)]
    if needy and all(fiber.trace.junction_um is None for fiber in fibers):
        raise InputError(
            f"{needy[0]} needs the bridging-fiber junction, and no fiber has one. Name its file "
            "with --junction (`junction` in a config or in Python), or choose another model."
        )
    kept, lacking = {}, []
    for fiber in fibers:
        models = settings[fiber.name]
        if fiber.trace.junction_um is None and models.keys() & needy:
            lacking.append(fiber.name)
            models = {name: own for name, own in models.items() if name not in needy}
        if models:
            kept[fiber.name] = models
    if lacking:
        log.warning(
            f"{needy[0]} is not fitted to {len(lacking)} fiber(s) with no junction, such as "
            f"{lacking[0]}."
        )
    return kept


def settings_by_model(options: Options) -> dict[str, FitSettings]:
    """Each model's settings, with just the fixes and priors that it has parameters for.

    `auto` or `pulled` stands as one model until its fiber has been screened.
    """
    if CANDIDATES.keys() <= set(options.models):
        raise InputError("auto includes the models of pulled. Choose one of the two.")
    settings = {}
    for name in options.models:
        for model in options.candidates(name):
            options.only_for(model).model_named(model)  # refuses impossible combinations
        settings[name] = options.fit_settings() if name in CANDIDATES else options.only_for(name)
    return settings


def _bare(name: str, options: Options) -> Layout:
    """What tells a model's parameters."""
    model = options.find_model(name)
    filament = PRESETS[model].filament if isinstance(model, str) else model
    return Layout(tuple(filament.loads), (), ())


def check_parameter_names(config: Config, options: dict[str, Options]) -> None:
    every_group = [*options.values(), *map(config.options, config.groups)]
    for group, in_force in options.items():
        for key in (*in_force.fix, *in_force.priors):
            # A default need only suit some group.
            is_default = key in config.fix or key in config.priors
            suited = every_group if is_default else [in_force]
            names = {
                model: _bare(model, own)
                for own in suited
                for name in own.models
                for model in CANDIDATES.get(name, [name])
            }
            models = names.values()
            if not any(model.accepts(key) for model in models):
                known = dict.fromkeys(name for model in models for name in model.parameters)
                raise InputError(
                    f"{'' if is_default else f'Group {group}: '}{key} cannot be fixed or given a "
                    f"prior in {' or '.join(names)}. Choose from: {', '.join(known)}."
                )
