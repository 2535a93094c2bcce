"""The slow things that the window asks for. Each is what the terminal does with the same sheet."""

import logging
import shutil
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from kfjax import _api
from kfjax.errors import Cancelled, InputError
from kfjax.gui.fibers import RESULTS, Fiber, without_folder, write_study, written
from kfjax.gui.pictures import own_folder
from kfjax.gui.shown import Outcome, Shown
from kfjax.imaging.measuring import ImagePlane, measured
from kfjax.imaging.sample_movie import SAMPLE_FORCES, sample_curve, sample_movie
from kfjax.inference.fit_fiber import fit_fiber, fit_with_jax
from kfjax.inference.jobs import FitRequest, fingerprint_of
from kfjax.inference.preview import preview_fit
from kfjax.inference.settings import FitSettings
from kfjax.movies.fitted import fitted_tracks
from kfjax.report.words.study_text import findings, group_table, intervals_note
from kfjax.results.fiber import TracedFiber
from kfjax.results.folder import load
from kfjax.results.results import FiberResult, Results
from kfjax.study.batch import run_plan
from kfjax.study.config import read_config
from kfjax.study.config_file import PATH_KEYS
from kfjax.study.measuring import mention_images
from kfjax.study.plan import Plan, make_plan
from kfjax.traces.trace import Trace

_IN_THREADS = 3  # fibers; more would go to worker processes, which a click could not cancel
_DRAWING_S = 0.15  # for the window to draw, while no other thread wants Python
_is_warm = threading.Event()

log = logging.getLogger("kfjax")


@dataclass(eq=False)
class Job:
    """One piece of work in a thread of its own, as that thread and the window both see it."""

    label: str
    publish: Callable[[Fiber, Outcome], None]
    share: float = 0.0
    cancel: threading.Event = field(default_factory=threading.Event)
    warnings: list[str] = field(default_factory=list)

    def watch(self, label: str, share: float) -> None:
        if self.cancel.is_set():
            raise Cancelled
        self.label, self.share = label, share

    @contextmanager
    def listening(self, folder: Path = Path("?")) -> Iterator[None]:
        """Keep what the terminal would warn of, without the name of a folder of our own."""
        thread = threading.get_ident()

        def keep(record: logging.LogRecord) -> bool:
            if record.thread == thread and record.levelno >= logging.WARNING:
                self.warnings.append(without_folder(record.getMessage(), folder))
            return record.thread != thread

        log.addFilter(keep)
        try:
            yield
        finally:
            log.removeFilter(keep)


def warm_up(job: Job) -> None:
    """Compile, or load, what a preview and a fit of a measured fiber run."""
    movie, request = sample_movie(), FitRequest({"auto": FitSettings()}, ("nuts",))
    native = measured(movie.trace, ImagePlane(movie.pixels[0, :1], movie.pixel_um))
    pulled = Trace("pulled", sample_curve(max(SAMPLE_FORCES))[::20])
    preview_fit(pulled, request, job.cancel)
    fit_fiber(native, replace(request, models={"pulled": FitSettings()}), cancel=job.cancel)
    fit_fiber(native, request, cancel=job.cancel)


def preview(fiber: Fiber, job: Job) -> None:
    """A best fit of the clicks, and then one of the centre line, which is slower to measure."""
    if fiber.cells.get("measure") == "image" and _is_warm.is_set():
        _preview(fiber, job, measure="")
        job.cancel.wait(_DRAWING_S)
    _preview(fiber, job)


def _preview(fiber: Fiber, job: Job, **cells: str) -> None:
    job.watch(job.label, 0.0)
    with written([fiber.with_cells(follow="", exclude="", **cells)]) as sheet:
        plan = _plan(sheet, job)
    if not _is_warm.is_set():  # the line need not wait for compiling
        job.publish(fiber, Outcome(fiber.state, [Shown.traced(own.trace) for own in plan.fibers]))
    frames = []
    for own in plan.fibers:
        fitted = preview_fit(own.trace, plan.requests[own.name], job.cancel)
        frames.append(Shown.fitted(FiberResult.of(own, fitted), is_preview=True))
    _is_warm.set()
    job.publish(fiber, Outcome(fiber.state, frames))


