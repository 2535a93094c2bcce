"""Carry out a plan, saving each fit as it ends. A folder never holds the pages of two runs."""

import logging
from collections.abc import Iterator
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from kfjax.inference.fit_fiber import FiberFits, Fitter
from kfjax.movies.changes import write_changes
from kfjax.results.files import atomic, write_json
from kfjax.results.folder import claimed, fiber_folder, load, pooled_files, read_run, write_tables
from kfjax.results.ownership import own_files, remove_own
from kfjax.results.records import FiberFolder
from kfjax.results.results import FiberResult, Results
from kfjax.study.cluster import connected
from kfjax.study.config import PoolOptions
from kfjax.study.execution import Execution, FiberTask
from kfjax.study.plan import Plan
from kfjax.study.progress import Watch, progress_bar
from kfjax.study.track_models import with_steady_models

log = logging.getLogger("kfjax")


def run_plan(
    plan: Plan,
    out: Path | None,
    fitter: Fitter,
    workers: int | None = None,
    progress: Watch = False,
    scheduler: Any = None,
    chunk: int | None = None,
) -> Results:
    """Fit all that the plan lists and `out` does not hold yet. With no `out`, stay in memory.

    `scheduler` is a Dask scheduler's address or a client. See `Execution` for the rest.
    """
    plan.mention()
    run = plan.description()
    with (
        nullcontext() if scheduler is None else connected(scheduler) as client,
        nullcontext() if out is None else claimed(out),
    ):
        execution = Execution(fitter, workers, client, chunk)
        choose = partial(_fitted, execution=execution, progress=progress, label="Choosing models")
        plan, known = with_steady_models(plan, out, choose)
        if out is None:
            tasks = [
                FiberTask(f, plan.requests[f.name], known.get(f.name, {})) for f in plan.fibers
            ]
            ended = dict(_fitted(tasks, execution, progress))
            fibers = {task.fiber.name: FiberResult.of(task.fiber, ended[task]) for task in tasks}
            return Results(run | {"complete": True}, fibers)
        tasks = _prepare(plan, run, out)
        write_json(out / "run.json", run, indent=1)
        for _ in _fitted(tasks, execution, progress):
            pass  # each is on disk by now, and need not stay in memory
        results = load(out)
        write_tables(results, out)
        write_changes(results, out)
        results.run["complete"] = True
        write_json(out / "run.json", results.run, indent=1)
    return results


def _fitted(
    tasks: list[FiberTask], execution: Execution, progress: Watch, label: str = "Fitting"
) -> Iterator[tuple[FiberTask, FiberFits]]:
    done = 0
    with (
        progress_bar(f"{label} ({len(tasks)})", len(tasks), progress) as advance,
        closing(execution.run(tasks, lambda share: advance(done + share))) as outcomes,
    ):
        for done, outcome in enumerate(outcomes, start=1):
            advance(done)
            yield outcome


def _prepare(plan: Plan, run: dict[str, Any], out: Path) -> list[FiberTask]:
    """Retire what the plan outdates, describe its fibers, and give the work that is left."""
    earlier = read_run(out) if (out / "run.json").exists() else None
    changes: dict[Path, bytes | None] = {}
    tasks, reused = [], 0
    for fiber in plan.fibers:
        folder = FiberFolder(fiber_folder(out, fiber.folder_name), fiber)
        request, finished = plan.requests[fiber.name], folder.finished()
        so_far = FiberFits.of(fiber.trace, request, finished)
        changes |= folder.changes(so_far)
        reused += len(so_far.fits)
        if not so_far.is_complete:
            tasks.append(FiberTask(fiber, request, finished, folder))
    if earlier is not None:
        outdated = {path.parent for path in changes}
        outdated |= {task.folder.path for task in tasks if task.folder}
        _retire(earlier, run, out, outdated)
    for path, content in changes.items():
        if content is None:
            path.unlink(missing_ok=True)
        else:
            with atomic(path) as scratch:
                scratch.write_bytes(content)
    if reused:
        log.info(f"Reusing {reused} fits from {out}. {len(tasks)} fiber(s) are left to fit.")
    return tasks


def _retire(earlier: dict[str, Any], run: dict[str, Any], out: Path, outdated: set[Path]) -> None:
    """Remove the tables and pages of an earlier run that would pass for this one's."""
    if not outdated and _scope(run) == _scope(earlier):
        return
    homes = {fiber_folder(out, name) for name in run["fibers"].values()}
    outdated |= set(out.glob("fibers/*")) - homes
    was_pooled = bool(pooled_files(out))
    remove_own(path for folder in (out, out / "tracks", *outdated) for path in own_files(folder))
    if was_pooled:
        log.warning(
            f"{out}: the pooled tables and study.html were of the earlier fits, and are removed. "
            "Run `kfjax pool` again."
        )
    listed = {*run["fibers"], *(entry["fiber"] for entry in run["excluded"])}
    if dropped := [name for name in earlier["fibers"] if name not in listed]:
        log.warning(
            f"{out}: {len(dropped)} fiber(s) of an earlier run, such as {dropped[0]}, are not "
            "among these inputs. Their fits stay under fibers/, but leave the tables. To correct "
            "just some fibers and keep the others, list them all with `kfjax sheet`, change their "
            "rows, and run `kfjax fit --sheet`: only the changed ones are fitted again."
        )


def _scope(run: dict[str, Any]) -> list[Any]:
    """What decides a run's tables and pages, besides the records of its fibers."""
    pooling = [run.get("config", {}).get(key) for key in PoolOptions.model_fields]
    return [list(run["fibers"].items()), run.get("unreadable"), run.get("excluded", []), pooling]
