"""All the pages of a run."""

from collections.abc import Callable
from pathlib import Path

from kfjax.report.fiber_page import write_fiber_report
from kfjax.report.index_page import write_index
from kfjax.study.results import Results


def write_reports(
    results: Results, folder: Path, progress: Callable[[float], None] | None = None
) -> Path:
    """Write every fiber's report and the index in the results `folder`; return the index's path.

    `progress` is called after each page with the share of the pages that is done.
    """
    report = progress or (lambda share: None)
    for done, fiber in enumerate(results, start=1):
        write_fiber_report(fiber, folder)
        report(done / (len(results) + 1))
    index = write_index(results, folder)
    report(1.0)
    return index
