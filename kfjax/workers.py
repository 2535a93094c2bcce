"""Run tasks in local worker processes.

loky starts fresh interpreters, as JAX needs, without running the caller's script again, so
notebooks and scripts with no main guard work.
"""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from multiprocessing import parent_process, resource_tracker
from typing import TypeVar

import loky

from kfjax.errors import InputError
from kfjax.gc_tuning import collect_seldom

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC")
ONE_THREAD = dict.fromkeys(_POOLS, "1")  # handing tiny kernels to other threads slows XLA down


def worker_count(requested: int | None, tasks: int, few: int) -> int:
    """As requested; or else one per core, unless there are at most `few` tasks."""
    if requested is not None and requested < 1:
        raise InputError(f"The number of workers must be at least 1, not {requested}.")
    return max(1, min(tasks, requested or (1 if tasks <= few else loky.cpu_count())))


def in_turn(
    function: Callable[[Task], Outcome], tasks: Iterable[Task]
) -> Generator[tuple[Task, Outcome | BaseException], None, None]:
    """As `in_workers`, in this process."""
    for task in tasks:
        try:
            yield task, function(task)
        except Exception as error:
            yield task, error


def in_workers(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    workers: int,
    kind: Callable[[Task], Hashable] = lambda task: None,
) -> Generator[tuple[Task, Outcome | BaseException], None, None]:
    """Yield each task with its outcome or its error, as it ends. Closing stops the workers.

    A worker stays with one `kind` of task while any is left, which spares it compilations.
    Each has a pool to itself, so that one that dies costs only the task it was running.
    """
    queues: dict[Hashable, deque[Task]] = {}
    for task in tasks:
        queues.setdefault(kind(task), deque()).append(task)
    pools = [_new_pool() for _ in range(workers)]
    running: dict[Future[Outcome], tuple[int, Task]] = {}
    kinds: dict[int, Hashable] = {}

    def feed(worker: int) -> None:
        if not queues:
            return
        if worker not in kinds or kinds[worker] not in queues:
            busy = list(kinds.values())
            kinds[worker] = min(queues, key=lambda k: (busy.count(k), -len(queues[k])))
        task = queues[kinds[worker]].popleft()
        if not queues[kinds[worker]]:
            del queues[kinds[worker]]
        try:
            future = _submit(pools[worker], function, task)
        except loky.BrokenProcessPool:
            pools[worker] = _new_pool()
            future = _submit(pools[worker], function, task)
        running[future] = worker, task

    is_done = False
    try:
        for worker in range(workers):
            feed(worker)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, task = running.pop(future)
                feed(worker)
                yield task, future.exception() or future.result()
        is_done = True
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=not is_done)


def _new_pool() -> loky.ProcessPoolExecutor:
    # loky would take a few compiled programs for a memory leak, and restart the worker.
    environment = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}
    return loky.ProcessPoolExecutor(
        max_workers=1, env=environment, initializer=_follow, initargs=(os.getpid(),)
    )


def _submit(pool: loky.ProcessPoolExecutor, function: Callable, task: object) -> Future:
    """A worker that starts here inherits a blocked Ctrl-C, which covers it until `_follow` runs."""
    if os.name != "posix":
        return pool.submit(function, task)
    resource_tracker.ensure_running()  # or loky starts it below, which lifts the block
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        return pool.submit(function, task)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_seldom()
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    if os.name == "nt" and (process := parent_process()):
        process.join()  # an orphan keeps its parent's id there, but loky hands it a handle
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)
