"""The threads that work for the window. What they find is handed over in the window's own."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from kfjax.errors import Cancelled, InputError
from kfjax.gui.fibers import Fiber, without_folder
from kfjax.gui.shown import Outcome

LANES = ("open", "preview", "fit", "compile")  # no job waits for one in another lane

log = logging.getLogger("kfjax")


@dataclass(eq=False)
class Job:
    """One piece of work, as its thread and the window both see it."""

    lane: str
    label: str
    send: Callable[[Fiber, Outcome], None]
    share: float = 0.0
    cancel: threading.Event = field(default_factory=threading.Event)
    has_news: threading.Event = field(default_factory=threading.Event)
    warnings: list[str] = field(default_factory=list)

    def watch(self, label: str, share: float) -> None:
        if self.cancel.is_set():
            raise Cancelled
        self.label, self.share = label, share

    def publish(self, fiber: Fiber, outcome: Outcome) -> None:
        self.send(fiber, outcome)
        self.has_news.set()


class Jobs:
    """`publish` is told each outcome, and `warn` what a job warned of or failed with."""

    def __init__(
        self, publish: Callable[[Fiber, Outcome], None], warn: Callable[[list[str]], None]
    ) -> None:
        self.running: list[Job] = []
        self._publish, self._warn = publish, warn
        self._inbox: SimpleQueue[Callable[[], Any]] = SimpleQueue()
        self._threads = {lane: ThreadPoolExecutor(1) for lane in LANES}

    def of(self, *lanes: str) -> list[Job]:
        """Those that are still wanted."""
        return [job for job in self.running if job.lane in lanes and not job.cancel.is_set()]

    def start(
        self,
        lane: str,
        label: str,
        run: Callable[[Job], Any],
        then: Callable[[Any], Any] | None = None,
    ) -> None:
        """It takes the place of the lane's other jobs, but every file is opened."""
        if lane != "open":
            self.cancel(lane)
        job = Job(lane, label, lambda *found: self._inbox.put(partial(self._publish, *found)))
        self.running.append(job)
        self._threads[lane].submit(self._run, job, run, then)

    def cancel(self, *lanes: str) -> None:
        for job in self.of(*lanes):
            job.cancel.set()

    def poll(self) -> bool:
        """Hand over what the threads have found, and say whether there was anything."""
        has_news = not self._inbox.empty()
        while not self._inbox.empty():
            self._inbox.get()()
        return has_news

    def _run(self, job: Job, run: Callable[[Job], Any], then: Callable[[Any], Any] | None) -> None:
        hand_over = None
        try:
            job.watch(job.label, 0.0)
            found = run(job)
            hand_over = partial(then, found) if then else None
        except Cancelled:
            pass
        except (InputError, OSError) as error:
            job.warnings.append(str(error))
        except Exception as error:
            job.warnings.append(f"Unexpected {type(error).__name__}: {error}")
        self._inbox.put(partial(self._end, job, hand_over))
        job.has_news.set()

    def _end(self, job: Job, hand_over: Callable[[], Any] | None) -> None:
        self.running.remove(job)
        if not job.cancel.is_set():
            self._warn(job.warnings)
            if hand_over:
                hand_over()


@contextmanager
def listening(warnings: list[str], folder: Path = Path("?")) -> Iterator[None]:
    """Keep what the terminal would warn of. No warning or error names the study's folder."""
    thread = threading.get_ident()

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.WARNING:
            warnings.append(without_folder(record.getMessage(), folder))
        return record.thread != thread

    log.addFilter(keep)
    try:
        yield
    except InputError as error:
        raise InputError(without_folder(str(error), folder)) from None
    finally:
        log.removeFilter(keep)
