"""All that sets the paper's models apart from a filament that a user composes, as data."""

from dataclasses import dataclass, field, replace

from kfjax.models.loads import MOMENT_BOUND
from kfjax.models.priors import Prior


@dataclass(frozen=True)
class Conventions:
    """How a model is named, scaled and parameterised. The defaults suit a composed filament.

    Attributes:
        scales_with_chord: Whether default priors and bounds go by the trace's chord, or are in µm.
        is_arch: Whether the shape is one arch toward +y, so that buckling modes guess it.
        segments: The size of the grid, unless its nodes follow the loads.
        main: Parameters that are reported first, besides those that always are.
        clamp_moments: Moments that a fit varies at a clamp, in place of its angle.
        solves_for: For each result of the equilibrium that can be fixed, the parameters that may
            be solved for in its place. The first that is free is taken.
        solves_for_sizes: Whether the loads' sizes come after those.
        end_priors: Of the slack and the end loads. Left empty, they go by the trace.
    """

    subject: str = "filament"
    ends: tuple[str, str] = ("start", "end")
    scales_with_chord: bool = True
    is_arch: bool = False
    segments: int = 96
    main: tuple[str, ...] = ("F_y",)
    clamp_moments: tuple[str, ...] = ()
    solves_for: tuple[tuple[str, tuple[str, ...]], ...] = (
        ("F_y", ("theta_k", "M_k", "theta_0", "M_p", "slack", "F_x")),
        ("theta_0", ("M_p", "slack", "F_x")),
        ("F_jx", ("F_k",)),
    )
    solves_for_sizes: bool = True
    end_priors: dict[str, Prior] = field(default_factory=dict, compare=False, repr=False)


def _end_priors(slack: float, moment: float, least_moment: float) -> dict[str, Prior]:
    prior = Prior(family="normal", scale=moment, lower=least_moment, upper=MOMENT_BOUND)
    return {"slack": Prior(family="exponential", scale=slack, upper=3), "M_p": prior, "M_k": prior}


COMPOSED = Conventions()
NATIVE = Conventions(
    subject="k-fiber",
    ends=("pole", "kinetochore"),
    scales_with_chord=False,
    is_arch=True,
    segments=32,
    main=("T_k",),
    clamp_moments=("M_p", "M_k"),
    solves_for=(
        ("F_x", ("F_ext", "M_p", "M_k", "slack")),
        ("F_y", ("M_k", "F_ext", "M_p", "slack")),
        ("theta_0", ("M_p", "slack")),
        ("F_jx", ("F_k",)),
    ),
    solves_for_sizes=False,
    end_priors=_end_priors(slack=0.05, moment=0.3, least_moment=0.0),  # as in the paper's fits
)
PULLED = replace(NATIVE, end_priors=_end_priors(slack=0.3, moment=0.5, least_moment=-MOMENT_BOUND))
