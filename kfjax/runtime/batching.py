"""Many fibers on an accelerator at once.

Each fiber runs its ordinary code in a thread of its own, called a lane. A lane that calls a program
waits. When all lanes wait, the calls of one program are stacked, padded to the size of the batch,
and run as one. So the shapes never change, and the batch bounds the memory.
"""

import logging
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter
from queue import SimpleQueue
from typing import Any, TypeVar

import jax
import numpy as np

from kfjax.runtime.compiling import Signature, clock, executable, run_single

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

log = logging.getLogger("kfjax")
_this_thread = threading.local()


class _Abandoned(BaseException):
    """Ends a lane whose batch was closed. No `except Exception` in the lane's code stops it."""


@dataclass(eq=False)
class Lane:
    """One item's thread, which reports to `paused` whenever it waits or has ended."""

    paused: SimpleQueue
    replies: SimpleQueue = field(default_factory=SimpleQueue)
    waits_for: Signature | None = None
    arrays: list[np.ndarray] = field(default_factory=list)
    outcome: object = None

    def run(self, signature: Signature, arrays: list[np.ndarray]) -> Any:
        """Wait for the batch to run this call."""
        started = time.perf_counter()
        self.waits_for, self.arrays = signature, arrays
        self.paused.put(self)
        output, own_seconds, compile_seconds = self.replies.get()
        clock.compiling += compile_seconds
        clock.waiting += time.perf_counter() - started - own_seconds - compile_seconds
        if isinstance(output, BaseException):
            raise output
        return output

    def work(self, function: Callable, item: object) -> None:
        _this_thread.lane = self
        try:
            self.outcome = function(item)
        except BaseException as error:
            self.outcome = error
        self.waits_for = None
        self.paused.put(self)


def current_lane() -> Lane | None:
    return getattr(_this_thread, "lane", None)


def map_in_batches(
    function: Callable[[Item], Outcome], items: Iterable[Item], chunk: int
) -> Generator[tuple[Item, Outcome | BaseException], None, None]:
    """Yield each item with its outcome or its error, as it ends.

    `chunk` items run at a time. It is rounded up to fill the devices evenly.
    """
    size = chunk + -chunk % jax.local_device_count()
    remaining, unstackable = iter(items), set[Signature]()
    while batch := list(islice(remaining, size)):
        yield from _run_batch(function, batch, size, unstackable)


def _run_batch(
    function: Callable, batch: list, size: int, unstackable: set[Signature]
) -> Iterator[tuple[Any, Any]]:
    paused: SimpleQueue = SimpleQueue()
    items = {Lane(paused): item for item in batch}
    stages: dict[Signature, int] = {}
    try:
        # One lane runs at a time, so that each one's clock counts only its own work.
        for lane, item in items.items():
            threading.Thread(target=lane.work, args=(function, item), daemon=True).start()
            paused.get()
        while items:
            for lane in [lane for lane in items if lane.waits_for is None]:
                yield items.pop(lane), lane.outcome
            if wanted := [lane.waits_for for lane in items if lane.waits_for]:
                # The earliest stage goes first, so that lanes gather at the later, dearer ones.
                signature = min(wanted, key=lambda kind: stages.setdefault(kind, len(stages)))
                lanes = [lane for lane in items if lane.waits_for == signature]
                replies = _replies(signature, lanes, size, unstackable)
                for lane, reply in zip(lanes, replies, strict=True):
                    lane.replies.put(reply)
                    paused.get()
    finally:
        for lane in items:
            lane.replies.put((_Abandoned(), 0.0, 0.0))


def _replies(
    signature: Signature, lanes: list[Lane], size: int, unstackable: set[Signature]
) -> list[tuple[Any, float, float]]:
    """For each lane: its output or error, and its share of the seconds of running and compiling."""
    started, compiled_before = time.perf_counter(), clock.compiling
    if signature not in unstackable:
        try:
            outputs = _stacked(signature, lanes, size)
        except Exception as error:
            unstackable.add(signature)
            log.warning(
                f"A chunk of {size} fibers failed ({str(error)[:200]}), so this step now takes "
                "them one at a time. If memory ran out, choose a smaller --chunk."
            )
    if signature in unstackable:
        outputs = [_single(signature, lane) for lane in lanes]
    compile_seconds = clock.compiling - compiled_before
    seconds = time.perf_counter() - started - compile_seconds
    return [(output, seconds / len(lanes), compile_seconds / len(lanes)) for output in outputs]


def _stacked(signature: Signature, lanes: list[Lane], size: int) -> list[Any]:
    # Spare rows repeat real ones, so they lengthen no loop.
    rows = [lanes[row % len(lanes)].arrays for row in range(size)]
    arguments = signature.structure.unflatten(map(np.stack, zip(*rows, strict=True)))
    with jax.enable_x64(True):
        outputs = jax.device_get(executable(signature, size)(*arguments))
    # Copies, since a view would keep the whole chunk's arrays alive.
    rows = [jax.tree.map(itemgetter(row), outputs) for row in range(len(lanes))]
    return jax.tree.map(np.array, rows)


def _single(signature: Signature, lane: Lane) -> Any:
    try:
        return run_single(signature, lane.arrays)
    except Exception as error:
        return error
