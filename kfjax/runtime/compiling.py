"""Each program is compiled once for a model and its arrays' shapes, alone or for a chunk."""

import math
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Lowered, Wrapped

from kfjax.runtime import disk_cache
from kfjax.runtime.packing import Kinds, Packed

_OPTIONS: dict[str, Any] = {
    # XLA's older code generator compiles in half the time, where it still exists.
    "xla_cpu_use_fusion_emitters": False,
    # LLVM's higher levels take half as long again, and the programs run no faster.
    "xla_backend_optimization_level": 1,
    # JAX 0.10.2 miscompiles some reductions with these fusions (jax issue 39103).
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_LAST_TESTED_JAX = (0, 12)


class Signature(NamedTuple):
    """All that forces a compilation, for one fiber's call."""

    program: Callable
    static: Hashable
    structure: Any
    arrays: Kinds

    def arguments(self, lanes: int) -> tuple:
        """Stand-ins for the arguments, with a first axis over the lanes."""
        arrays = [jax.ShapeDtypeStruct((lanes, *shape), dtype) for shape, dtype in self.arrays]
        return self.structure.unflatten(arrays)


class _Clock(threading.local):
    seconds = 0.0


clock = _Clock()  # the time that this thread has spent on compiling and loading
_programs: dict[tuple[Signature, int | None], Compiled] = {}
_locks: dict[tuple[Signature, int | None], threading.Lock] = {}
_tracing = threading.Lock()  # XLA compiles side by side, but tracing is Python, and may import


def executable(signature: Signature, lanes: int | None = None) -> Compiled:
    """The program for one fiber's packed arrays, or for `lanes` of fibers over the devices."""
    return _kept(signature, lanes, _lowered)


def compile_ahead(signature: Signature) -> None:
    """Start on a program for one fiber. An error is left for the call that needs it to meet."""

    def compile_here() -> None:
        with jax.enable_x64(True), suppress(Exception):
            executable(signature)

    if (signature, None) not in _programs:
        threading.Thread(target=compile_here).start()


def run_as_written(function: Callable, *arguments: Any) -> Any:
    """Run a plain JAX function of arrays, which is compiled and stored as the programs are."""
    leaves, structure = jax.tree.flatten(arguments)
    kinds = tuple((np.shape(leaf), np.asarray(leaf).dtype) for leaf in leaves)
    signature = Signature(function, jax.enable_x64.value, structure, kinds)
    return _kept(signature, None, lambda *_: jax.jit(function).lower(*arguments))(*arguments)


def over_fibers(signature: Signature) -> Wrapped:
    """The program mapped over a first axis of fibers, which is split among the devices."""
    mesh, split = Mesh(np.array(jax.local_devices()), ("fibers",)), PartitionSpec("fibers")
    mapped = jax.vmap(partial(signature.program, _vmap, signature.static))
    # With shard_map each device ends its own loops, and none waits for another.
    run = jax.shard_map(mapped, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)
    return jax.jit(run, in_shardings=NamedSharding(mesh, split))


@cache
def compiler_options() -> dict[str, Any]:
    """Those of our options that the installed XLA knows."""

    def is_known(name: str) -> bool:
        try:
            jax.jit(lambda: 0).lower().compile({name: _OPTIONS[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in _OPTIONS.items() if is_known(name)}


def one_kernel(function: Callable) -> Callable:
    """Have a CPU run a function as one kernel, which spares a dispatch for each small operation.

    XLA does so by itself only for tiny loops. The function may not sort, scatter or call LAPACK.
    """
    if jax.default_backend() != "cpu" or jax.__version_info__[:2] > _LAST_TESTED_JAX:
        return function

    def marked(*arguments: Any) -> Any:
        # XLA aborts on such a kernel if it has an unused argument, so it gets just one.
        packed, unpack = ravel_pytree(arguments)
        outputs = jax.jit(lambda packed: function(*unpack(packed)))(packed)
        (first, *rest), structure = jax.tree.flatten(outputs)
        first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(structure, [first, *rest])

    return marked


def _vmap(function: Callable, items: Any) -> Any:
    return jax.vmap(function)(items)


def _compile_aside(lowered: Lowered, device: jax.Device) -> Compiled:
    """Compile in a thread that Python waits for before it exits.

    On Ctrl-C in the main thread, JAX leaves XLA compiling, and Python's exit then crashes.
    """
    options, is_x64 = compiler_options(), jax.enable_x64.value

    def compile_here() -> Compiled:
        with jax.enable_x64(is_x64), jax.default_device(device):  # each thread has its own
            return lowered.compile(options)

    aside = ThreadPoolExecutor(1)
    try:
        return aside.submit(compile_here).result()
    finally:
        aside.shutdown(wait=False)


def _kept(signature: Signature, lanes: int | None, lower: Callable[..., Lowered]) -> Compiled:
    key = signature, lanes
    if (program := _programs.get(key)) is not None:
        return program
    started = time.perf_counter()
    with _locks.setdefault(key, threading.Lock()):
        if key not in _programs:
            _programs[key] = _load_or_compile(signature, lanes, lower)
    clock.seconds += time.perf_counter() - started
    return _programs[key]


def _load_or_compile(
    signature: Signature, lanes: int | None, lower: Callable[..., Lowered]
) -> Compiled:
    devices = jax.local_devices()[: None if lanes else 1]
    name = f"{signature.program.__module__}.{signature.program.__qualname__}"
    path = None
    if name.startswith("kfjax."):  # the cache knows of changes to no other source
        path = disk_cache.path_for(repr((name, *signature[1:], lanes)), devices)
    if path and (stored := disk_cache.read(path, devices)):
        return stored
    with _tracing, jax.default_device(devices[0]):
        lowered = lower(signature, lanes)
    compiled = _compile_aside(lowered, devices[0])
    if path:
        disk_cache.write(path, compiled)
    return compiled


def _lowered(signature: Signature, lanes: int | None) -> Lowered:
    if lanes:
        return over_fibers(signature).lower(*signature.arguments(lanes))
    program, static, structure, arrays = signature

    def alone(numbers: jax.Array) -> Packed:
        arguments = Packed(numbers, structure, arrays).unpacked()
        # On a CPU, a loop beats vmap: no lane waits for the slowest solve or the deepest tree.
        return Packed.of(program(lax.map, static, *arguments), jnp)

    size = sum(math.prod(shape) for shape, _ in arrays)
    return jax.jit(one_kernel(alone)).lower(jax.ShapeDtypeStruct((size,), float))
