"""What a user can choose about a fit. No JAX is imported."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from kfjax.inference.assumptions.priors import AssumptionSettings
from kfjax.models.choices import get_model
from kfjax.models.filament import MODEL_NAME, PRESETS, Filament
from kfjax.models.model import Layout, Model
from kfjax.models.priors import Prior
from kfjax.models.profiles import PositiveProfile, Profile, table_of
from kfjax.models.quantities import Quantity, factor_to_plain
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


def candidates(choice: str, trace: Trace) -> tuple[str, ...]:
    """A fiber whose needle is marked is known to be pulled."""
    return CANDIDATES[choice if trace.needle_um is None else "pulled"]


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
    EI_profile: PositiveProfile | None = None  # multiples of EI, from the pole on
    rest_curvature: Profile | None = None  # µm⁻¹, positive as on the arch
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
        stated = {"stiffness": self.EI_profile, "rest_curvature": self.rest_curvature}
        profiles = {key: table_of(own) for key, own in stated.items() if own is not None}
        model, plain = self.filaments.get(name, name), self.fit_settings()
        return get_model(model, plain.fix, plain.priors, self.needle_width, profiles)

    def fit_settings(self) -> "FitSettings":
        """With plain numbers, and without the keys that a config adds."""
        return self

    def only_for(self, name: str) -> "FitSettings":
        """With just the filament, the fixed values and the priors that a model has a use for."""
        filament = self.filaments.get(name) or PRESETS[name].filament
        accepts = Layout(tuple(filament.loads), (), ()).accepts
        own = {
            "filaments": {key: value for key, value in self.filaments.items() if key == name},
            "fix": {key: value for key, value in self.fix.items() if accepts(key)},
            "priors": {key: prior for key, prior in self.priors.items() if accepts(key)},
        }
        return self.model_copy(update=own).fit_settings()

    def for_candidate(self, name: str, trace: Trace) -> "FitSettings":
        """The settings of a model that `auto` or `pulled` chooses.

        A model on its own has no rival to show that a residual is a missing load. Among rivals the
        evidence shows that, so the check of the fit can allow for a rougher tracing.
        """
        own, noise = self.only_for(name), self.noise
        priors = ({"M_p": _past_zero(trace, own)} if name == "native" else {}) | own.priors
        rough = {"largest_error_um": noise.largest_error_um or _ROUGH_ERROR_UM}
        return own.model_copy(update={"priors": priors, "noise": noise.model_copy(update=rough)})


class StatedSettings(FitSettings):
    """Settings as a user writes them: a fixed value or a prior may have a unit, such as pN."""

    fix: dict[str, float | str] = {}  # type: ignore[assignment]
    EI: float | None = Field(default=None, gt=0)  # pN·µm²

    @field_validator("fix")
    @classmethod
    def _check_units(cls, fix: dict[str, float | str]) -> dict[str, float | str]:
        return {name: own if (q := Quantity.of(own)).unit else q.value for name, own in fix.items()}

    def fit_settings(self) -> FitSettings:
        """Without the keys that a config adds, and with loads over EI."""
        units = {"slack": ""}
        presets = [preset.filament for preset in PRESETS.values()]
        for filament in (*presets, *self.filaments.values()):
            parameters = Layout(tuple(filament.loads), (), ()).parameters
            units |= {name: parameter.unit for name, parameter in parameters.items()}

        def factor(name: str, unit: str) -> float:  # a model refuses a name that is unknown
            return factor_to_plain(name, unit, units.get(name, unit), self.EI)

        fix = {name: Quantity.of(given) for name, given in self.fix.items()}
        settings = {key: getattr(self, key) for key in FitSettings.model_fields}
        settings["fix"] = {name: own.value * factor(name, own.unit) for name, own in fix.items()}
        settings["priors"] = {n: p.plain(factor(n, p.unit or "")) for n, p in self.priors.items()}
        return FitSettings(**settings)


def _past_zero(trace: Trace, settings: FitSettings) -> Prior:
    """The native pole moment's prior, reaching below zero so that an interval can hold zero.

    It ends at half the arch's mean curvature. Four times that would snap the arch through.
    """
    x, y = FiberAxes.of(trace).to_fiber(trace.points_um).T
    model = settings.model_named("native")
    default = model.defaults(model.prior_landmarks(trace))["M_p"]
    lower = default.bounds[0] - 4.0 * float(y.max() / x.max() ** 2)
    return default.model_copy(update={"lower": round(lower, 4)})
