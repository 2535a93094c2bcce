"""The slow things that the window asks for. Each is what the terminal does with the same sheet."""

import threading
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from kfjax import _api
from kfjax.gui.fibers import RESULTS, Fiber, written
from kfjax.gui.jobs import Job, listening
from kfjax.gui.shown import Outcome, Shown
from kfjax.imaging.checks import checked
from kfjax.imaging.measuring import ImagePlane, measured
from kfjax.imaging.sample_movie import SAMPLE_FORCES, sample_curve, sample_movie
from kfjax.inference.fit_fiber import fit_fiber, fit_with_jax
from kfjax.inference.jobs import FitRequest, fingerprint_of
from kfjax.inference.preview import preview_fit
from kfjax.inference.settings import FitSettings
from kfjax.io.images.pixels import read_plane
from kfjax.movies.fitted import fitted_tracks
from kfjax.report.words.study_text import findings, group_table, intervals_note
from kfjax.results.fiber import TracedFiber
from kfjax.results.folder import load
from kfjax.results.results import FiberResult, Results
from kfjax.study.batch import run_plan
from kfjax.study.config import read_config
from kfjax.study.config_file import PATH_KEYS
from kfjax.study.plan import Plan, make_plan
from kfjax.traces.trace import Trace

_IN_THREADS = 3  # fibers; more would go to worker processes, which a click could not cancel
is_warm = threading.Event()  # once a preview has run, and so the next one will be quick


def warm_up(job: Job) -> None:
    """Compile, or load, what a preview and a fit of a measured fiber run."""
    movie, request = sample_movie(), FitRequest({"auto": FitSettings()}, ("nuts",))
    native = measured(movie.trace, ImagePlane(movie.pixels[0, :1], movie.pixel_um))
    pulled = Trace("pulled", sample_curve(max(SAMPLE_FORCES))[::20])
    preview_fit(pulled, request, job.cancel)
    fit_fiber(native, replace(request, models={"pulled": FitSettings()}), cancel=job.cancel)
    fit_fiber(native, request, cancel=job.cancel)


def preview(fiber: Fiber, job: Job) -> None:
    """Best fits, the edited frame's first. A rough centre line takes a third of the time."""
    cells = {"follow": "", "exclude": ""}
    if snaps := fiber.cells.get("measure") == "image" and bool(fiber.image[0]):
        cells["measure"] = ""
    with written([fiber.with_cells(**cells)]) as sheet:
        plan = _plan(sheet, job)
    edited, frames = [*fiber.lines][-1], list[Shown]()
    for own in sorted(plan.fibers, key=lambda own: own.trace.plane != edited):
        request = plan.requests[own.name]
        own = _snapped(own, request) if snaps else own
        if not is_warm.is_set():  # the line need not wait for compiling
            job.publish(fiber, Outcome(fiber.state, [Shown.traced(own.trace)]))
        fitted = FiberResult.of(own, preview_fit(own.trace, request, job.cancel))
        frames = [*frames, Shown.fitted(fitted, is_preview=True)]
        is_warm.set()
        job.publish(fiber, Outcome(fiber.state, frames))


def _snapped(fiber: TracedFiber, request: FitRequest) -> TracedFiber:
    trace, channel = fiber.trace, fiber.config.get("channel")
    if trace.image is None:  # the plan has said why
        return fiber
    plane = read_plane(trace.image, trace.plane, channel)
    trace = checked(
        measured(trace, plane, channel, is_rough=True),
        plane,
        channel=channel,
        infers_needle=request.choice == "auto",
        knows_pole="poles" in fiber.config,
    )
    return replace(fiber, trace=trace)


def fit(fibers: Sequence[Fiber], sheet: Path, job: Job) -> Results:
    """As `kfjax fit --sheet`, into the folder beside it. Followed lines show before their fits."""
    out = sheet.parent / RESULTS
    plan = _plan(sheet, job, out)
    for fiber, frames in _by_fiber(fibers, plan.fibers).items():
        job.publish(fiber, Outcome(fiber.state, [Shown.traced(own.trace) for own in frames]))
    workers = None if len(plan.fibers) <= _IN_THREADS else 1
    with listening([]):  # of an earlier run in a folder that the user never saw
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
    assert results.folder is not None
    job.watch("Comparing", 0.0)
    with listening(job.warnings, results.folder.parent):
        pooled = _api.pool(results)
    sentences = [line for name in pooled.quantities for line in findings(pooled, name)]
    table = group_table(pooled, list(pooled.quantities))
    return table, list(filter(None, [*sentences, intervals_note(pooled), *pooled.faults]))


def report(results: Results, job: Job) -> Path:
    assert results.folder is not None
    with listening(job.warnings):
        return _api.make_reports(results, results.folder, 1, job.watch, only_missing=True)


def _plan(sheet: Path, job: Job, out: Path | None = None) -> Plan:
    """The posterior alone, since best fits would change no answer."""
    config = read_config({"sheet": str(sheet), "methods": ["nuts"]})
    with listening(job.warnings, sheet.parent):
        return make_plan((), config, None, out=out, progress=job.watch)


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
