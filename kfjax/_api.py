"""Where a study and its reports meet."""

import json
import logging
import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from kfjax.errors import InputError
from kfjax.inference.fit_fiber import fit_with_jax
from kfjax.interrupts import insisting_on_ctrl_c
from kfjax.io.options import FirstEnd, ImageLike, PathLike, StackKind
from kfjax.models.filament import Filament
from kfjax.report.notebook import ShownResults
from kfjax.results import folder as stored
from kfjax.results.files import write_json
from kfjax.results.ownership import own_files, remove_own
from kfjax.results.results import Results
from kfjax.study.batch import run_plan
from kfjax.study.config import read_config
from kfjax.study.plan import plan_from_arguments
from kfjax.study.progress import Watch, progress_bar
from kfjax.traces.trace import Trace

if TYPE_CHECKING:
    from kfjax.pooling.pooled import Pooled

_POOLING = ".pooling.json"  # the arguments of the latest `pool`

log = logging.getLogger("kfjax")


@insisting_on_ctrl_c()
def fit(
    inputs: Trace | PathLike | Iterable[Trace | PathLike] = (),
    model: str | Filament | Iterable[str | Filament] | None = None,
    *,
    methods: str | Iterable[str] | None = None,
    out: PathLike | None = None,
    config: PathLike | Mapping[str, Any] | None = None,
    data_root: PathLike | None = None,
    pixel_size: float | None = None,
    first: FirstEnd | None = None,
    poles: PathLike | None = None,
    junction: PathLike | None = None,
    image: ImageLike | None = None,
    series: int | None = None,
    stack: StackKind | None = None,
    measure: Literal["clicks", "image"] | None = None,
    channel: int | None = None,
    needle_width: float | None = None,
    unit: str | None = None,
    columns: str | Iterable[str | int] | None = None,
    frame_interval: float | None = None,
    needle: PathLike | None = None,
    needle_error: float | None = None,
    z_offset: float | None = None,
    rest_shape: PathLike | None = None,
    rest_curvature: float | Iterable[Any] | None = None,
    EI_profile: Iterable[Any] | None = None,
    fix: Mapping[str, float | str] | None = None,
    EI: float | None = None,
    EI_relative_uncertainty: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    chunk: int | None = None,
    report: bool = True,
    progress: bool = True,
    sheet: PathLike | None = None,
    numbered_frames: bool | None = None,
    follow: bool | None = None,
    constant_length: bool | None = None,
    needle_channel: int | None = None,
    confirm: bool | str | Iterable[str] | None = None,
    reference_frame: int | None = None,
) -> ShownResults:
    """Infer the loads on traced fibers. An argument that is given overrides the config.

    Args:
        inputs: Traces, files or folders. By default, the files of the config's groups.
        model: A model's name or a `Filament`, or several. By default "auto", which chooses.
        methods: Any of "gradient", "walkers", "nuts" and "shooting" (the paper's search). By
            default the first three.
        out: The results folder, whose finished fits are reused. None writes nothing.
        config: A TOML file, or the same keys in a dict.
        data_root: The folder that the config's patterns and the sheet's paths start from. By
            default the current one, and the sheet's own.
        pixel_size: µm per unit of the files. A `Trace` is in µm already.
        first: The end at which the files' points start. A `Trace` states its own.
        poles, junction, image, series, stack, unit, columns: As in `read_traces`, for the files.
        measure: "image" fits the fiber's centre line in its image. By default "clicks".
        channel: The channel to measure, from 1. By default the traced one, or the clearest.
        needle_width: The length of fiber (µm) that the needle presses on. By default 0.
        frame_interval: The seconds between frames. By default the image's own.
        numbered_frames: Whether files such as k_t01.csv and k_t02.csv are a movie's frames.
        follow: Whether to follow each traced fiber through its movie, and fit every frame.
        constant_length: Whether a followed fiber keeps the length of its trace.
        needle_channel: The channel, from 1, in which to find the needle.
        confirm: The fibers whose traces you vouch for, by name or pattern, or True for all.
        needle, rest_shape: As in `read_traces`. A `Trace` has its `needle_um` and `rest_um`.
        needle_error: The error of the needle's marks, µm. By default 0.15 for a k-fiber.
        z_offset: The kinetochore's height above the pole, µm.
        rest_curvature: That of the unloaded fiber (µm⁻¹): one value, or a profile.
        EI_profile: Multiples of EI at even steps from the pole on, or pairs of a share of the
            length and a multiple.
        reference_frame: The frame that `changes` compares with. By default the earliest traced.
        fix: Parameters to hold at a value: "800 pN", or a bare number for a load divided by EI.
        EI: The flexural rigidity in pN·µm², for loads in pN.
        EI_relative_uncertainty: Its standard deviation over its mean.
        seed: Of every random choice. By default 0.
        workers: How many processes fit. By default one per core, or this one for a few fits.
        scheduler: A Dask scheduler's address, or a `distributed.Client`, to fit on a cluster.
        chunk: How many fibers to fit at a time with `vmap`, as suits a GPU. None chooses.
        report: Whether to write HTML reports into `out`.
        progress: Whether to show progress bars.
        sheet: A workbook or CSV file with a row for each fiber, in place of `inputs`.

    Returns:
        The results. A fiber that could not be read or fitted has the status `failed` in `fits`.

    Raises:
        InputError: If the settings are unusable, or no input is usable.
    """
    plan = plan_from_arguments(
        _listed(inputs), locals() | _models(model) | {"methods": _names(methods)}
    )
    folder = None if out is None else Path(out)
    results = run_plan(
        plan, folder, fit_with_jax, workers, progress, scheduler=scheduler, chunk=chunk
    )
    if folder is not None and report:
        make_reports(results, folder, workers, progress, only_missing=True)
    return ShownResults.of(results)


