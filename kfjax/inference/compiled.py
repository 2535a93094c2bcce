"""Each program is compiled once for a model and its arrays' shapes, alone or for a chunk."""

import threading
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.extend.core import jaxpr_as_fun
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Wrapped

from kfjax.inference import disk_cache
from kfjax.models.catalog import Model


class Signature(NamedTuple):
    """All that forces a compilation, for one fiber's call."""

    program: Callable
    model: Model
    structure: Any
    arrays: tuple[tuple[tuple[int, ...], np.dtype], ...]

    def arguments(self, lanes: int | None = None) -> tuple:
        """Stand-ins for the arguments, with a first axis over the lanes if there are any."""
        front = () if lanes is None else (lanes,)
        arrays = [jax.ShapeDtypeStruct(front + shape, dtype) for shape, dtype in self.arrays]
        return self.structure.unflatten(arrays)


class _Clock(threading.local):
    seconds = 0.0


compiling = _Clock()  # the time that this thread has spent on compiling and loading
_programs: dict[tuple[Signature, int | None], Compiled] = {}
_one_at_a_time = threading.Lock()


def executable(signature: Signature, lanes: int | None = None) -> Compiled:
    """The program for one fiber, or for `lanes` of them spread over the devices."""
    key = signature, lanes
    if (program := _programs.get(key)) is not None:
        return program
    started = time.perf_counter()
    with _one_at_a_time:
        if key not in _programs:
            _programs[key] = _load_or_compile(signature, lanes)
    compiling.seconds += time.perf_counter() - started
    return _programs[key]


def over_fibers(signature: Signature, lanes: int) -> Wrapped:
    """The program mapped over a first axis of fibers, which is split among the devices."""
    mesh, split = Mesh(np.array(jax.local_devices()), ("fibers",)), PartitionSpec("fibers")
    mapped = jax.vmap(partial(signature.program, _vmap, signature.model))
    # Traced beforehand, as Optimistix's linear solves cannot be traced inside shard_map.
    share = signature.arguments(lanes // mesh.size)
    traced, outputs = jax.make_jaxpr(mapped, return_shape=True)(*share)

    def on_one_device(*arguments: Any) -> Any:
        results = jaxpr_as_fun(traced)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(outputs), results)

    # With shard_map each device ends its own loops, and none waits for another.
    run = jax.shard_map(on_one_device, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return jax.jit(run, in_shardings=NamedSharding(mesh, split))


@cache
def compiler_options() -> dict[str, Any]:
    """On a CPU, XLA's older code generator compiles in half the time, where it still exists."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda x: x + 1, compiler_options=options).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def _vmap(function: Callable, items: Any) -> Any:
    return jax.vmap(function)(items)


def _load_or_compile(signature: Signature, lanes: int | None) -> Compiled:
    program, model, structure, arrays = signature
    devices = jax.local_devices()[: None if lanes else 1]
    name = f"{program.__module__}.{program.__qualname__}"
    path = None
    if name.startswith("kfjax."):  # the cache knows of changes to no other source
        path = disk_cache.path_for(repr((name, model, structure, arrays, lanes)), devices)
    if path and (stored := disk_cache.read(path, devices)):
        return stored
    # On a CPU, a loop beats vmap: no lane waits for the slowest solve or the deepest tree.
    alone = jax.jit(partial(program, lax.map, model))
    function = over_fibers(signature, lanes) if lanes else alone
    with jax.default_device(devices[0]):
        compiled = function.lower(*signature.arguments(lanes)).compile(compiler_options())
    if path:
        disk_cache.write(path, compiled)
    return compiled
