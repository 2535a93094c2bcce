"""The state of the window, and what each of the user's actions does to it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from kfjax.errors import InputError
from kfjax.gui import work
from kfjax.gui.backup import Backup
from kfjax.gui.fibers import LANDMARKS, RESULTS, Fiber, Row, write_study
from kfjax.gui.jobs import LANES, Job, Jobs, listening
from kfjax.gui.opening import Opened
from kfjax.gui.pictures import Foreign, ImageKey, Picture
from kfjax.gui.saving import MARK, copy_fits, save_traces
from kfjax.gui.shown import Outcome, Shown
from kfjax.results.results import Results
from kfjax.traces.trace import Plane, Points

OF_THE_IMAGE = ("pixel_size", "frame_interval", "channel", "needle_channel")
OF_THE_STUDY = ("EI", "EI_relative_uncertainty")
NO_IMAGE: ImageKey = ("", None)


class Session:
    """A study in the making. Call `poll` often, to take in what the threads have done.

    Attributes:
        image: The key of the picture on screen.
        chosen: The name of the fiber that the buttons act on, or "".
        defaults: The cells that a new fiber gets.
        comparison: The groups' table and sentences, until something changes.
        home: The folder that it was saved in.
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
        self.backup, self.jobs = Backup(), Jobs(self._publish, self._warn)
        self.is_unsaved = self.backup.sheet.is_file()
        self._outcomes: dict[str, Outcome] = {}
        if self.is_unsaved:
            self.open([self.backup.sheet])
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

    def frames(self, fiber: Fiber | None) -> list[Shown]:
        return outcome.frames if (outcome := self.outcome(fiber)) else []

    def frame_of(self, plane: Plane) -> int:
        return self.picture.frame_of(plane) if self.picture else 0

    def shown(self, fiber: Fiber | None, frame: int) -> Shown | None:
        frames = self.frames(fiber)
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
            with listening(job.warnings, self.backup.sheet.parent):
                return Opened.of(files, on_screen)

        self.messages = []
        self.jobs.start("open", "Opening", read, self._take)

    def adopt(self, layer: Foreign, then: Callable[[Picture], None]) -> None:
        def read(job: Job) -> Picture:
            return layer.picture(self.backup.images, partial(job.watch, job.label))

        self.jobs.start("open", f"Reading {layer.name}", read, then)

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
        """Correct a fiber in one frame."""
        self._redraw(name, self._lines_but(name, self.frame_of(plane)) | {plane: points})

    def flip(self) -> None:
        self._change([self.fiber.flipped()] if self.fiber else [])

    def remove(self, name: str, frame: int = 0) -> None:
        """Its line in this frame, where it has others too, and otherwise the whole fiber."""
        if frame and 0 < len(kept := self._lines_but(name, frame)) < len(self.fibers[name].lines):
            self._redraw(name, kept)
            return
        del self.fibers[name]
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
        self.jobs.start("compile", "Compiling", work.warm_up)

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
        is_compared, self.revision = self.comparison is not None, self.revision + 1
        try:
            sheet = save_traces(fibers, folder, may_replace=folder == self.home)
        except (InputError, OSError) as error:
            self.messages = [str(error)]
            return
        self.home, self.messages = folder, [f"The sheet and the traces are saved in {folder}."]

        def run(job: Job) -> None:
            copy_fits(self.backup.run / RESULTS, folder / RESULTS)
            results = work.fit(fibers, sheet, job)
            if is_compared:
                work.compare(results, job)
            work.report(results, job)

        def end(_: None) -> None:
            self.messages.append("The results are saved too.")
            if fibers == list(self.fibers.values()):
                self.discard_backup()

        if with_results:
            self.jobs.start("fit", "Saving", run, end)
        else:
            self.discard_backup()

    def poll(self) -> None:
        if self.jobs.poll():
            self.revision += 1

    def discard_backup(self) -> None:
        """The work is saved, or the user gave it up."""
        self.is_unsaved = False
        self.backup.discard()

    def close(self) -> None:
        self.jobs.cancel(*LANES)
        self.backup.close()

    def _lines_but(self, name: str, frame: int) -> dict[Plane, Points]:
        lines = self.fibers[name].lines
        return {at: own for at, own in lines.items() if self.frame_of(at) not in (0, frame)}

    def _redraw(self, name: str, lines: dict[Plane, Points]) -> None:
        """A fiber that is followed is followed again."""
        fiber, self.chosen = self.fibers[name], name
        self._change([fiber.with_lines(lines)])
        if lost := [key for key in LANDMARKS if key in fiber.cells]:
            self.messages.append(f"{name} has left its file, and so its {' and '.join(lost)}.")
        if fiber.says("follow"):
            self.fit()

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
            self.jobs.cancel("fit")
        self.fibers |= {fiber.name: fiber for fiber in fibers}
        self.comparison, self.messages, self.revision = None, [], self.revision + 1
        self.is_unsaved = True
        self._preview()
        try:
            self.backup.write(list(self.fibers.values()))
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
        if is_first and opened.sheet and (opened.sheet.parent / MARK).exists():
            self.home = opened.sheet.parent
            self.discard_backup()
        if folder := opened.results:

            def restore(job: Job) -> None:
                work.restore(fibers, folder, opened.sheet is not None, job)
                copy_fits(folder, self.backup.run / RESULTS)

            self.jobs.start("fit", "Reading the results", restore)

    def _preview(self) -> None:
        if (fiber := self.fiber) and fiber.lines and not self.outcome(fiber):
            self.jobs.start("preview", "Preview", partial(work.preview, fiber))

    def _fit(self, fibers: list[Fiber], after: Callable[[Results, Job], Any], *then: Any) -> None:
        def run(job: Job) -> Any:
            return after(work.fit(fibers, write_study(fibers, self.backup.run), job), job)

        self.messages = [] if fibers else ["Trace a fiber first."]
        self.revision += 1
        if fibers:
            self.jobs.start("fit", "Measuring", run, *then)

    def _publish(self, fiber: Fiber, outcome: Outcome) -> None:
        """It may come late, so it replaces nothing that says more."""

        def worth(own: Outcome) -> tuple:
            return own.is_fitted, len(own.frames), own.frames[0].curve is not None

        now = self.fibers.get(fiber.name)
        known = self.outcome(now)
        if now and now.state == outcome.state and not (known and worth(known) > worth(outcome)):
            self._outcomes[fiber.name] = outcome

    def _warn(self, warnings: list[str]) -> None:
        self.messages = list(dict.fromkeys([*self.messages, *warnings]))
