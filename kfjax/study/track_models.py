"""The first pass over a track: each frame's evidence, from which all its frames get their model."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from kfjax.inference.fit_fiber import FiberFits, Finished
from kfjax.inference.result import Selection
from kfjax.movies.steady import steady_models
from kfjax.movies.tracks import tracks_of
from kfjax.results.folder import fiber_folder
from kfjax.results.records import FiberFolder
from kfjax.study.execution import FiberTask
from kfjax.study.plan import Plan

_FEWEST_FRAMES = 3  # that can flicker


def with_steady_models(
    plan: Plan,
    out: Path | None,
    run: Callable[[list[FiberTask]], Iterable[tuple[FiberTask, FiberFits]]],
) -> tuple[Plan, dict[str, Finished]]:
    """The plan with a model chosen for each frame, and by fiber the selections that it can reuse.

    Only the selections are saved, so what an earlier run left in `out` stays whole.
    """
    choosing = [fiber for fiber in plan.fibers if plan.requests[fiber.name].choice]
    tracks = [track for track in tracks_of(choosing).values() if len(track) >= _FEWEST_FRAMES]
    selections: dict[str, Selection] = {}
    folders, tasks = {}, []
    for fiber in (fiber for track in tracks for fiber in track):
        request = replace(plan.requests[fiber.name], methods=())
        if out is not None:
            folders[fiber.name] = FiberFolder(fiber_folder(out, fiber.folder_name), fiber)
        stored = folders[fiber.name].finished() if folders else {}
        if found := FiberFits.of(fiber.trace, request, stored).selection:
            selections[fiber.name] = found
        else:
            tasks.append(FiberTask(fiber, request, {}))
    for task, fitted in run(tasks) if tasks else ():
        assert fitted.selection is not None
        selections[task.fiber.name] = fitted.selection
        if folders:
            folders[task.fiber.name].save_selection(fitted.selection)
    requests = dict(plan.requests)
    for track in tracks:
        own = [selections[fiber.name] for fiber in track]
        models = steady_models(own, [bool(fiber.trace.open_doubts) for fiber in track])
        for fiber, selection, model in zip(track, own, models, strict=True):
            if not selection.failure:
                requests[fiber.name] = replace(requests[fiber.name], chosen=model)
    reusable: dict[str, Finished] = {n: {own.fingerprint: own} for n, own in selections.items()}
    return replace(plan, requests=requests), reusable
