"""A track after its fits: each frame's answer, and draws of all its frames together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from kfjax.inference.noise import CORRELATION_LENGTH_UM, MISFIT_SCALE_UM
from kfjax.inference.result import INTERVAL, UPPER_BOUND, Estimate, Fit
from kfjax.inference.sensitivity import may_be_zero
from kfjax.models.landmarks import is_gently_bent
from kfjax.models.loads import Parameter
from kfjax.movies.draws import Part, joint_draws
from kfjax.movies.together import DRAWS, Misfit
from kfjax.movies.tracks import frame_of
from kfjax.movies.weak import size_priors
from kfjax.results.results import FiberResult, Results
from kfjax.results.summary import main_names
from kfjax.traces.trace import Points


class Frame(NamedTuple):
    """One frame's answer. Loads are over EI, with the signs of the track's first frame.

    Attributes:
        fiber: With no fits, so that a long movie takes little memory.
        lead: The weightiest fit, without its posterior.
        estimates: Its own, from its shape alone. `quoted` allows for the assumptions too.
            A size that may be zero is decided by an "upper bound".
        draws: Of each load. Draw i of all frames is one joint draw, and so it is in `total_draws`.
    """

    fiber: FiberResult
    verdict: str
    reason: str
    lead: Fit | None
    loads: dict[str, Parameter]
    estimates: dict[str, Estimate]
    quoted: dict[str, Estimate]
    draws: dict[str, Points]
    total_draws: dict[str, Points]

    @property
    def number(self) -> int:
        return frame_of(self.fiber)

    def has(self, load: str) -> bool:
        """Whether it gives a usable value of a load."""
        return self.verdict == "ok" and load in self.loads


@dataclass(frozen=True, eq=False)
class FittedTrack:
    """Two frames or more of one fiber, in order of time.

    Attributes:
        lasting_share: Of the misfit's variance, or None where the frames were not joined.
        reference_frame: The one that the user asked for.
    """

    name: str
    frames: list[Frame]
    lasting_share: Estimate | None = None
    reference_frame: int | None = None

    @cached_property
    def has_time(self) -> bool:
        return all(frame.fiber.time_s is not None for frame in self.frames)

    @property
    def clock(self) -> str:
        return "Time (s)" if self.has_time else "Frame"

    @cached_property
    def times(self) -> Points:
        """In seconds, or else in frames."""
        return np.array([f.fiber.time_s if self.has_time else f.number for f in self.frames], float)

    @cached_property
    def travel(self) -> Points:
        """The needle's, in µm, and NaN where it is not known."""
        return np.array([frame.fiber.needle_travel_um for frame in self.frames], dtype=float)

    @cached_property
    def loads(self) -> dict[str, Parameter]:
        """All that are free in some frame, the main ones first."""
        found = {name: load for frame in self.frames for name, load in frame.loads.items()}
        return {name: found[name] for name in (*main_names(found), *found)}

    def usable(self, load: str) -> list[int]:
        """The places in `frames` of those that give a load."""
        return [index for index, frame in enumerate(self.frames) if frame.has(load)]

    def reference(self, load: str) -> Frame | None:
        """The frame that was asked for, or the earliest traced one, or the first with the load."""
        followed = {frame.number: frame.fiber.trace.following for frame in self.frames}
        traced = [number for number, own in followed.items() if own is None or own.is_traced]
        wanted = self.reference_frame or min(traced, default=None)
        having = [self.frames[index] for index in self.usable(load)]
        return min(having, key=lambda frame: frame.number != wanted, default=None)


def fitted_tracks(results: Results) -> dict[str, FittedTrack]:
    """By name, the tracks of two frames or more.

    They are kept on `results`, as a cached property is, since table, page and terminal all ask.
    """
    if "_tracks" not in vars(results):
        rows = results.answers.dropna(subset="track").drop_duplicates("fiber")
        members = rows.sort_values("frame", kind="stable").groupby("track", sort=False)["fiber"]
        with threadpool_limits(1, "blas"):  # the matrices are small
            vars(results)["_tracks"] = {
                str(name): _fitted(str(name), list(own), results)
                for name, own in members
                if len(own) > 1
            }
    return vars(results)["_tracks"]


