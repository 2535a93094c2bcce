"""A track after its fits: each frame's answer, and draws of all its frames together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from kfjax.inference.noise import CORRELATION_LENGTH_UM, MISFIT_SCALE_UM
from kfjax.inference.residuals import Residuals
from kfjax.inference.result import INTERVAL, Estimate, Fit, Sensitivity
from kfjax.models.loads import Parameter
from kfjax.models.priors import Prior
from kfjax.movies.together import DRAWS, FramePosterior, Misfit
from kfjax.movies.tracks import frame_of
from kfjax.movies.weak import UPPER_BOUND, levelled_weights, may_be_zero
from kfjax.results.results import FiberResult, Results
from kfjax.results.summary import main_names
from kfjax.traces.trace import Points

# The correlation of an assumption's score between two frames. A fiber keeps its stiffness and its
# rest shape, and a needle its width. Its tilt and its traced ends may change, and keep half.
_KEPT = dict.fromkeys(("softening", "taper", "rest_curvature", "needle_width"), 1.0)
_PARTLY_KEPT = 0.5
_LEVELS = (np.arange(DRAWS) + 0.5) / DRAWS
_SCORES = ndtri(_LEVELS)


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

    @property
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


class _Part(NamedTuple):
    """One model's posterior of a frame, with evenly spaced quantiles of each load."""

    weight: float
    posterior: FramePosterior | None
    quantiles: dict[str, Points]
    sensitivities: dict[str, Sensitivity]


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
    drawn = [
        _drawn(frame, own, misfit, kept, rng) for frame, own in zip(frames, parts, strict=True)
    ]
    return FittedTrack(name, drawn, share, frames[0].fiber.config.get("reference_frame"))


def summed_up(draws: Points, unit: str) -> Estimate:
    middle, lower, upper = np.quantile(draws, (0.5, *INTERVAL)).tolist()
    return Estimate(middle, lower, upper, unit)


def _read(fiber: FiberResult) -> tuple[Frame, list[_Part]]:
    answer, parts = fiber.answer, []
    loads = {name: own for name, own in fiber.free_parameters.items() if own.is_load}
    for fit in (fit for fit in answer.fits if fit.posterior is not None):
        free = len(fiber.definitions[fit.model].layout.free) + 1  # and the chord
        residuals, side = Residuals.stored_in(fit), -1 if fiber.is_mirrored else 1
        draws = {name: own for name in loads if (own := fit.draws(name)) is not None}
        levelled = {
            name: prior
            for name, prior in _size_priors(fiber, fit.model).items()
            if prior.family == "lognormal" and name not in fiber.definitions[fit.model].chosen
        }
        weights = levelled_weights(levelled, draws) if levelled else None
        part = _Part(
            weight=answer.weights[fit.model],
            posterior=FramePosterior.of(residuals, free, side) if residuals else None,
            quantiles={
                name: np.quantile(own, _LEVELS, weights=weights, method="inverted_cdf")
                for name, own in draws.items()
            },
            sensitivities=fit.sensitivities,
        )
        parts.append(part)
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


def _size_priors(fiber: FiberResult, model_name: str) -> dict[str, Prior]:
    """Those of the free loads that are sizes."""
    model = fiber.definitions[model_name]
    landmarks = model.prior_landmarks(fiber.trace)
    return {
        name: prior
        for name, prior in (model.priors(landmarks) | model.limits(landmarks)).items()
        if (own := model.parameters.get(name)) and own.is_load and own.positive
    }


def _weak_deciders(fiber: FiberResult, loads: dict[str, Parameter]) -> dict[str, str]:
    """What decides the loads instead, where a size may be zero.

    A needle's model keeps the fiber taut. If the needle may not touch, that sets the other loads.
    """
    estimates = fiber.answer.estimates
    weak = {
        name: "prior" if estimates[name].decided_by == "prior" else UPPER_BOUND
        for name, prior in _size_priors(fiber, fiber.answer.fits[0].model).items()
        if name in loads and may_be_zero(estimates[name], prior)
    }
    return dict.fromkeys(loads, "prior") | weak if "F_ext" in weak else weak


def _misfit_lengths(frame: Frame) -> tuple[float, float]:
    """The scale of the misfit's prior and its correlation length (µm), as the frame's fit had."""
    assert frame.lead is not None
    fiber, model = frame.fiber, frame.lead.model
    noise, unit = (
        fiber.settings[model].noise,
        fiber.definitions[model].prior_landmarks(fiber.trace).unit,
    )
    return (
        noise.misfit_scale_um or MISFIT_SCALE_UM * float(unit),
        noise.correlation_length_um or CORRELATION_LENGTH_UM * float(unit),
    )


def _drawn(
    frame: Frame,
    parts: list[_Part],
    misfit: Misfit | None,
    kept: dict[str, Points],
    rng: np.random.Generator,
) -> Frame:
    """With its draws. A posterior that was stored without residuals is independent of the rest."""
    scores = {}
    for assumption, lasting in kept.items():
        share = _KEPT.get(assumption, _PARTLY_KEPT)
        scores[assumption] = share**0.5 * lasting + (1 - share) ** 0.5 * rng.standard_normal(DRAWS)
    if frame.fiber.is_mirrored and "rest_curvature" in scores:  # it is stated toward the bulge
        scores["rest_curvature"] *= -1
    joint = [misfit.scores(p.posterior, rng) if misfit and p.posterior else {} for p in parts]
    draws, totals = {}, {}
    for name, load in frame.loads.items():
        weights, values, shifted = [], [], []
        for part, own in zip(parts, joint, strict=True):
            if name not in part.quantiles:
                continue
            at = own[name] if name in own else rng.permutation(_SCORES)
            weights.append(part.weight)
            values.append(_at_scores(at, part.quantiles[name], load.positive))
            if found := part.sensitivities.get(name):
                scatter = rng.normal(0.0, found.posterior.scatter, DRAWS)
                shifted.append(found.moved(values[-1], found.posterior.at(scores) + scatter))
        if not values:
            continue
        models = rng.choice(len(values), DRAWS, p=np.divide(weights, sum(weights)))
        sign = -1 if frame.fiber.is_mirrored and load.odd else 1
        draws[name] = sign * np.choose(models, values)
        if len(shifted) == len(values):
            totals[name] = sign * np.choose(models, shifted)
    return frame._replace(draws=draws, total_draws=totals)


def _at_scores(scores: Points, quantiles: Points, is_size: bool) -> Points:
    """A load at its normal scores. Past the last draws its tail goes on as a (log)normal's."""
    is_log = is_size and quantiles[0] > 0
    table = np.log(quantiles) if is_log else quantiles
    beyond = scores - np.clip(scores, _SCORES[0], _SCORES[-1])
    values = np.interp(scores, _SCORES, table) + beyond * table.std()
    return np.exp(values) if is_log else values
