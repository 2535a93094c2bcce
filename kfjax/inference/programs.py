"""How the methods ask for compiled work.

A method is a generator that yields `Call`s and is sent their results. It never learns whether
a call ran alone, or as one lane of a batch of fibers on an accelerator.
"""

from collections.abc import Callable, Generator
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import lax

from kfjax.models.catalog import Model

Result = TypeVar("Result")
Progress = Callable[[float], None]
Over = Callable[[Callable, Any], Any]


class Call(NamedTuple):
    """`program(over, model, *arguments)`, on arrays whose shapes do not depend on the fiber.

    `over(function, items)` maps a function over a leading axis, in the way that suits the device.
    """

    program: Callable
    model: Model
    arguments: tuple


Task = Generator[Call, Any, Result]


@cache
def _compiled(program: Callable, model: Model) -> Callable:
    # On a CPU, a loop beats vmap: no lane waits for the slowest solve or the deepest tree.
    return jax.jit(partial(program, lax.map, model), compiler_options=compiler_options())


@cache
def compiler_options() -> dict[str, Any]:
    """On a CPU, XLA's older code generator compiles in half the time, where it still exists."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda x: x + 1, compiler_options=options).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def run_alone(task: Task[Result]) -> Result:
    """Run one task to its end."""
    answer = None
    with jax.enable_x64(True):
        while True:
            try:
                call = task.send(answer)
            except StopIteration as finished:
                return finished.value
            answer = jax.device_get(_compiled(call.program, call.model)(*call.arguments))


def in_batches(program: Callable, model: Model, shared: Any, items: Any, size: int) -> Task[Any]:
    """Call `program(over, model, shared, items)` on any number of items, `size` at a time."""
    count = len(jax.tree.leaves(items)[0])
    answers = []
    for start in range(0, count, size):
        rows = np.minimum(np.arange(start, start + size), count - 1)
        answers.append((yield Call(program, model, (shared, take(items, rows)))))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *answers)


def take(tree: Any, rows: Any) -> Any:
    """Index every array in a tree along its first axis."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)
