"""The names that users' scripts rest on. A line of public_names.txt may grow, but never shrink."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

from kfjax.cli.commands import app
from kfjax.inference.simulate import Simulation
from kfjax.models.filament import PRESETS
from kfjax.models.priors import Prior
from kfjax.pooling.pooled import Pooled
from kfjax.report.notebook import ShownResults
from kfjax.study.config import Config, Group
from tests.report.built import build_fiber, build_results

LINES = Path(__file__).with_name("public_names.txt").read_text("utf-8").splitlines()
LISTED = {name: words.split() for name, _, words in (line.partition(":") for line in LINES)}
PACKAGES = ("kfjax", "kfjax.loads", "kfjax.mechanics", "kfjax.report", "kfjax.prc1")


def listed(prefix):
    return [name for name in LISTED if name.startswith(prefix)]


def arguments(function):
    """In their order, with "*" before those that must be named."""
    is_part = inspect.isclass(function) and issubclass(function, BaseModel)
    parameters = inspect.signature(function.__init__ if is_part else function).parameters.values()
    placed = [p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD and p.name != "self"]
    named = function.model_fields if is_part else [p.name for p in parameters]
    rest = [name for name in named if name not in placed]
    return placed + ["*"] * bool(rest) + rest


@pytest.mark.parametrize("name", listed("kfjax."))
def test_python_names_and_their_arguments(name):
    found = pkgutil.resolve_name(name)
    has_arguments = callable(found) and name != "kfjax.InputError"
    assert (arguments(found) if has_arguments else []) == LISTED[name]


@pytest.mark.parametrize("package", PACKAGES)
def test_every_exported_name_is_listed(package):
    assert {f"{package}.{name}" for name in pkgutil.resolve_name(package).__all__} <= set(LISTED)


def test_commands_and_their_flags():
    found = {
        f"kfjax {name}": {
            flag
            for parameter in command.params
            for flag in parameter.opts + parameter.secondary_opts
        }
        for name, command in typer.main.get_command(app).commands.items()
    }
    assert found == {name: set(LISTED[name]) for name in listed("kfjax ")}


def test_config_keys_and_models():
    sections = {
        f"config.{name}": list(type(field.default).model_fields)
        for name, field in Config.model_fields.items()
        if isinstance(field.default, BaseModel)
    }
    found = sections | {
        "config": list(Config.model_fields),
        "config.groups": list(Group.model_fields),
        "config.priors": list(Prior.model_fields),
        "config.models": list(PRESETS),
    }
    assert {name: set(keys) for name, keys in found.items()} == {
        name: set(LISTED[name]) for name in listed("config")
    }


def test_what_results_offer():
    fiber = build_fiber()
    assert set(LISTED["results"]) <= set(dir(ShownResults.of(build_results([fiber]))))
    for name, found in {
        "fiber": fiber,
        "fiber.answer": fiber.answer,
        "fiber.fit()": fiber.fit(),
    }.items():
        assert set(LISTED[name]) <= set(dir(found))
    for name, kind in {"pooled": Pooled, "simulation": Simulation}.items():
        assert set(LISTED[name]) <= {*dir(kind), *kind.__annotations__}


def test_what_the_docs_use_of_results_is_listed():
    root = Path(__file__).parents[1]
    pages = [root / "README.md", *root.glob("docs/**/*.md"), *root.glob("notebooks/*.ipynb")]
    pattern = r"(?<![\w/-])(results|pooled)\.(?!md|csv|xlsx|items|append)([a-z_]+)"
    used = {found for page in pages for found in re.findall(pattern, page.read_text("utf-8"))}
    assert ("results", "answers") in used
    assert not [f"{owner}.{name}" for owner, name in used if name not in LISTED[owner]]
