"""Running a study's jobs on every core, and resuming them."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from kfjax.workers import in_workers, worker_count


def _call(function: Callable, job: tuple) -> Any:
    return function(*job)


def in_parallel(function: Callable, jobs: list[tuple]) -> Iterator[Any]:
    """Yield `function(*job)` for each job, in any order. Jobs with one first item stay together."""
    return (outcome for _, outcome in _with_jobs(function, jobs))


def _with_jobs(function: Callable, jobs: list[tuple]) -> Iterator[tuple[tuple, Any]]:
    workers = worker_count(None, len(jobs), few=1)
    for job, outcome in in_workers(partial(_call, function), jobs, workers, lambda job: job[0]):
        if isinstance(outcome, BaseException):
            raise outcome
        yield job, outcome


def resumed(
    log: Path, work: Callable[..., list[dict]], jobs: list[tuple], parallel: bool = False
) -> pd.DataFrame:
    """The rows of `work(*job)` for all jobs. Those that the log lacks are run and added to it."""
    log.parent.mkdir(parents=True, exist_ok=True)
    log.touch()
    done = {tuple(job): rows for job, rows in map(json.loads, log.read_text().splitlines())}
    left = [job for job in jobs if job not in done]
    for job, rows in _with_jobs(work, left) if parallel else ((job, work(*job)) for job in left):
        done[job] = rows
        with log.open("a") as file:
            file.write(json.dumps([job, rows]) + "\n")
    return pd.DataFrame([row for job in jobs for row in done[job]])
