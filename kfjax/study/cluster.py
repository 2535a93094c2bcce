"""Run tasks on a Dask cluster. Tasks and results travel by network, so no disk is shared."""

import hashlib
import logging
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from kfjax import _version
from kfjax.errors import InputError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_TASKS_PER_THREAD = 2  # one running and one at hand; results wait on the cluster until fetched
_NEEDS = "The scheduler and its workers need the same kfjax and Python as this machine."

log = logging.getLogger("kfjax")


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address, closed afterwards, or the caller's own client, left open."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "A scheduler needs Dask. Install kfjax with its extra: pip install 'kfjax[cluster]'."
        ) from error
    if isinstance(scheduler, Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise InputError("The Dask client is closed or asynchronous. Give a new, plain one.")
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(
            f"The scheduler is {scheduler!r}. Give an address such as tcp://HOST:8786, "
            "or a dask.distributed.Client."
        )
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError, OverflowError, TypeError, RuntimeError) as error:
        if scheduler.strip().lower().startswith(("tls://", "wss://")):
            raise InputError(
                f"{scheduler}: no encrypted connection was made ({error}). Check the address, and "
                "give Dask your certificates: set distributed.comm.tls.ca-file, .client.cert and "
                ".client.key in its config, or in Python pass a Client made with `security`."
            ) from error
        raise InputError(
            f"{scheduler}: no Dask scheduler answers there ({error}). Check the address, which "
            "looks like tcp://HOST:8786, and that `dask scheduler` is running."
        ) from error
    with client:
        yield client


def ask(client: Any, question: Callable[[], Outcome]) -> Outcome:
    """One worker's answer. This waits for a worker, and shows that it can run kfjax."""
    with _losing_contact(client):
        if not client.nthreads():
            log.info(f"Waiting for a worker to join {client.scheduler.address}.")
        try:
            return _submit(client, question).result()
        except (InputError, CancelledError, OSError):
            raise
        except Exception as error:
            raise InputError(f"The cluster cannot run kfjax ({error}). {_NEEDS}") from error


def on_cluster(
    client: Any, function: Callable[[Task], Outcome], tasks: Iterable[Task]
) -> Generator[tuple[Task, Outcome | BaseException], None, None]:
    """Yield each task with its outcome or its error, as it ends. Closing cancels the rest.

    Dask moves a dead worker's tasks elsewhere, and gives up on those that were on several dead
    workers. It cannot tell which one did the killing, so each gets a last try on its own.
    """
    from distributed import KilledWorker, as_completed

    waiting, suspects = deque(tasks), deque[Task]()
    running: dict[Any, Task] = {}
    ended, alone = as_completed(loop=client.loop), False

    def start(task: Task) -> None:
        future = _submit(client, partial(function, task))
        running[future] = task
        ended.add(future)

    try:
        while waiting or suspects or running:
            with _losing_contact(client):
                room = _TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))
                while waiting and len(running) < room:
                    start(waiting.popleft())
                if not running:
                    alone = True
                    start(suspects.popleft())
                future = next(ended)
                task = running.pop(future)
                outcome = future.exception() or future.result()
                future.release()
            if isinstance(outcome, InputError):
                raise outcome
            if isinstance(outcome, KilledWorker) and not alone:
                suspects.append(task)
            else:
                yield task, outcome
    finally:
        for future in running:
            future.release()


def _submit(client: Any, work: Callable[[], Any]) -> Any:
    # Inside a partial, Dask does not search the task's data for futures.
    return client.submit(partial(_checked, _build(), work), pure=False)


def _checked(build: str, work: Callable[[], Outcome]) -> Outcome:
    if build != _build():
        raise InputError(f"A worker has kfjax {_build()}, not {build}. {_NEEDS}")
    return work()


def _build() -> str:
    """Two checkouts can hold different code under one version number."""
    return f"{_version.__version__} (code {_digest(Path(__file__).parents[1])})"


@cache
def _digest(package: Path) -> str:
    """Of the source files, whatever the system's line ends and separators."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        if "/." not in f"/{name}":  # an editor's copies
            digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


@contextmanager
def _losing_contact(client: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | OSError):
            raise
        raise InputError(
            f"Contact with the Dask scheduler was lost ({type(error).__name__}). See its log. "
            f"{_NEEDS} Saved fits are kept, and the same command resumes."
        ) from error
