"""Running a study's fibers on every core."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from kfjax.study.workers import in_workers, worker_count


def _call(function: Callable, job: tuple) -> Any:
    return function(*job)


def in_parallel(function: Callable, jobs: list[tuple]) -> Iterator[Any]:
    """Yield `function(*job)` for each job, in any order. Jobs with one first item stay together."""
    workers = worker_count(None, len(jobs), few=1)
    for _, outcome in in_workers(partial(_call, function), jobs, workers, kind=lambda job: job[0]):
        if isinstance(outcome, BaseException):
            raise outcome
        yield outcome
