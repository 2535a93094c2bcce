"""Progress bars, on standard error or in a window."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

# Whether to show a bar, or else what to tell its label and share, which may raise `Cancelled`.
Watch = bool | Callable[[str, float], None]


@contextmanager
def progress_bar(label: str, total: int, show: Watch) -> Iterator[Callable[[float], None]]:
    """Give a function that takes how much of `total` is done."""
    if callable(show):
        show(label, 0.0)
        yield lambda done: show(label, done / max(total, 1))
        return
    with Progress(
        *Progress.get_default_columns(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
        disable=not (show and total),
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)
