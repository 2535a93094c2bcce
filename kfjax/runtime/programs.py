"""How the methods ask for compiled work.

A method is a generator that yields `Call`s and is sent their results. It never learns whether
a call ran alone, or as one lane of a batch of fibers on an accelerator.
"""

from collections.abc import Callable, Generator, Hashable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from kfjax.runtime.compiling import Signature, compile_ahead, executable
from kfjax.runtime.packing import Packed

Result = TypeVar("Result")
Progress = Callable[[float], None]
Over = Callable[[Callable, Any], Any]


class Call(NamedTuple):
    """`program(over, static, *arguments)`, on arrays whose shapes do not depend on the fiber.

    `over(function, items)` maps a function over a leading axis, in the way that suits the device.
    `static` is compiled in, and its `repr` names the program on disk. `later` is a call like one
    that will follow, whose program may meanwhile be compiled on another core.
    """

    program: Callable
    static: Hashable
    arguments: tuple
    later: "Call | None" = None


Task = Generator[Call, Any, Result]


def flatten(call: Call) -> tuple[Signature, list[np.ndarray]]:
    """What to compile for a call, and the arrays to run that on."""
    leaves, structure = jax.tree.flatten(call.arguments)
    arrays = [np.asarray(leaf) for leaf in leaves]
    kinds = tuple((array.shape, array.dtype) for array in arrays)
    return Signature(call.program, call.static, structure, kinds), arrays


def run_alone(task: Task[Result]) -> Result:
    """Run one task to its end."""
    answer = None
    with jax.enable_x64(True):
        while True:
            try:
                call = task.send(answer)
            except StopIteration as finished:
                return finished.value
            if call.later:
                compile_ahead(flatten(call.later)[0])
            answer = answer_to(call)


def answer_to(call: Call) -> Any:
    """Run one call, with float64 enabled."""
    given = Packed.of(call.arguments)
    signature = Signature(call.program, call.static, given.structure, given.kinds)
    found = executable(signature)(given.numbers)
    return Packed(np.asarray(found.numbers), found.structure, found.kinds).unpacked()


def foreseeing(later: Call, task: Task[Result]) -> Task[Result]:
    """The task, with `later` announced by its first call."""
    try:
        answer = yield next(task)._replace(later=later)
        while True:
            answer = yield task.send(answer)
    except StopIteration as finished:
        return finished.value


def in_batches(
    program: Callable, static: Hashable, shared: Any, items: Any, size: int
) -> Task[Any]:
    """Call `program(over, static, shared, items)` on any number of items, `size` at a time."""
    count = len(jax.tree.leaves(items)[0])
    answers = []
    for start in range(0, count, size):
        rows = np.minimum(np.arange(start, start + size), count - 1)
        answers.append((yield Call(program, static, (shared, take(items, rows)))))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *answers)


def take(tree: Any, rows: Any) -> Any:
    """Index every array in a tree along its first axis."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)
