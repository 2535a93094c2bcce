"""Every workaround for XLA, JAX's compiler. Each is probed, and falls back on plain JAX.

`python -m benchmarks.libraries` measures what they gain. None changes a global setting.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

_OPTIONS: dict[str, Any] = {
    # XLA's older code generator compiles in half the time, where it still exists.
    "xla_cpu_use_fusion_emitters": False,
    # LLVM's higher levels take half as long again, and the programs run no faster.
    "xla_backend_optimization_level": 1,
    # JAX 0.10.2 gets a product and a sum wrong from 16,000 rows on (jax issue 39103).
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Splitting an operation among threads gives invalid code inside `one_kernel`. Our arrays are
    # too small to gain by it.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# XLA can abort the process on a kernel that it dislikes, and no probe survives that.
_LAST_TESTED_JAX = (0, 12)
_PROBE_SIZE = 2**17  # large enough that XLA would split an operation among threads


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


def one_kernel(function: Callable[[jax.Array], Any]) -> Callable[[jax.Array], Any]:
    """Have a CPU run a function of one array as one kernel, with no dispatch for each operation.

    A density then takes 26 µs in place of 71. XLA does this by itself only for tiny loops. It
    refuses a function that sorts, scatters or calls LAPACK, which is then compiled plainly.
    """
    from jax.experimental.xla_metadata import set_xla_metadata

    def marked(vector: jax.Array) -> Any:
        (first, *rest), structure = jax.tree.flatten(jax.jit(function)(vector))
        first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(structure, [first, *rest])

    return marked


@cache
def one_kernel_works() -> bool:
    """Whether `one_kernel` compiles here, with this many threads, and gives NumPy's result."""
    if jax.default_backend() != "cpu" or jax.__version_info__[:2] > _LAST_TESTED_JAX:
        return False
    values = np.linspace(0.0, 1.0, _PROBE_SIZE, dtype=np.float32)
    try:
        probe = jax.jit(one_kernel(lambda x: jnp.exp(jnp.flip(x)))).lower(values)
        return bool(np.allclose(probe.compile(compiler_options())(values), np.exp(values[::-1])))
    except Exception:
        return False


def with_sequential_vmap(function: Callable[[jax.Array], Any]) -> Callable[[jax.Array], Any]:
    """For a function of a short vector that others compile, so that our options cannot reach it.

    On a CPU their `vmap` becomes a loop, which keeps its arrays too small for jax issue 39103.
    It has first derivatives.
    """
    if jax.default_backend() != "cpu":
        return jax.jit(function)
    looped = jax.custom_jvp(sequential_vmap(function))
    with_jacobian = sequential_vmap(jax.jacfwd(lambda at: (function(at),) * 2, has_aux=True))

    @looped.defjvp  # reverse mode cannot pass through `sequential_vmap` itself
    def _(primals: tuple, tangents: tuple) -> tuple:
        jacobians, values = with_jacobian(*primals)

        def times_tangent(jacobian: jax.Array) -> Any:
            return sum(jacobian[..., i] * step for i, step in enumerate(*tangents))

        return values, jax.tree.map(times_tangent, jacobians)

    return jax.jit(looped)