def fit(fibers: Sequence[Fiber], sheet: Path, job: Job) -> Results:
    """As `kfjax fit --sheet`, into the folder beside it. Followed lines show before their fits."""
    out = sheet.parent / RESULTS
    plan = _plan(sheet, job, out)
    for fiber, frames in _by_fiber(fibers, plan.fibers).items():
        job.publish(fiber, Outcome(fiber.state, [Shown.traced(own.trace) for own in frames]))
    workers = None if len(plan.fibers) <= _IN_THREADS else 1
    with Job("", job.publish).listening():  # of an earlier run in a folder that the user never saw
        results = run_plan(plan, out, fit_with_jax, workers, job.watch)
    _publish(fibers, results.traced.values(), results, job)
    return results


def restore(fibers: Sequence[Fiber], folder: Path, has_sheet: bool, job: Job) -> None:
    """Show a results folder's answers, but only those that a sheet's rows would give again."""
    results = load(folder)
    if not has_sheet:
        _publish(fibers, results.traced.values(), results, job)
        return
    with written(fibers) as sheet:
        planned = _by_fiber(fibers, _plan(sheet, job).fibers)
    for fiber, frames in planned.items():
        stored = [results.traced[own.name] for own in frames if own.name in results]
        if list(map(_deciding, frames)) == list(map(_deciding, stored)):
            _publish([fiber], stored, results, job)


def compare(results: Results, job: Job) -> tuple[list[list[str]], list[str]]:
    """The table and the sentences of `kfjax pool`."""
    job.watch("Comparing", 0.0)
    with job.listening():
        pooled = _api.pool(results)
    sentences = [line for name in pooled.quantities for line in findings(pooled, name)]
    table = group_table(pooled, list(pooled.quantities))
    return table, list(filter(None, [*sentences, intervals_note(pooled), *pooled.faults]))


def report(results: Results, job: Job) -> Path:
    assert results.folder is not None
    with job.listening():
        return _api.make_reports(results, results.folder, 1, job.watch, only_missing=True)


def save_traces(fibers: Sequence[Fiber], folder: Path) -> Path:
    """With a copy of each image that has no file of the user's."""
    copies = {}
    for path in {Path(fiber.image[0]) for fiber in fibers}:
        if path.is_relative_to(own_folder()):
            copy = folder / "images" / path.name
            copy.parent.mkdir(parents=True, exist_ok=True)
            copies[str(path)] = str(shutil.copy2(path, copy))
    moved = [own.with_cells(image=copies.get(own.image[0], own.image[0])) for own in fibers]
    return write_study(moved, folder, is_movable=True)


def copy_fits(source: Path, target: Path) -> None:
    """So that they are reused. Each has a fingerprint, so none can pass for another trace's."""
    with suppress(FileNotFoundError):
        fits = shutil.ignore_patterns(".*", "*.html", "*.svg", "*.png", "fiber.json")
        shutil.copytree(source / "fibers", target / "fibers", ignore=fits, dirs_exist_ok=True)


def _plan(sheet: Path, job: Job, out: Path | None = None) -> Plan:
    """The posterior alone, since best fits would change no answer."""
    config = read_config({"sheet": str(sheet), "methods": ["nuts"]})
    try:
        with job.listening(sheet.parent):
            plan = make_plan((), config, None, out=out, progress=job.watch)
            mention_images([fiber.trace for fiber in plan.fibers])
    except InputError as error:
        raise InputError(without_folder(str(error), sheet.parent)) from None
    return plan


def _by_fiber(
    fibers: Sequence[Fiber], planned: Iterable[TracedFiber]
) -> dict[Fiber, list[TracedFiber]]:
    """A frame's name is that of its row, with more after it."""
    named, found = {fiber.name: fiber for fiber in fibers}, defaultdict(list)
    by_file = {fiber.cells.get("file", fiber.file_name): fiber for fiber in fibers}
    for own in planned:
        name, source = own.name, own.trace.source
        while name and name not in named:
            name = name.rpartition("_")[0]
        if fiber := named.get(name) or by_file.get(source) or by_file.get(Path(source).name):
            found[fiber].append(own)
    return found


def _publish(
    fibers: Sequence[Fiber], fitted: Iterable[TracedFiber], results: Results, job: Job
) -> None:
    for fiber, frames in _by_fiber(fibers, fitted).items():
        job.watch("Drawing", 1.0)
        shown = [Shown.fitted(results[own.name]) for own in frames]
        track = fitted_tracks(results).get(frames[0].track)
        job.publish(fiber, Outcome(fiber.state, shown, track))


def _deciding(fiber: TracedFiber) -> tuple:
    """Its files may have moved, so what was read from them counts, and not their paths."""
    config = {k: v for k, v in fiber.config.items() if k not in ("methods", *PATH_KEYS)}
    return fingerprint_of(fiber.trace, "", "nuts", FitSettings(), 0), config, fiber.time_s
