"""What the window shows of a fiber, taken from its trace and its fits. Places are in pixels."""

from dataclasses import dataclass, field, replace

import numpy as np

from kfjax.gui.fibers import handles_of, to_pixels
from kfjax.movies.fitted import FittedTrack
from kfjax.report.plots.shape_plots import LONGEST_ARROW, shape_band
from kfjax.report.selection import stored
from kfjax.report.words.advice import Note, notes_on
from kfjax.report.words.answer import Statement, basis, interval_heading, statements
from kfjax.report.words.checks import image_facts
from kfjax.report.words.verdicts import PREVIEW
from kfjax.results.results import FiberResult
from kfjax.traces.axes import arc_lengths
from kfjax.traces.trace import Plane, Points, Trace


@dataclass(frozen=True, eq=False)
class Shown:
    """One fiber in one frame.

    Attributes:
        line: Its centre line, or else its trace.
        doubts: Each one's place and text.
        verdict: "" until it has an answer, which a preview is not.
        arrows: Each force's place, and its direction times its size over EI.
    """

    plane: Plane
    handles: Points
    line: Points
    doubts: list[tuple[Points, str]]
    notes: list[Note]
    verdict: str = ""
    statements: list[Statement] = field(default_factory=list)
    interval_heading: str = ""
    basis: str = ""
    curve: Points | None = None
    band: Points | None = None
    arrows: list[tuple[Points, Points]] = field(default_factory=list)

    @classmethod
    def traced(cls, trace: Trace) -> "Shown":
        line = trace.fitted_line.points_um if trace.fitted_line else trace.points_um
        line, doubts = to_pixels(trace, line), []
        for own in trace.open_doubts:
            place = to_pixels(trace, np.array(own.place_um)) if own.place_um else None
            doubts.append((line[len(line) // 2] if place is None else place, own.text))
        if trace.following and trace.following.lost:
            doubts.append((line[len(line) // 2], trace.following.lost))
        notes = [Note("bad", "", text) for _, text in doubts]
        plane = replace(trace.plane, channel=None)
        return cls(plane, handles_of(trace), line, doubts, notes)

    @classmethod
    def fitted(cls, fiber: FiberResult, is_preview: bool = False) -> "Shown":
        trace, shown = fiber.trace, cls.traced(fiber.trace)
        if is_preview:
            failures = [Note("bad", "", fit.message) for fit in fiber.fits if fit.status != "ok"]
            shown = replace(shown, notes=[Note("warning", *PREVIEW), *shown.notes, *failures])
        else:
            notes = notes_on(fiber)
            if trace.following and trace.following.lost:
                notes.append(Note("bad", "", trace.following.lost))
            shown = replace(shown, notes=notes, verdict=fiber.answer.verdict, basis=basis(fiber))
        if trace.centre_line and not trace.fitted_line:
            refusal = Note("warning", "", " ".join(image_facts(trace)))
            shown = replace(shown, notes=[*shown.notes, refusal])
        if not fiber.answer.fits:
            return shown
        fit, origin = fiber.answer.fits[0], to_pixels(trace, np.zeros(2))
        ends = [to_pixels(trace, np.reshape(arrow[1:], (2, 2))) for arrow in fit.arrows]
        shapes = stored(fit, "shapes", "curve_um")
        return replace(
            shown,
            statements=statements(fiber),
            interval_heading=interval_heading(fiber),
            curve=to_pixels(trace, fit.curve_um),
            band=None if shapes is None else to_pixels(trace, shape_band(fit.curve_um, shapes)),
            arrows=[(place, force - origin) for place, force in ends],
        )

    @property
    def is_in_doubt(self) -> bool:
        return bool(self.doubts) or self.verdict not in ("", "ok")


@dataclass(frozen=True, eq=False)
class Outcome:
    """A fiber's frames, which hold while its `state` is this one."""

    state: tuple
    frames: list[Shown]
    track: FittedTrack | None = None

    @property
    def is_fitted(self) -> bool:
        return all(frame.verdict for frame in self.frames)

    def arrow_scale(self, shown: Shown) -> float:
        """One for all sound frames, so that arrows grow with the force. A wild one must fit."""
        frames = [*(frame for frame in self.frames if not frame.is_in_doubt), shown]
        sizes = [np.hypot(*force) for frame in frames for _, force in frame.arrows]
        return LONGEST_ARROW * arc_lengths(frames[0].line)[-1] / (max(sizes, default=0.0) or 1.0)
