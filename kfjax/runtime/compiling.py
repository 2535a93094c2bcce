"""Each program is compiled once for a model and its arrays' shapes, alone or for a batch."""

import logging
import math
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Lowered, Wrapped
from jax.tree_util import PyTreeDef

from kfjax.runtime import disk_cache, xla
from kfjax.runtime.packing import ArrayTypes, Packed, array_types

log = logging.getLogger("kfjax")


class Signature(NamedTuple):
    """All that forces a compilation, for one fiber's call."""

    program: Callable
    static: Hashable
    structure: PyTreeDef
    types: ArrayTypes

    @classmethod
    def of(
        cls, program: Callable, static: Hashable, arguments: tuple
    ) -> tuple["Signature", list[np.ndarray]]:
        """What to compile for a call, and the arrays to run that on."""
        leaves, structure = jax.tree.flatten(arguments)
        arrays = [np.asarray(leaf) for leaf in leaves]
        return cls(program, static, structure, array_types(arrays)), arrays

    def stacked_arguments(self, lanes: int) -> tuple:
        """Stand-ins for the arguments, with a first axis over the lanes."""
        arrays = [jax.ShapeDtypeStruct((lanes, *shape), dtype) for shape, dtype in self.types]
        return self.structure.unflatten(arrays)


class _Clock(threading.local):
    """The seconds that this thread has spent on other things than its own fit."""

    compiling = 0.0  # and on loading programs
    waiting = 0.0  # for the other lanes of a batch


clock = _Clock()
_programs: dict[tuple[Signature, int | None], Compiled] = {}
_locks: dict[tuple[Signature, int | None], threading.Lock] = {}
_tracing = threading.Lock()  # XLA compiles side by side, but tracing is Python, and may import


def run_single(signature: Signature, arrays: list[np.ndarray]) -> Any:
    """Run a program for one fiber."""
    with jax.enable_x64(True):
        output = executable(signature)(Packed.of(arrays).vector)
    return Packed(np.asarray(output.vector), output.structure, output.types).unpacked()


def executable(signature: Signature, lanes: int | None = None) -> Compiled:
    """The program for one fiber's packed arrays, or for `lanes` of fibers over the devices."""
    return _cached(signature, lanes, _compile_stacked if lanes else _compile_single)


def compile_in_background(signature: Signature) -> None:
    """Start on a program for one fiber. An error is left for the call that needs it to meet."""

    def compile_here() -> None:
        with jax.enable_x64(True), suppress(Exception):
            executable(signature)

    if (signature, None) not in _programs:
        threading.Thread(target=compile_here).start()


def cached_jit(function: Callable) -> Callable:
    """`jax.jit` for a plain function of arrays, which is compiled and stored as programs are."""

    def run(*arguments: Any) -> Any:
        signature, _ = Signature.of(function, jax.enable_x64.value, arguments)
        compile_it = partial(_compile, partial(jax.jit(function).lower, *arguments))
        return _cached(signature, None, lambda *_: compile_it())(*arguments)

    return run


def over_fibers(signature: Signature) -> Wrapped:
    """The program mapped over a first axis of fibers, which is split among the devices."""
    mesh, split = Mesh(np.array(jax.local_devices()), ("fibers",)), PartitionSpec("fibers")
    mapped = jax.vmap(partial(signature.program, _vmap, signature.static))
    # With shard_map each device ends its own loops, and none waits for another.
    run = jax.shard_map(mapped, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return jax.jit(run, in_shardings=NamedSharding(mesh, split))


def _vmap(function: Callable, items: Any) -> Any:
    return jax.vmap(function)(items)


def _compile_stacked(signature: Signature, lanes: int) -> Compiled:
    return _compile(lambda: over_fibers(signature).lower(*signature.stacked_arguments(lanes)))


def _compile_single(signature: Signature, _: None) -> Compiled:
    def single(vector: jax.Array) -> Packed:
        arguments = Packed(vector, signature.structure, signature.types).unpacked()
        # On a CPU, a loop beats vmap: no item waits for the slowest solve or the deepest tree.
        return Packed.of(signature.program(lax.map, signature.static, *arguments), jnp)

    vector = jax.ShapeDtypeStruct((sum(math.prod(shape) for shape, _ in signature.types),), float)
    if xla.one_kernel_works():
        try:
            return _compile(partial(jax.jit(xla.one_kernel(single)).lower, vector))
        except jax.errors.JaxRuntimeError as error:
            log.debug(f"{signature.program.__name__} is compiled plainly, after: {error}")
    return _compile(partial(jax.jit(single).lower, vector))


def _compile(lower: Callable[[], Lowered]) -> Compiled:
    """Compile in a thread that Python waits for before it exits.

    On Ctrl-C in the main thread, JAX leaves XLA compiling, and Python's exit then crashes.
    """
    device, is_x64 = jax.local_devices()[0], jax.enable_x64.value
    options = xla.compiler_options()
    with _tracing, jax.default_device(device):
        lowered = lower()

    def compile_here() -> Compiled:
        with jax.enable_x64(is_x64), jax.default_device(device):  # each thread has its own
            return lowered.compile(options)

    aside = ThreadPoolExecutor(1)
    try:
        return aside.submit(compile_here).result()
    finally:
        aside.shutdown(wait=False)


def _cached(signature: Signature, lanes: int | None, compile_it: Callable) -> Compiled:
    """From memory, from the disk, or else newly compiled."""
    key = signature, lanes
    if (program := _programs.get(key)) is not None:
        return program
    started = time.perf_counter()
    with _locks.setdefault(key, threading.Lock()):
        if key not in _programs:
            name = f"{signature.program.__module__}.{signature.program.__qualname__}"
            compile_now = partial(compile_it, signature, lanes)
            if name.startswith("kfjax."):  # the cache knows of changes to no other source
                devices = jax.local_devices() if lanes else jax.local_devices()[:1]
                description = repr((name, *signature[1:], lanes))
                _programs[key] = disk_cache.load_or_compile(description, devices, compile_now)
            else:
                _programs[key] = compile_now()
    clock.compiling += time.perf_counter() - started
    return _programs[key]
