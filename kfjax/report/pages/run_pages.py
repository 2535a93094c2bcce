"""All of a run's pages: each fiber's report, and then the index."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from kfjax.movies.fitted import followed_frames
from kfjax.report.pages.fiber_page import report_path, write_fiber_report
from kfjax.report.pages.index_page import write_index
from kfjax.report.pages.page import warn_of_failure
from kfjax.results.folder import fiber_folder
from kfjax.results.ownership import own_files
from kfjax.results.records import read_fiber
from kfjax.results.results import Results
from kfjax.workers import in_turn, in_workers, worker_count

_FEW_REPORTS = 3  # written sooner than workers would start


def write_reports(
    results: Results, folder: Path, progress: Callable[[float], None] | None = None
) -> Path:
    """Write every fiber's report and the index in the results `folder`; return the index's path.

    A page that fails is logged and left out. `progress` is given the share that is done.
    """
    return write_pages(results, Path(folder), progress or (lambda share: None))


def write_pages(
    results: Results,
    folder: Path,
    progress: Callable[[float], None],
    workers: int | None = 1,
    only_missing: bool = False,
) -> Path:
    """As `write_reports`. Workers read the fibers from `folder`, which must then hold them."""
    followed = followed_frames(results)  # their track's page takes the place of their reports
    homes = {name: own.folder_name for name, own in results.traced.items() if name not in followed}
    if only_missing:  # a fit has removed those that it outdates
        paths = {name: report_path(folder, home) for name, home in homes.items()}
        homes = {name: homes[name] for name, p in paths.items() if p not in own_files(p.parent)}
    if (count := worker_count(workers, len(homes), _FEW_REPORTS)) > 1:
        outcomes = in_workers(partial(_write_stored, folder.absolute()), homes.items(), count)
    else:
        outcomes = in_turn(lambda own: write_fiber_report(results[own[0]], folder), homes.items())
    with closing(outcomes):
        for done, ((name, _), outcome) in enumerate(outcomes, start=1):
            if isinstance(outcome, BaseException):
                warn_of_failure(f"The report of {name}", outcome)
            progress(done / (len(homes) + 1))
    index = write_index(results, folder)
    progress(1.0)
    return index


def _write_stored(folder: Path, name_and_home: tuple[str, str]) -> Path:
    fiber = read_fiber(fiber_folder(folder, name_and_home[1]), brief=False)
    return write_fiber_report(fiber, folder)
