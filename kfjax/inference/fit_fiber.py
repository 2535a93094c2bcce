"""One fiber, from its trace to its fits. A batch, a movie and a window all call `fit_fiber`.

Only a process that computes something pays for importing JAX.
"""

import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from kfjax.errors import Cancelled, InputError, Progress
from kfjax.imaging.checks import checked
from kfjax.imaging.measuring import ImagePlane, measured, with_brightness
from kfjax.inference.jobs import FitRequest, Job, fingerprint_of, seed_of
from kfjax.inference.result import Fit, Selection
from kfjax.inference.settings import FitSettings, Method, candidates
from kfjax.traces.doubts import inferred_needle_doubts
from kfjax.traces.trace import Trace

Outcome = TypeVar("Outcome")
Fitter = Callable[[Trace, str, Method, FitSettings, int, Progress], Fit]
Finished = Mapping[str, Fit | Selection]  # by fingerprint

_SELECTION_SHARE = 0.25  # of the progress
_POLL_SECONDS = 0.1
_importing = threading.Lock()  # two threads that import JAX at once can each see the other's half


@dataclass(frozen=True, eq=False)
class FiberFits:
    """How far a request has got on one trace.

    Attributes:
        selection: None where the models are named, or are yet to be chosen.
        settings: Of each model that is fitted, the chosen ones first.
        jobs: All that these models need.
        fits: Of the jobs that have ended, in their order.
    """

    trace: Trace
    request: FitRequest
    selection: Selection | None
    settings: dict[str, FitSettings]
    jobs: list[Job]
    fits: list[Fit]

    @classmethod
    def of(cls, trace: Trace, request: FitRequest, finished: Finished) -> "FiberFits":
        settings = dict(request.models)
        selection, chosen = None, {}
        if shared := settings.pop(request.choice, None):
            found = finished.get(_selection_fingerprint(trace, request))
            if isinstance(selection := found, Selection):
                # Best fits cannot be averaged, so without a posterior one model is enough.
                names = selection.chosen if "nuts" in request.methods else selection.chosen[:1]
                names = (request.chosen,) if request.chosen else names
                chosen = {name: shared.for_candidate(name, trace) for name in names}
        seed, best_fitted = seed_of(trace, request.seed), {*list(chosen)[:1], *settings}
        jobs = [
            Job(trace, model, method, own, seed)
            for model, own in (chosen | settings).items()
            for method in request.methods
            if method == "nuts" or model in best_fitted
        ]
        fits = [fit for job in jobs if isinstance(fit := finished.get(job.fingerprint), Fit)]
        selection = selection if isinstance(selection, Selection) else None
        return cls(trace, request, selection, chosen | settings, jobs, fits)

    @property
    def judged_trace(self) -> Trace:
        """The trace, with the doubt that `auto` adds where it takes a bare kink for a needle."""
        trace, chosen = self.trace, self.selection.chosen if self.selection else ("native",)
        is_told = self.request.choice != "auto" or trace.needle_um is not None or trace.following
        if is_told or trace.doubts or chosen[0] == "native":
            return trace
        return replace(trace, doubts=tuple(inferred_needle_doubts(trace)))

    @property
    def needs_selection(self) -> bool:
        return bool(self.request.choice) and self.selection is None

    @property
    def pending(self) -> list[Job]:
        done = {fit.fingerprint for fit in self.fits}
        return [job for job in self.jobs if job.fingerprint not in done]

    @property
    def is_complete(self) -> bool:
        return not self.needs_selection and not self.pending

    def with_step(self, *steps: Fit | Selection, reuse: Finished | None = None) -> "FiberFits":
        own = [*self.fits, *filter(None, [self.selection]), *steps]
        finished = {**(reuse or {}), **{step.fingerprint: step for step in own}}
        return self.of(self.trace, self.request, finished)

    def given_up(self, message: str) -> "FiberFits":
        """With all that has not ended marked as failed."""
        if self.needs_selection:
            return self.with_step(_failed_selection(self, message)).given_up(message)
        return self.with_step(*(job.failed(message) for job in self.pending))


def fit_with_jax(*arguments: Any) -> Fit:
    with _importing:
        from kfjax.inference.run import fit_trace
    return fit_trace(*arguments)


def select_with_jax(*arguments: Any) -> Selection:
    with _importing:
        from kfjax.inference.selection import select_models
    return select_models(*arguments)


