"""Where fibers are fitted: in this process, in chunks on a device, in workers or on a cluster."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from numbers import Integral
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from kfjax.errors import InputError
from kfjax.inference.fit_fiber import FiberFits, Finished, Fitter, Progress, fit_fiber, fit_with_jax
from kfjax.inference.jobs import FitRequest
from kfjax.results.fiber import TracedFiber
from kfjax.results.records import FiberFolder
from kfjax.study import cluster
from kfjax.workers import in_workers, worker_count

if TYPE_CHECKING:
    from distributed import Client

_FEW_FITS = 6  # run in this process, which keeps its compiled code for the next call
_FIBERS_PER_DEVICE = 32


@dataclass(frozen=True, eq=False)
class FiberTask:
    """The arguments of one `fit_fiber`, and the folder that its steps are saved in, if any."""

    fiber: TracedFiber
    request: FitRequest
    reuse: Finished
    folder: FiberFolder | None = None

    def run(self, fitter: Fitter, threads: int = 1, progress: Progress | None = None) -> FiberFits:
        return fit_fiber(
            self.fiber.trace,
            self.request,
            progress=progress or (lambda share: None),
            reuse=self.reuse,
            save=self.folder.save if self.folder else lambda so_far: None,
            threads=threads,
            fitter=fitter,
            check=False,
        )

    def lost(self, error: BaseException, remedy: str) -> FiberFits:
        """What was saved before its process died, with the rest marked as failed."""
        saved = self.folder.finished() if self.folder else self.reuse
        fitted = FiberFits.of(self.fiber.trace, self.request, saved).given_up(
            f"Its worker process ended ({type(error).__name__}), perhaps for lack of memory. "
            f"Run the same command again, {remedy}."
        )
        if self.folder:
            self.folder.save(fitted)
        return fitted


Outcomes = Generator[tuple[FiberTask, FiberFits], None, None]


@dataclass(frozen=True)
class Execution:
    """How to run fibers. None of it enters a seed or a fingerprint.

    Attributes:
        workers: Local processes. Chunks and clusters use none.
        chunk: How many fibers are fitted as one array. By default, chunks are for accelerators.
    """

    fitter: Fitter = fit_with_jax
    workers: int | None = None
    client: "Client | None" = None
    chunk: int | None = None

    def __post_init__(self) -> None:
        for label, count in (("number of workers", self.workers), ("chunk size", self.chunk)):
            if count is not None and not (isinstance(count, Integral) and count >= 1):
                raise InputError(f"The {label} must be a whole number, at least 1, not {count!r}.")

    def run(self, tasks: list[FiberTask], partly: Progress) -> Outcomes:
        """Yield each task with its saved fits, as it ends. `partly` may hear of the next one."""
        if not tasks:
            return
        # Fibers with the same models and group mostly run the same compiled programs.
        tasks = sorted(tasks, key=_kind)
        fits = sum(len(task.request.models) * len(task.request.methods) for task in tasks)
        processes = worker_count(self.workers, fits, _FEW_FITS)
        if self.client is not None:
            yield from self._on_cluster(tasks)
        elif chunk := self.chunk or accelerator_chunk():
            yield from _in_chunks(self.fitter, chunk, tasks)
        elif (count := min(processes, len(tasks))) > 1:
            work = partial(FiberTask.run, fitter=self.fitter, threads=processes // count)
            with closing(in_workers(work, tasks, count, _kind)) as outcomes:
                for task, outcome in outcomes:
                    if isinstance(outcome, InputError):  # such as a full disk
                        raise outcome
                    if isinstance(outcome, BaseException):
                        outcome = task.lost(outcome, "with fewer --workers")
                    yield task, outcome
        else:
            threads = worker_count(self.workers, fits, few=1)
            with threadpool_limits(1, "blas"):  # as in the workers: the matrices are small
                yield from ((task, task.run(self.fitter, threads, partly)) for task in tasks)

    def _on_cluster(self, tasks: list[FiberTask]) -> Outcomes:
        """No disk is shared, so a fiber is saved when it comes back."""
        chunk = cluster.ask(self.client, accelerator_chunk)
        chunk = self.chunk or chunk
        size, by_name = chunk or 1, {task.fiber.name: task for task in tasks}
        sent = [replace(task, folder=None) for task in tasks]
        parcels = [sent[start : start + size] for start in range(0, len(sent), size)]
        work = partial(_fit_parcel, self.fitter, chunk)
        with closing(cluster.on_cluster(self.client, work, parcels)) as outcomes:
            for parcel, outcome in outcomes:
                for task in (by_name[own.fiber.name] for own in parcel):
                    if isinstance(outcome, BaseException):
                        yield task, task.lost(outcome, "with more memory for a worker")
                        continue
                    if task.folder:
                        task.folder.save(outcome[task.fiber.name])
                    yield task, outcome[task.fiber.name]


def accelerator_chunk() -> int | None:
    """The chunk size that suits this machine's accelerators, or None if it has none."""
    if not (find_spec("jax_plugins") or find_spec("libtpu")):  # spares importing JAX
        return None
    import jax

    on_cpu = jax.default_backend() == "cpu"
    return None if on_cpu else _FIBERS_PER_DEVICE * jax.local_device_count()


def _kind(task: FiberTask) -> tuple[str, ...]:
    return (*task.request.models, task.fiber.group)


def _in_chunks(fitter: Fitter, chunk: int, tasks: list[FiberTask]) -> Outcomes:
    from kfjax.runtime.batching import map_in_batches

    with closing(map_in_batches(lambda task: task.run(fitter), tasks, chunk)) as outcomes:
        for task, outcome in outcomes:
            if isinstance(outcome, BaseException):
                raise outcome
            yield task, outcome


def _fit_parcel(fitter: Fitter, chunk: int | None, tasks: list[FiberTask]) -> dict[str, FiberFits]:
    outcomes = _in_chunks(fitter, chunk, tasks) if chunk else ((t, t.run(fitter)) for t in tasks)
    return {task.fiber.name: fitted for task, fitted in outcomes}
