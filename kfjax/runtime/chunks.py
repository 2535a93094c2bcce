"""Many fibers' tasks at once: their calls are stacked, padded to one size and run as one.

This suits an accelerator. Memory is bounded by the chunk, and a task that ends gives its lane to
the next, so the shapes never change.
"""

import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import jax
import numpy as np

from kfjax.runtime.compiling import Signature, clock, executable
from kfjax.runtime.programs import Call, Task, answer_to, flatten, take

log = logging.getLogger("kfjax")


@dataclass(eq=False)
class Lane:
    """One task on its way. Once it has ended, `outcome` is its result or its error.

    Attributes:
        index: The task's place among those given.
        seconds: Its own work and its share of each stacked call, without compiling.
    """

    index: int
    task: Task
    waits_for: Signature | None = None
    arrays: Any = None
    outcome: Any = None
    seconds: float = 0.0
    compile_seconds: float = 0.0

    def advance(self, answer: Any) -> None:
        """Run the task up to its next call. An answer that is an error ends it."""
        started, self.waits_for = time.perf_counter(), None
        try:
            resume = self.task.throw if isinstance(answer, Exception) else self.task.send
            self.waits_for, self.arrays = flatten(resume(answer))
        except StopIteration as finished:
            self.outcome = finished.value
        except Exception as error:
            self.outcome = error
        self.seconds += time.perf_counter() - started


def run_together(tasks: Iterable[Task], chunk: int) -> Iterator[Lane]:
    """Yield each task's lane as it ends. `chunk` is rounded up to fill the devices evenly."""
    size = chunk + -chunk % jax.local_device_count()
    queue = (Lane(index, task) for index, task in enumerate(tasks))
    lanes: list[Lane] = []
    stages: dict[Signature, int] = {}
    unstackable: set[Signature] = set()
    while True:
        with jax.enable_x64(True):
            for lane in islice(queue, size - len(lanes)):
                lane.advance(None)
                lanes.append(lane)
            if wanted := [lane.waits_for for lane in lanes if lane.waits_for]:
                # The earliest stage goes first, so that lanes gather at the later, dearer ones.
                signature = min(wanted, key=lambda kind: stages.setdefault(kind, len(stages)))
                group = [lane for lane in lanes if lane.waits_for == signature]
                _serve(signature, group, size, unstackable)
        if not lanes:
            return
        yield from (lane for lane in lanes if not lane.waits_for)
        lanes = [lane for lane in lanes if lane.waits_for]


def _serve(signature: Signature, group: list[Lane], size: int, unstackable: set[Signature]) -> None:
    started, compiled_before = time.perf_counter(), clock.seconds
    if signature not in unstackable:
        try:
            answers = _stacked(signature, group, size)
        except Exception as error:
            unstackable.add(signature)
            log.warning(
                f"A chunk of {size} fibers failed ({str(error)[:200]}), so this step now takes "
                "them one at a time. If memory ran out, choose a smaller --chunk."
            )
    if signature in unstackable:
        answers = [_alone(signature, lane) for lane in group]
    compile_seconds = clock.seconds - compiled_before
    seconds = time.perf_counter() - started - compile_seconds
    group[0].compile_seconds += compile_seconds
    for lane, answer in zip(group, answers, strict=True):
        lane.seconds += seconds / len(group)
        lane.advance(answer)


def _stacked(signature: Signature, group: list[Lane], size: int) -> list[Any]:
    # Spare lanes repeat real ones, so they lengthen no loop.
    rows = [group[row % len(group)].arrays for row in range(size)]
    arguments = signature.structure.unflatten(map(np.stack, zip(*rows, strict=True)))
    answers = jax.device_get(executable(signature, size)(*arguments))
    # Copies, since a view would keep the whole chunk's arrays alive.
    return [jax.tree.map(np.array, take(answers, row)) for row in range(len(group))]


def _alone(signature: Signature, lane: Lane) -> Any:
    try:
        arguments = signature.structure.unflatten(lane.arrays)
        return answer_to(Call(signature.program, signature.static, arguments))
    except Exception as error:
        return error
