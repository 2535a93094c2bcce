"""What a user can choose about a fit. No JAX is imported."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from kfjax.inference.assumptions.priors import AssumptionSettings
from kfjax.models.conventions import NATIVE
from kfjax.models.filament import MODEL_NAME, PRESETS, Filament
from kfjax.models.model import Layout, Model, get_model
from kfjax.models.priors import Prior
from kfjax.traces.axes import FiberAxes
from kfjax.traces.trace import Trace

Method = Literal["gradient", "walkers", "shooting", "nuts"]
METHODS: tuple[Method, ...] = ("gradient", "walkers", "shooting", "nuts")
DEFAULT_METHODS: tuple[Method, ...] = ("gradient", "walkers", "nuts")
Step = Method | Literal["screening"]

# The models that each choice averages. docs/validation.md gives the measurements behind them.
CANDIDATES = {
    "auto": ("native", "needle", "needle-crosslink"),
    "pulled": ("needle", "needle-crosslink"),
}
_ROUGH_ERROR_UM = 0.08


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class GradientSettings(_Section):
    """The multi-start least-squares fit."""

    starts: int = Field(default=4, ge=1, le=256)


class WalkerSettings(_Section):
    """The annealed search. It ends after `steps`, or after `patience` steps without gain."""

    walkers: int = Field(default=64, ge=12, le=4096)
    steps: int = Field(default=20_000, ge=1)
    patience: int = Field(default=300, ge=0)  # 0 runs every step


class ShootingSettings(_Section):
    """The paper's search: `walkers` take `steps`, then the best `finalists` take `final_steps`."""

    walkers: int = Field(default=80, ge=4, le=4096, multiple_of=2)
    steps: int = Field(default=5_000, ge=1)
    finalists: int = Field(default=12, ge=4, le=4096, multiple_of=2)
    final_steps: int = Field(default=100_000, ge=0)
    straighten: bool = True  # whether the moves follow the curve of the error's valley


class NutsSettings(_Section):
    """The posterior's sampler. `warmup` and `draws` are per chain; None suits them to the model."""

    # Independence Metropolis with an occasional NUTS transition, or NumPyro's NUTS alone.
    sampler: Literal["metropolis", "numpyro"] = "metropolis"
    chains: int = Field(default=4, ge=2, le=64)
    warmup: int | None = Field(default=None, ge=20)
    draws: int | None = Field(default=None, ge=20)
    target_accept: float = Field(default=0.93, gt=0.5, lt=1.0)
    retries: int = Field(default=3, ge=0, le=5)

    def lengths(self, free_parameters: int) -> tuple[int, int]:
        """The warm-up and draws. With few free parameters, draws are nearly independent."""
        warmup, draws = (30, 500) if free_parameters <= 4 else (75, 1000)
        if self.sampler == "numpyro":  # its warm-up must also find a mass matrix
            warmup, draws = 500, 1000
        return self.warmup or warmup, self.draws or draws


class NoiseSettings(_Section):
    """The error of a trace. Lengths are in µm, and None suits one to the model and the trace."""

    model: Literal["auto", "correlated"] = "auto"  # auto: the clicks where they are known
    tracing_error_um: float | None = Field(default=None, ge=0.001)
    largest_error_um: float | None = Field(default=None, ge=0.001)  # for the check of the fit
    correlation_length_um: float | None = Field(default=None, gt=0)
    misfit_scale_um: float | None = Field(default=None, ge=0.001)


class FitSettings(_Section):
    """Everything, besides the trace and the seed, that decides a fit."""

    filaments: dict[Annotated[str, Field(pattern=MODEL_NAME)], Filament] = {}
    fix: dict[str, float] = {}
    priors: dict[str, Prior] = {}
    needle_width: float = Field(default=0.0, ge=0, le=5)  # µm of fiber that the needle presses on
    noise: NoiseSettings = NoiseSettings()
    gradient: GradientSettings = GradientSettings()
    walkers: WalkerSettings = WalkerSettings()
    shooting: ShootingSettings = ShootingSettings()
    nuts: NutsSettings = NutsSettings()
    assumptions: AssumptionSettings = AssumptionSettings()

    @field_validator("filaments")
    @classmethod
    def _name_filaments(cls, filaments: dict[str, Filament]) -> dict[str, Filament]:
        names = [name.lower() for name in (*filaments, *PRESETS, *CANDIDATES)]
        if taken := [name for name in filaments if names.count(name.lower()) > 1]:
            raise ValueError(f"the name {taken[0]} is taken. Give the filament another")
        return {name: own.model_copy(update={"name": name}) for name, own in filaments.items()}

    def model_named(self, name: str) -> Model:
        """A preset or one of the `filaments`, with the fixed values and the priors applied."""
        return get_model(self.filaments.get(name, name), self.fix, self.priors, self.needle_width)

    def fit_settings(self) -> "FitSettings":
        """Without the keys that a config adds."""
        return FitSettings(**{key: getattr(self, key) for key in FitSettings.model_fields})

    def only_for(self, name: str) -> "FitSettings":
        """With just the filament, the fixed values and the priors that a model has a use for."""
        filament = self.filaments.get(name) or PRESETS[name].filament
        accepts = Layout(tuple(filament.loads), (), ()).accepts
        own = {
            "filaments": {key: value for key, value in self.filaments.items() if key == name},
            "fix": {key: value for key, value in self.fix.items() if accepts(key)},
            "priors": {key: prior for key, prior in self.priors.items() if accepts(key)},
        }
        return self.fit_settings().model_copy(update=own)

    def for_candidate(self, name: str, trace: Trace) -> "FitSettings":
        """The settings of a model that `auto` or `pulled` chooses.

        A model on its own has no rival to show that a residual is a missing load. Among rivals the
        evidence shows that, so the check of the fit can allow for a rougher tracing.
        """
        own, noise = self.only_for(name), self.noise
        priors = ({"M_p": _past_zero(trace)} if name == "native" else {}) | own.priors
        rough = {"largest_error_um": noise.largest_error_um or _ROUGH_ERROR_UM}
        return own.model_copy(update={"priors": priors, "noise": noise.model_copy(update=rough)})


def _past_zero(trace: Trace) -> Prior:
    """The native pole moment's prior, reaching below zero so that an interval can hold zero.

    It ends at half the arch's mean curvature. Four times that would snap the arch through.
    """
    x, y = FiberAxes.of(trace).to_fiber(trace.points_um).T
    lower = -4.0 * float(y.max() / x.max() ** 2)
    return NATIVE.end_priors["M_p"].model_copy(update={"lower": round(lower, 4)})
