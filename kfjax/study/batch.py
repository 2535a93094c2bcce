"""Carry out a plan, saving each fit as it ends."""

import logging
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from kfjax.inference.result import Fit
from kfjax.results import records
from kfjax.results.files import remove_together, write_json
from kfjax.results.folder import (
    claimed,
    describe,
    fiber_folder,
    load,
    pooled_files,
    table_files,
    write_tables,
)
from kfjax.results.results import FiberResult, Results
from kfjax.study.cluster import connected
from kfjax.study.execution import Execution
from kfjax.study.jobs import Fitter, Job, jobs_of, with_chosen_models
from kfjax.study.plan import Plan
from kfjax.study.progress import progress_bar

log = logging.getLogger("kfjax")


def run_plan(
    plan: Plan,
    out: Path | None,
    fitter: Fitter,
    workers: int | None = None,
    progress: bool = False,
    scheduler: Any = None,
    chunk: int | None = None,
) -> Results:
    """Fit all that the plan lists and `out` does not hold yet. With no `out`, stay in memory.

    `scheduler` is a Dask scheduler's address or a client. See `Execution` for the rest.
    """
    with nullcontext() if scheduler is None else connected(scheduler) as client:
        execution = Execution(fitter, workers, client, chunk)
        return _run(plan, out, partial(_execute, execution=execution, progress=progress))


def _run(plan: Plan, out: Path | None, execute: Callable) -> Results:
    run = describe(plan)
    if out is None:
        fits: dict[Job, Fit] = {}
        execute(_screenings(plan), fits.__setitem__)
        chosen = _with_chosen_models(plan, fits)
        jobs = {fiber.name: jobs_of(fiber, plan.methods) for fiber in chosen}
        execute([job for own in jobs.values() for job in own], fits.__setitem__)
        fibers = {f.name: replace(f, fits=[fits[j] for j in jobs[f.name]]) for f in chosen}
        return Results({**run, "complete": True}, fibers)

    homes = {fiber.name: fiber_folder(out, fiber.folder_name) for fiber in plan.fibers}
    with claimed(out):
        if (out / "run.json").exists():
            _retire(load(out), plan, out)
        for fiber in plan.fibers:
            named = {model: own for model, own in fiber.settings.items() if model != fiber.choice}
            known = replace(fiber, settings=named)
            records.write_fiber(homes[fiber.name], known, jobs_of(known, plan.methods))
        write_json(out / "run.json", run, indent=1)
        screened: dict[Job, Fit] = {}
        _resume(_screenings(plan), homes, execute, screened.__setitem__)
        every_job = []
        for fiber in _with_chosen_models(plan, screened):
            every_job += (own := jobs_of(fiber, plan.methods))
            if fiber.choice:
                records.write_description(homes[fiber.name], fiber, own)
        _resume(every_job, homes, execute, lambda *_: None)
        results = load(out)
        write_tables(results, out)
        results.run["complete"] = True
        write_json(out / "run.json", results.run, indent=1)
    return results


def _screenings(plan: Plan) -> list[Job]:
    return [Job(fiber, fiber.choice, "screening") for fiber in plan.fibers if fiber.choice]


def _with_chosen_models(plan: Plan, screenings: dict[Job, Fit]) -> list[FiberResult]:
    by_name = {job.fiber.name: fit for job, fit in screenings.items()}
    return [
        with_chosen_models(fiber, by_name[fiber.name], plan.methods) if fiber.choice else fiber
        for fiber in plan.fibers
    ]


def _resume(
    jobs: list[Job], homes: dict[str, Path], execute: Callable, keep: Callable[[Job, Fit], None]
) -> None:
    """Give `keep` each job's fit: the stored one, or else a new one, which is stored first."""

    def store(job: Job, fit: Fit) -> None:
        records.write_fit(homes[job.fiber.name], job, fit)
        keep(job, fit)

    pending = []
    for job in jobs:
        if (stored := records.stored_fit(homes[job.fiber.name], job)) is None:
            pending.append(job)
        else:
            keep(job, stored)
    if (reused := len(jobs) - len(pending)) and jobs[0].method != "screening":
        log.info(
            f"Reusing {reused} of {len(jobs)} fits from {homes[jobs[0].fiber.name].parents[1]}."
        )
    execute(pending, store)


def _retire(earlier: Results, plan: Plan, out: Path) -> None:
    """Remove the tables and pages of an earlier run, which would pass for this one's."""
    pages = [fiber_folder(out, fiber.folder_name) / "report.html" for fiber in plan.fibers]
    pages += [*out.glob("tracks/*.html"), *out.glob("tracks/*.svg")]
    remove_together([*table_files(out), *pooled_files(out), out / "index.html", *pages])
    names = {fiber.name for fiber in plan.fibers}
    if dropped := [name for name in earlier.names if name not in names]:
        log.warning(
            f"{out}: {len(dropped)} fiber(s) of an earlier run, such as {dropped[0]}, are not "
            "among these inputs. Their fits stay under fibers/, but leave the tables."
        )


def _execute(
    jobs: list[Job], keep: Callable[[Job, Fit], None], execution: Execution, progress: bool
) -> None:
    done = 0
    label = "Choosing models" if jobs and jobs[0].method == "screening" else "Fitting"
    with (
        progress_bar(f"{label} ({len(jobs)})", len(jobs), progress) as advance,
        closing(execution.run(jobs, lambda share: advance(done + share))) as finished,
    ):
        for done, (job, fit) in enumerate(finished, start=1):
            keep(job, fit)
            advance(done)
