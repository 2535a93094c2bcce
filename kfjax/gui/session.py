"""The state of the window, and the threads that work for it. They never change it themselves."""

import os
import shutil
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from tempfile import mkdtemp
from typing import Any

from filelock import FileLock, Timeout

from kfjax.errors import Cancelled, InputError
from kfjax.gui import work
from kfjax.gui.fibers import LANDMARKS, RESULTS, SHEET, TRACES, Fiber, Row, write_study
from kfjax.gui.opening import Opened
from kfjax.gui.pictures import Foreign, ImageKey, Picture, own_folder
from kfjax.gui.shown import Outcome, Shown
from kfjax.gui.work import Job
from kfjax.results.results import Results
from kfjax.traces.trace import Plane, Points

OF_THE_IMAGE = ("pixel_size", "frame_interval", "channel", "needle_channel")
OF_THE_STUDY = ("EI", "EI_relative_uncertainty")
_LANES = ("open", "preview", "fit", "compile")  # no job waits for one in another lane
_MARK = ".kfjax-window"  # in a folder that a window saved, and may so save in again
NO_IMAGE: ImageKey = ("", None)


class Session:
    """A study in the making. Call `poll` often, to take in what the threads have done.

    Attributes:
        image: The key of the picture on screen.
        chosen: The name of the fiber that the buttons act on, or "".
        defaults: The cells that a new fiber gets.
        comparison: The groups' table and sentences, until something changes.
        home: The folder that it was saved in.
        folder: Its own, which has the traces after every edit, and outlives a crash.
        revision: Rises with every change to what is shown.
    """

    def __init__(self) -> None:
        self.fibers: dict[str, Fiber] = {}
        self.pictures: dict[ImageKey, Picture] = {}
        self.image, self.chosen, self.revision = NO_IMAGE, "", 0
        self.defaults: Row = {"measure": "image"}
        self.messages: list[str] = []
        self.comparison: tuple[list[list[str]], list[str]] | None = None
        self.home: Path | None = None
        self.is_unsaved = False
        self.jobs: dict[Job, str] = {}  # with their lanes
        self._outcomes: dict[str, Outcome] = {}
        self._inbox: SimpleQueue[Callable[[], Any]] = SimpleQueue()
        self._lanes = {lane: ThreadPoolExecutor(1) for lane in _LANES}
        self.folder, self._lock = _claim_folder()
        if (self.folder / SHEET).is_file():
            self.open([self.folder / SHEET])
            self.messages.append("These traces were not saved last time, and are restored.")

    @property
    def picture(self) -> Picture | None:
        return self.pictures.get(self.image)

    @property
    def fiber(self) -> Fiber | None:
        return self.fibers.get(self.chosen)

    @property
    def on_screen(self) -> list[Fiber]:
        return [fiber for fiber in self.fibers.values() if fiber.image == self.image]

    @property
    def cells(self) -> Row:
        """Those of the chosen fiber, or else of the next one."""
        return self.fiber.cells if self.fiber else self.defaults | self._image_cells()

    def outcome(self, fiber: Fiber | None) -> Outcome | None:
        """Never a stale one."""
        found = self._outcomes.get(fiber.name) if fiber else None
        return found if fiber and found and found.state == fiber.state else None

    def frame_of(self, plane: Plane) -> int:
        return self.picture.frame_of(plane) if self.picture else 0

    def shown(self, fiber: Fiber | None, frame: int) -> Shown | None:
        frames = outcome.frames if (outcome := self.outcome(fiber)) else []
        return next((own for own in frames if self.frame_of(own.plane) in (0, frame)), None)

    def handles(self, fiber: Fiber, frame: int) -> Points | None:
        """The points to drag in a frame, in the order of the fiber's own lines."""
        for plane, points in fiber.lines.items():
            if self.frame_of(plane) in (0, frame):
                return points
        if (shown := self.shown(fiber, frame)) is None:
            return None
        return shown.handles if fiber.first == "pole" else shown.handles[::-1]

    def open(self, paths: Iterable[str | Path]) -> None:
        files, on_screen = list(map(Path, paths)), self._image_cells()

        def read(job: Job) -> Opened:
            with job.listening():
                return Opened.of(files, on_screen)

        self.messages = []
        self._start("open", "Opening", read, self._take)

    def adopt(self, layer: Foreign, then: Callable[[Picture], None]) -> None:
        def read(job: Job) -> Picture:
            return layer.picture(partial(job.watch, job.label))

        self._start("open", f"Reading {layer.name}", read, then)

    def show(self, picture: Picture | None = None, name: str = "") -> None:
        """Choose a fiber, or a picture and its last fiber."""
        if picture:
            self.image = self.pictures.setdefault(picture.key, picture).key
            name = next((fiber.name for fiber in reversed(self.on_screen)), "")
        self.chosen, self.revision = name, self.revision + 1
        if self.fiber:
            self.image = self.fiber.image
            self._preview()

    def draw(self, points: Points, plane: Plane) -> None:
        """A new fiber, or the line of a followed one in a frame where it was lost."""
        fiber, frame = self.fiber, self.frame_of(plane)
        if fiber and fiber.says("follow") and self.outcome(fiber) and not self.shown(fiber, frame):
            self.move(fiber.name, points if fiber.first == "pole" else points[::-1], plane)
        elif self.picture:
            labels = {key: self.cells.get(key, "") for key in ("group", "cell")}
            self.chosen = self._free_name(f"{self.picture.name}_fiber", always_numbered=True)
            cells = self.defaults | self._image_cells() | labels | {"name": self.chosen}
            self._change([Fiber(cells).with_lines({plane: points})])

    def move(self, name: str, points: Points, plane: Plane) -> None:
        """Correct a fiber in one frame. One that is followed is followed again."""
        fiber, frame, self.chosen = self.fibers[name], self.frame_of(plane), name
        kept = {at: own for at, own in fiber.lines.items() if self.frame_of(at) not in (0, frame)}
        self._change([fiber.with_lines(kept | {plane: points})])
        if lost := [key for key in LANDMARKS if key in fiber.cells]:
            self.messages.append(f"{name} has left its file, and so its {' and '.join(lost)}.")
        if fiber.says("follow"):
            self.fit()

    def flip(self) -> None:
        self._change([self.fiber.flipped()] if self.fiber else [])

    def remove(self, name: str) -> None:
        self.fibers.pop(name, None)
        self.chosen = next((fiber.name for fiber in reversed(self.on_screen)), "")
        self._change([])

    def set(self, key: str, text: str, name: str = "") -> None:
        """A cell of the study, of the image or of one fiber, as its key says."""
        fibers = [fiber] if (fiber := self.fibers.get(name or self.chosen)) else []
        if key in OF_THE_IMAGE:
            fibers = self.on_screen if self.image != NO_IMAGE else fibers
            if self.picture:
                self.picture.cells[key] = text
        elif key in (*OF_THE_STUDY, "models", "measure"):
            fibers = list(self.fibers.values()) if key in OF_THE_STUDY else fibers
            self.defaults[key] = text
        self._change([fiber.with_cells(**{key: text}) for fiber in fibers])

    def warm_up(self) -> None:
        self._start("compile", "Compiling", work.warm_up)

    def fit(self) -> None:
        """The fibers of the image on screen."""
        self._fit(self.on_screen, lambda results, job: None)

    def follow(self) -> None:
        if self.fiber:
            self.set("follow", "yes")
        self.fit()

    def compare(self) -> None:
        fibers = list(self.fibers.values())

        def show(comparison: Any) -> None:
            self.comparison = comparison if fibers == list(self.fibers.values()) else None

        self._fit(fibers, work.compare, show)

    def report(self, then: Callable[[Path], Any]) -> None:
        self._fit(list(self.fibers.values()), work.report, then)

    def save(self, folder: Path, with_results: bool = True) -> None:
        """The sheet and the traces at once, and then the results, with any fit that they lack."""
        fibers, folder = list(self.fibers.values()), folder.absolute()
        taken = [name for name in (SHEET, TRACES, RESULTS) if os.path.lexists(folder / name)]
        try:
            if taken and folder != self.home:
                raise InputError(f"{folder}: already holds {taken[0]}. Choose an empty folder.")
            sheet = work.save_traces(fibers, folder)
            (folder / _MARK).touch()
        except (InputError, OSError) as error:
            self.messages, self.revision = [str(error)], self.revision + 1
            return
        self.home, self.messages, self.revision = folder, [f"Saved {sheet}."], self.revision + 1

        def run(job: Job) -> Path:
            work.copy_fits(self.folder / "run" / RESULTS, folder / RESULTS)
            results = work.fit(fibers, sheet, job)
            if is_compared:
                work.compare(results, job)
            return work.report(results, job).parent

        def end(written: Path) -> None:
            self.messages.append(f"Saved {written}.")
            if fibers == list(self.fibers.values()):
                self.discard_backup()

        is_compared = self.comparison is not None
        if with_results:
            self._start("fit", "Saving", run, end)
        else:
            end(folder / TRACES)

    def cancel(self, *lanes: str) -> None:
        for job, lane in list(self.jobs.items()):
            if lane in (lanes or ("open", "fit")):
                job.cancel.set()
                self.revision += 1

    def poll(self) -> None:
        while not self._inbox.empty():
            self._inbox.get()()
            self.revision += 1

    def discard_backup(self) -> None:
        """The work is saved, or the user gave it up."""
        self.is_unsaved = False
        (self.folder / SHEET).unlink(missing_ok=True)

    def close(self) -> None:
        """Traces that still have their backup stay for the next window."""
        self.cancel(*_LANES)
        self._lock.release()
        if not (self.folder / SHEET).exists():
            shutil.rmtree(self.folder, ignore_errors=True)

    def _image_cells(self) -> Row:
        cells = {"image": self.image[0], "series": str(self.image[1] or "")}
        cells |= self.picture.cells if self.picture else {}
        return {key: text for key, text in cells.items() if text}

    def _free_name(self, name: str, always_numbered: bool = False) -> str:
        """In any letter case, since it names a file."""
        taken = {own.casefold() for own in self.fibers}
        names = (f"{name}{n}" if n else name for n in count(int(always_numbered)))
        return next(own for own in names if own.casefold() not in taken)

    def _change(self, fibers: list[Fiber]) -> None:
        if any(f.name in self.fibers and f.state != self.fibers[f.name].state for f in fibers):
            self.cancel("fit")
        self.fibers |= {fiber.name: fiber for fiber in fibers}
        self.comparison, self.messages, self.revision = None, [], self.revision + 1
        self.is_unsaved = True
        self._preview()
        try:
            write_study(list(self.fibers.values()), self.folder)
            if not self.fibers:
                self.discard_backup()
        except InputError as error:
            self.messages.append(f"The traces would not survive a crash. {error}")

    def _take(self, opened: Opened) -> None:
        is_first, fibers = not self.fibers, []
        for key, picture in opened.pictures.items():
            self.pictures.setdefault(key, picture)
        for fiber in opened.fibers:
            if any(own.state == fiber.state for own in self.fibers.values()):
                continue  # it was dropped twice
            given = {} if opened.sheet or opened.results else self.defaults
            if not fiber.image[0]:
                given = given | {"measure": ""}
            cells = given | fiber.cells | {"name": self._free_name(fiber.name)}
            fibers.append(fiber := replace(fiber, cells={}).with_cells(**cells))
            self.fibers[fiber.name] = fiber
            self.defaults |= {key: cells[key] for key in OF_THE_STUDY if key in cells}
            if image := self.pictures.get(fiber.image):
                image.cells.update({key: cells[key] for key in OF_THE_IMAGE if key in cells})
        if not fibers:
            self.show(next(iter(opened.pictures.values()), None), self.chosen)
            return
        messages = self.messages
        self.show(name=fibers[0].name)
        self._change([])
        self.messages += messages
        if is_first and opened.sheet and (opened.sheet.parent / _MARK).exists():
            self.home = opened.sheet.parent
            self.discard_backup()
        if folder := opened.results:

            def restore(job: Job) -> None:
                work.restore(fibers, folder, opened.sheet is not None, job)
                work.copy_fits(folder, self.folder / "run" / RESULTS)

            self._start("fit", "Reading the results", restore)

    def _preview(self) -> None:
        if (fiber := self.fiber) and fiber.lines and not self.outcome(fiber):
            self._start("preview", "Preview", partial(work.preview, fiber))

    def _fit(self, fibers: list[Fiber], after: Callable[[Results, Job], Any], *then: Any) -> None:
        def run(job: Job) -> Any:
            return after(work.fit(fibers, write_study(fibers, self.folder / "run"), job), job)

        self.messages = [] if fibers else ["Trace a fiber first."]
        self.revision += 1
        if fibers:
            self._start("fit", "Measuring", run, *then)

    def _publish(self, fiber: Fiber, outcome: Outcome) -> None:
        """It may come late, so it replaces nothing that says more."""

        def worth(own: Outcome) -> tuple:
            return own.is_fitted, len(own.frames), own.frames[0].curve is not None

        now = self.fibers.get(fiber.name)
        known = self.outcome(now)
        if now and now.state == outcome.state and not (known and worth(known) > worth(outcome)):
            self._outcomes[fiber.name] = outcome

    def _start(
        self,
        lane: str,
        label: str,
        run: Callable[[Job], Any],
        then: Callable[[Any], Any] = lambda found: None,
    ) -> None:
        """It takes the place of the lane's other jobs, but every file is opened."""
        if lane != "open":
            self.cancel(lane)
        job = Job(label, lambda *found: self._inbox.put(partial(self._publish, *found)))

        def end(found: list) -> None:
            del self.jobs[job]
            if not job.cancel.is_set():
                self.messages = list(dict.fromkeys([*self.messages, *job.warnings]))
                for own in found:
                    then(own)

        def in_thread() -> None:
            found = []
            try:
                job.watch(label, 0.0)
                found.append(run(job))
            except Cancelled:
                pass
            except (InputError, OSError) as error:
                job.warnings.append(str(error))
            except Exception as error:
                job.warnings.append(f"Unexpected {type(error).__name__}: {error}")
            self._inbox.put(partial(end, found))

        self.jobs[job] = lane
        self._lanes[lane].submit(in_thread)


def _claim_folder() -> tuple[Path, FileLock]:
    """That of a window that ended with unsaved traces, or else a new one."""
    (root := own_folder() / "unsaved").mkdir(parents=True, exist_ok=True)
    folders = (sheet.parent for sheet in root.glob(f"*/{SHEET}"))
    while True:
        folder = next(folders, None) or Path(mkdtemp(dir=root))
        with suppress(Timeout):
            (lock := FileLock(folder / ".lock", timeout=0)).acquire()
            return folder, lock