def load(folder: PathLike) -> ShownResults:
    """Open a results folder. That of an interrupted run gives the fits that finished.

    Raises:
        InputError: If it is no results folder, or was written in a newer format.
    """
    return ShownResults.of(stored.load(folder))


def pool(
    results: Results | PathLike,
    reference: str | None = None,
    parameter: str | Iterable[str] | None = None,
    *,
    seed: int | None = None,
    report: bool = True,
    against: str | Iterable[str] | None = None,
    paired: bool | None = None,
    track_summary: Literal["first", "peak", "last"] | None = None,
) -> "Pooled":
    """Pool the fibers of each group, and compare the groups. It changes no stored fit.

    Results that have a folder get the tables, as CSV and in their workbook, and `study.html`.

    Args:
        results: What `fit` or `load` gave, or its folder.
        reference: The group to compare with. By default the config's, or else the first.
        parameter: A parameter's name, or several. By default the config's, or the main ones.
        seed: Of every random choice. By default that of the fit.
        report: Whether to write the study's page.
        against: A column of the sheet, "time_s" or "needle_travel_um", or several, for `slopes`.
        paired: Whether cells of one name in two groups are one cell. By default they are if a
            sheet or a table names them.
        track_summary: The frame that stands for a track. By default the first usable one.

    Returns:
        The tables `groups`, `contrasts`, `slopes`, `fibers` and `left_out`.

    Raises:
        InputError: If no group has three usable fibers, or a name is unknown.
    """
    from kfjax.pooling.pooled import pool_groups  # it needs JAX

    results = results if isinstance(results, Results) else load(results)
    config, folder = results.run.get("config", {}), results.folder
    asked: dict[str, Any] = {"reference": reference, "parameter": _names(parameter)}
    asked |= {"against": _names(against), "paired": paired, "track_summary": track_summary}
    asked["seed"] = results.run.get("seed", 0) if seed is None else seed
    chosen = {key: config.get(key) if own in (None, "", []) else own for key, own in asked.items()}
    own = read_config({key: value for key, value in chosen.items() if value is not None})
    with nullcontext() if folder is None else stored.claimed(folder):
        stored.check_current(results)
        results = results._held()
        pooled = pool_groups(
            results,
            own.reference,
            own.parameter,
            own.seed,
            own.against,
            own.paired,
            own.track_summary,
        )
        if folder is None:
            return pooled
        remove_own(stored.pooled_files(folder))
        pooled.write(folder)
        write_json(folder / _POOLING, asked)
        if report:
            from kfjax.report.pages.study_page import write_study_page

            write_study_page(pooled, folder)
        if folder / "index.html" in own_files(folder):  # it links to the study's page, if any
            from kfjax.report import write_index

            write_index(results, folder)
        stored.refresh_workbook(results, folder)
    return pooled


def restore_study_page(results: Results, folder: Path) -> None:
    """Pool again as was last asked, if the folder was pooled and has no page of that."""
    pooled = stored.pooled_files(folder)
    if any(path.suffix == ".html" for path in pooled):
        return
    try:
        if (folder / _POOLING).is_file():
            pool(results, **json.loads((folder / _POOLING).read_bytes()))
        elif pooled:
            pool(results)
    except (ValueError, TypeError) as error:
        log.warning(f"study.html was not made again. {error}")


def make_reports(
    results: Results, folder: Path, workers: int | None, progress: Watch, only_missing: bool = False
) -> Path:
    """Write the fibers' reports and the index, and return the path of the index."""
    from kfjax.report.pages.run_pages import write_pages  # Matplotlib is slow to import

    with stored.claimed(folder), progress_bar("Reports", 1, progress) as advance:
        stored.check_current(results)
        return write_pages(results, folder, advance, workers, only_missing)


def _names(names: str | Iterable[str] | None) -> list[str] | None:
    if names is None:
        return None
    return [names] if isinstance(names, str) else list(names)


def _models(models: str | Filament | Iterable[str | Filament] | None) -> dict[str, Any]:
    """The config's keys `models` and `filaments`."""
    if models is None:
        return {}
    listed = [models] if isinstance(models, str | Filament) else list(models)
    filaments = {model.name: model for model in listed if isinstance(model, Filament)}
    if any(isinstance(model, Filament) and filaments[model.name] != model for model in listed):
        raise InputError("Two filaments have one name. Give each its own: Filament(name=...).")
    names = [model.name if isinstance(model, Filament) else model for model in listed]
    return {"models": names, "filaments": filaments or None}


def _listed(inputs: Any) -> list[Trace | PathLike]:
    is_single = isinstance(inputs, str) or not isinstance(inputs, Iterable)
    items = [inputs] if is_single else list(inputs)
    if not all(isinstance(item, Trace | str | os.PathLike) for item in items):
        raise InputError(
            "`fit` takes traces and paths. For an array of points in µm, give "
            "`kfjax.Trace(name, points)`; for a simulation, give its `trace`."
        )
    return items
