"""The forces that bent a k-fiber, with uncertainty, from its traced shape.

Each name is imported on first use, so importing kfjax is instant and does not load JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kfjax import loads
    from kfjax._api import fit, load, pool
    from kfjax._version import __version__ as __version__
    from kfjax.errors import InputError
    from kfjax.inference.posterior import numpyro_model
    from kfjax.inference.simulate import simulate
    from kfjax.io.read import read_traces
    from kfjax.models.filament import Filament
    from kfjax.movies.simulate import simulate_movie
    from kfjax.traces.trace import Trace
    from kfjax.traces.tracing import tracing_error

__all__ = [
    "Filament",
    "InputError",
    "Trace",
    "fit",
    "load",
    "loads",
    "numpyro_model",
    "pool",
    "read_traces",
    "simulate",
    "simulate_movie",
    "tracing_error",
]

_HOMES = {
    "Filament": "models.filament",
    "InputError": "errors",
    "Trace": "traces.trace",
    "__version__": "_version",
    "fit": "_api",
    "load": "_api",
    "numpyro_model": "inference.posterior",
    "pool": "_api",
    "read_traces": "io.read",
    "simulate": "inference.simulate",
    "simulate_movie": "movies.simulate",
    "tracing_error": "traces.tracing",
}


def __getattr__(name: str) -> Any:
    if name == "loads":
        return import_module("kfjax.loads")
    if name not in _HOMES:
        raise AttributeError(f"module 'kfjax' has no attribute {name!r}")
    return getattr(import_module(f"kfjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
