"""One fiber of a study, before its fits and after them."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from kfjax.inference.averaging import Answer, Verdict, answer_of, verdict_of
from kfjax.inference.fit_fiber import FiberFits
from kfjax.inference.result import Estimate, Fit, WhatIf
from kfjax.inference.settings import FitSettings
from kfjax.models.loads import Parameter
from kfjax.models.model import Model
from kfjax.results.units import Rigidity, ShownUnits
from kfjax.traces.trace import Trace


@dataclass(frozen=True, eq=False)
class TracedFiber:
    """A trace and its place in a study. Format 1 did not store `config` and what follows it.

    Attributes:
        group: The config's group, or "".
        folder_name: Its folder under `fibers/`, safe as a path and in a URL.
        config: The keys of a config that were in force for it.
        cell: The cell that it is from.
        cell_is_stated: Whether the user named that cell, so that it is no accident of file names.
        columns: The user's own columns of the sheet. Numbers have a decimal point.
        track: The name that it shares with its curves in other frames, or "".
        track_page: The name of that track's page under `tracks/`, or "" if it has one frame.
        time_s: From the first frame, where the interval is known.
        is_mirrored: Whether it bulges to the other side than in the first frame of its track.
        needle_travel_um: The needle's distance from its first known place in the track.
        needle_speed_um_s: How fast the needle moves in the image.
        check_fingerprint: A hash of all that decided its trace's checks, or "" if it had none.
    """

    name: str
    group: str
    folder_name: str
    trace: Trace
    _: KW_ONLY
    EI: Rigidity | None = None
    config: dict[str, Any] = field(default_factory=dict)
    cell: str = ""
    cell_is_stated: bool = False
    columns: dict[str, str] = field(default_factory=dict)
    track: str = ""
    track_page: str = ""
    time_s: float | None = None
    is_mirrored: bool = False
    needle_travel_um: float | None = None
    needle_speed_um_s: float | None = None
    check_fingerprint: str = ""


@dataclass(frozen=True, eq=False)
class FittedFiber(TracedFiber):
    """A fiber with all its fits.

    Attributes:
        settings: By model name.
        seed: The run's seed.
        choice: "auto" or "pulled" where kfjax chose among the models, and otherwise "".
        screened: The rough log evidence of each candidate that it looked at.
        fault: Why its answer cannot be trusted whatever its fits say, or "".
    """

    fits: list[Fit]
    settings: dict[str, FitSettings]
    seed: int = 0
    _: KW_ONLY
    choice: str = ""
    screened: dict[str, float] = field(default_factory=dict)
    fault: str = ""

    @classmethod
    def of(cls, fiber: TracedFiber, fitted: FiberFits, judged: Trace | None = None) -> Self:
        """`judged` is the `judged_trace` of `fitted`, where that is known already."""
        request, selection = fitted.request, fitted.selection
        evidence = selection.log_evidence if selection else {}
        fault = ""
        if selection and selection.failure:
            fault = f"The choice of model failed. {selection.failure}"
        elif not fitted.is_complete:
            fault = "Its fits did not all finish. Run the same command again to complete them."
        return cls(
            **vars(replace(fiber, trace=judged or fitted.judged_trace)),
            fits=fitted.fits,
            settings=fitted.settings,
            seed=request.seed,
            choice=request.choice,
            screened={name: z for name, z in evidence.items() if name not in request.models},
            fault=fault,
        )

    @property
    def models(self) -> list[str]:
        return list(dict.fromkeys(fit.model for fit in self.fits))

    @cached_property
    def definitions(self) -> dict[str, Model]:
        """Each model by name, with its parameters, its priors and its fixed values."""
        return {name: settings.model_named(name) for name, settings in self.settings.items()}

    @cached_property
    def answer(self) -> Answer:
        """What its models say together, averaged by their evidence."""
        answer = answer_of(self.fits, self.fault)
        return answer._replace(verdict=self._given_trace(answer.verdict))

    def verdict_on(self, fit: Fit) -> Verdict:
        """Whether the numbers of one of its fits can be used."""
        return self._given_trace(verdict_of(fit, self.fits))

    def _given_trace(self, verdict: Verdict) -> Verdict:
        """A doubt of the trace comes first, since it may be why a fit is poor."""
        return "check the trace" if self.trace.open_doubts and verdict != "failed" else verdict

    @cached_property
    def what_ifs(self) -> list[WhatIf]:
        """Its answer's, computed once."""
        return self.answer.what_ifs

    @cached_property
    def free_parameters(self) -> dict[str, Parameter]:
        """Those of its answer that were not held at a value."""
        return {
            name: self.definitions[self.answer.models[name][0]].parameters[name]
            for name, estimate in self.answer.estimates.items()
            if estimate.decided_by != "fixed"
        }

    def track_sign(self, name: str) -> int:
        """What takes a parameter of its answer to the axes of its track's first frame."""
        model = self.answer.models[name][0]
        return -1 if self.is_mirrored and self.definitions[model].parameters[name].odd else 1

    @property
    def track_estimates(self) -> dict[str, Estimate]:
        """Its answer's estimates, with signs that mean the same all along its track."""
        return self._on_track(self.answer.estimates)

    @property
    def track_totals(self) -> dict[str, Estimate]:
        """The same for its totals."""
        return self._on_track(self.answer.totals)

    def _on_track(self, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
        return {n: own if self.track_sign(n) > 0 else own.negated() for n, own in estimates.items()}

    @property
    def is_composed(self) -> bool:
        """Whether all its models are composed filaments, so that it need not be a k-fiber."""
        return bool(self.settings) and all(m in own.filaments for m, own in self.settings.items())

    @property
    def ends(self) -> tuple[str, str]:
        """The words for its two ends."""
        return ("start", "end") if self.is_composed else ("pole", "kinetochore")

    @cached_property
    def shown_units(self) -> ShownUnits:
        return ShownUnits.of(self.trace, self.EI) if self.is_composed else ShownUnits()

    def fit(self, model: str | None = None, method: str = "nuts") -> Fit | None:
        """One method's fit of one model (by default the first), or None if it was not run."""
        model = model or next(iter(self.models), None)
        return next((f for f in self.fits if (f.model, f.method) == (model, method)), None)