def followed_frames(results: Results) -> dict[str, str]:
    """The track of each frame that `--follow` gave, by the frame's name."""
    tracks = fitted_tracks(results).values()
    return {f.fiber.name: t.name for t in tracks for f in t.frames if f.fiber.trace.following}


def _fitted(name: str, names: list[str], results: Results) -> FittedTrack:
    rng = np.random.default_rng(results.run.get("seed", 0))
    frames, parts = zip(*(_read(results[own]) for own in names), strict=True)
    usable = [
        (frame, own[0].posterior)
        for frame, own in zip(frames, parts, strict=True)
        if frame.verdict == "ok" and own and own[0].posterior
    ]
    misfit, share = None, None
    if len(usable) > 1:
        scale, correlation = _misfit_lengths(usable[0][0])
        misfit = Misfit.of([posterior for _, posterior in usable], scale, correlation, rng)
        share = summed_up(misfit.lasting_shares, "")
    assumptions = {
        a
        for own in parts
        for p in own
        for s in p.sensitivities.values()
        for a in s.posterior.slopes
    }
    kept = {assumption: rng.standard_normal(DRAWS) for assumption in sorted(assumptions)}
    drawn = []
    for frame, own in zip(frames, parts, strict=True):
        draws, totals = joint_draws(own, frame.loads, frame.fiber.is_mirrored, misfit, kept, rng)
        drawn.append(frame._replace(draws=draws, total_draws=totals))
    return FittedTrack(name, drawn, share, frames[0].fiber.config.get("reference_frame"))


def summed_up(draws: Points, unit: str) -> Estimate:
    middle, lower, upper = np.quantile(draws, (0.5, *INTERVAL)).tolist()
    return Estimate(middle, lower, upper, unit)


def _read(fiber: FiberResult) -> tuple[Frame, list[Part]]:
    answer = fiber.answer
    loads = {name: own for name, own in fiber.free_parameters.items() if own.is_load}
    parts = [Part.of(fiber, fit, loads) for fit in answer.fits if fit.posterior is not None]
    deciders = _weak_deciders(fiber, loads) if parts else {}

    def marked(estimates: dict[str, Estimate]) -> dict[str, Estimate]:
        return {
            name: own._replace(decided_by=deciders.get(name, own.decided_by))
            for name, own in estimates.items()
        }

    frame = Frame(
        fiber=replace(fiber, fits=[]),
        verdict=answer.verdict,
        reason=answer.reason,
        lead=replace(answer.fits[0], posterior=None) if answer.fits else None,
        loads=loads,
        estimates=marked(fiber.track_estimates),
        quoted=marked(fiber.track_estimates | fiber.track_totals),
        draws={},
        total_draws={},
    )
    return frame, parts


def _weak_deciders(fiber: FiberResult, loads: dict[str, Parameter]) -> dict[str, str]:
    """What decides the loads instead, where a size may be zero.

    A needle's model keeps the fiber taut. If the needle may not touch, that sets the other loads.
    """
    estimates, model = fiber.answer.estimates, fiber.definitions[fiber.answer.fits[0].model]
    weak = {
        name: "prior" if estimates[name].decided_by == "prior" else UPPER_BOUND
        for name, prior in size_priors(model, fiber.trace).items()
        if name in loads and may_be_zero(estimates[name], prior)
    }
    if not is_gently_bent(fiber.answer.fits[0].curve_um):  # then a needle pulls, however vaguely
        weak.pop("F_ext", None)
    return dict.fromkeys(loads, "prior") | weak if "F_ext" in weak else weak


def _misfit_lengths(frame: Frame) -> tuple[float, float]:
    """The scale of the misfit's prior and its correlation length (µm), as the frame's fit had."""
    assert frame.lead is not None
    fiber, model = frame.fiber, frame.lead.model
    noise = fiber.settings[model].noise
    unit = float(fiber.definitions[model].prior_landmarks(fiber.trace).unit)
    return (
        noise.misfit_scale_um or MISFIT_SCALE_UM * unit,
        noise.correlation_length_um or CORRELATION_LENGTH_UM * unit,
    )
