"""What a user can choose about a fit. No JAX is imported."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from kfjax.models.priors import Prior

Method = Literal["gradient", "walkers", "nuts"]
METHODS: tuple[Method, ...] = ("gradient", "walkers", "nuts")


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class GradientSettings(_Section):
    """The multi-start least-squares fit."""

    starts: int = Field(default=4, ge=1, le=256)


class WalkerSettings(_Section):
    """The stochastic search. It ends after `steps`, or after `patience` steps without gain."""

    walkers: int = Field(default=64, ge=12, le=4096)
    steps: int = Field(default=20_000, ge=1)
    patience: int = Field(default=300, ge=0)  # 0 runs every step


class NutsSettings(_Section):
    """The posterior sampler. `warmup` and `draws` are per chain; None suits them to the model."""

    chains: int = Field(default=4, ge=2, le=64)
    warmup: int | None = Field(default=None, ge=20)
    draws: int | None = Field(default=None, ge=20)
    target_accept: float = Field(default=0.9, gt=0.5, lt=1.0)
    retries: int = Field(default=3, ge=0, le=5)

    def lengths(self, free_numbers: int) -> tuple[int, int]:
        """The warm-up and draws. With few free numbers, draws are nearly independent."""
        warmup, draws = (60, 500) if free_numbers <= 4 else (150, 1000)
        return self.warmup or warmup, self.draws or draws


class NoiseSettings(_Section):
    """The error of a trace. Lengths are in µm."""

    model: Literal["auto", "correlated"] = "auto"  # auto: the clicks where they are known
    tracing_error_um: float = Field(default=0.03, ge=0.001, le=1.0)
    correlation_length_um: float = Field(default=1.0, gt=0)
    misfit_scale_um: float = Field(default=0.015, ge=0.001, le=1.0)


class FitSettings(_Section):
    """Everything, besides the trace and the seed, that decides a fit."""

    fix: dict[str, float] = {}
    priors: dict[str, Prior] = {}
    noise: NoiseSettings = NoiseSettings()
    gradient: GradientSettings = GradientSettings()
    walkers: WalkerSettings = WalkerSettings()
    nuts: NutsSettings = NutsSettings()