def fit_fiber(
    trace: Trace,
    request: FitRequest,
    image: ImagePlane | None = None,
    *,
    progress: Progress = lambda share: None,
    cancel: threading.Event | None = None,
    reuse: Finished | None = None,
    save: Callable[[FiberFits], None] = lambda so_far: None,
    threads: int = 1,
    fitter: Fitter = fit_with_jax,
    measure: bool = True,
    check: bool = True,
) -> FiberFits:
    """Measure and check the fiber, choose its models, and fit each by each method.

    A step that fails is recorded as failed, with its cause, and costs no other.

    Args:
        image: The plane that the trace is checked against, and its centre line measured in.
        progress: Is told the share that is done, from any thread.
        cancel: Set it from another thread to stop.
        reuse: Steps that were computed before, which are not computed again.
        save: Is given all that is known after each step.
        threads: How many fits run side by side.
        measure: False fits the trace itself, even where there is an `image`.
        check: False where the trace has its doubts already.

    Raises:
        Cancelled: Within a moment of `cancel` being set. What was saved is sound.
    """
    if image is not None and measure:
        trace = measured(trace, image, request.channel)
    elif image is not None:
        trace = with_brightness(trace, image, request.channel)
    if check and any(name not in own.filaments for name, own in request.models.items()):
        trace = checked(
            trace, image, channel=request.channel, infers_needle=request.choice == "auto"
        )
    so_far, start = FiberFits.of(trace, request, reuse or {}), 0.0
    if so_far.needs_selection:
        choosing = [partial(_select, so_far)]
        (selection,) = _run(choosing, lambda share: progress(_SELECTION_SHARE * share), cancel, 1)
        so_far, start = so_far.with_step(selection, reuse=reuse), _SELECTION_SHARE
        save(so_far)
    jobs = so_far.pending
    if threads > 1:  # sampling takes longest, so it starts first
        jobs.sort(key=lambda job: job.method != "nuts")
    fitting = [partial(_fit, fitter, job) for job in jobs]
    with closing(
        _run(fitting, lambda s: progress(start + (1 - start) * s), cancel, threads)
    ) as fits:
        for fit in fits:
            so_far = so_far.with_step(fit)
            save(so_far)
    return so_far


def _select(so_far: FiberFits, progress: Progress) -> Selection:
    trace, request = so_far.trace, so_far.request
    settings, seed = request.models[request.choice], seed_of(trace, request.seed)
    try:
        selection = select_with_jax(trace, request.choice, settings, seed, progress)
    except Cancelled:
        raise
    except Exception as error:
        return _failed_selection(so_far, _explained(error))
    return replace(selection, fingerprint=_selection_fingerprint(trace, request))


def _fit(fitter: Fitter, job: Job, progress: Progress) -> Fit:
    try:
        fit = fitter(job.trace, job.model, job.method, job.settings, job.seed, progress)
    except Cancelled:
        raise
    except Exception as error:
        return job.failed(_explained(error))
    return replace(fit, fingerprint=job.fingerprint)


def _run(
    steps: Sequence[Callable[[Progress], Outcome]],
    progress: Progress,
    cancel: threading.Event | None,
    threads: int,
) -> Generator[Outcome, None, None]:
    """Yield each step's outcome as it ends. XLA compiles and runs without Python's lock."""
    shares, is_stopped = [0.0] * len(steps), threading.Event()

    def tell(index: int, share: float) -> None:
        if is_stopped.is_set():
            raise Cancelled
        shares[index] = share
        progress(sum(shares) / len(shares))

    def run_step(index: int) -> Outcome:
        outcome = steps[index](partial(tell, index))
        tell(index, 1.0)
        return outcome

    if cancel is None and min(threads, len(steps)) <= 1:
        yield from map(run_step, range(len(steps)))
        return
    # Compiled code cannot be interrupted, so it runs aside and is left to stop when it next tells.
    pool = ThreadPoolExecutor(threads)
    try:
        running = {pool.submit(run_step, index) for index in range(len(steps))}
        while running:
            ended, running = wait(running, _POLL_SECONDS, FIRST_COMPLETED)
            yield from (future.result() for future in ended)
            if cancel is not None and cancel.is_set():
                raise Cancelled
    finally:
        is_stopped.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _selection_fingerprint(trace: Trace, request: FitRequest) -> str:
    settings, seed = request.models[request.choice], seed_of(trace, request.seed)
    return fingerprint_of(trace, request.choice, "selection", settings, seed)


def _failed_selection(so_far: FiberFits, message: str) -> Selection:
    """Every candidate is then fitted, and each gives its own result or its own message."""
    choice = so_far.request.choice
    fingerprint = _selection_fingerprint(so_far.trace, so_far.request)
    return Selection(
        choice, candidates(choice, so_far.trace), failure=message, fingerprint=fingerprint
    )


def _explained(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"
