"""How an algorithm runs compiled code.

A program is a JAX function `program(over, static, *arguments)` of one fiber's arrays, whose shapes
do not depend on the fiber. `over(function, items)` maps a function over a leading axis, in the way
that suits the device. `static` is compiled in, and its `repr` names the program on disk.
"""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import numpy as np

from kfjax.runtime import batching, compiling

Tree = TypeVar("Tree")
Over = Callable[[Callable, Any], Any]


def run_program(program: Callable, static: Hashable, *arguments: Any) -> Any:
    """Run a program in float64, alone or as one lane of a batch. It returns NumPy arrays."""
    signature, arrays = compiling.Signature.of(program, static, arguments)
    if lane := batching.current_lane():
        return lane.run(signature, arrays)
    return compiling.run_single(signature, arrays)


def precompile(program: Callable, static: Hashable, *arguments: Any) -> None:
    """Start compiling on another core, for a later call with arguments of these shapes."""
    if batching.current_lane() is None:
        compiling.compile_in_background(compiling.Signature.of(program, static, arguments)[0])


def in_batches(program: Callable, static: Hashable, shared: Any, items: Any, size: int) -> Any:
    """Run `program(over, static, shared, items)` on any number of items, `size` at a time."""
    count = len(jax.tree.leaves(items)[0])
    outputs = []
    for start in range(0, count, size):
        rows = np.minimum(np.arange(start, start + size), count - 1)
        outputs.append(run_program(program, static, shared, take(items, rows)))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *outputs)


def take(tree: Tree, rows: Any) -> Tree:
    """Index every array in a tree along its first axis."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)
