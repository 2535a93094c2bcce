"""Engaged PRC1 along each spindle, and the states that it is separated from."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from kfjax.prc1.binding import Binding
from kfjax.report.plots import style

_ROW = 2.3  # inches
_STATES = {
    "doubly_bound": (style.BLUE, "-"),
    "singly_bound": (style.ORANGE, "--"),
    "free": (style.GREY, ":"),
}


def plot_prc1(bindings: Sequence[Binding]) -> Figure:
    """One row for each spindle, with 90% bands."""
    figure = Figure(figsize=(style.WIDTH, _ROW * len(bindings) + 0.4))
    for row, binding in enumerate(reversed(bindings)):
        ratio, states = (
            style.add_axes(figure, x, _ROW * row + 0.5, 3.3, 1.45) for x in (0.8, 4.95)
        )
        table, x = binding.profile, binding.profile.position_um
        ratio.axhline(0.0, color=style.PALE)
        ratio.fill_between(x, table.lower, table.upper, color=style.BLUE, alpha=0.2, linewidth=0)
        ratio.plot(x, table.engaged_per_tubulin, color=style.BLUE)
        ratio.set_title(style.plain_label(binding.name, 70), loc="left", size=10, **style.LITERAL)
        for name, (colour, dash) in _STATES.items():
            band = table[f"{name}_lower"], table[f"{name}_upper"]
            states.fill_between(x, *band, color=colour, alpha=0.2, linewidth=0)
            states.plot(x, table[name], color=colour, linestyle=dash, label=name.replace("_", " "))
        for axes, label in ((ratio, "engaged PRC1\nper tubulin"), (states, "PRC1 (intensity)")):
            axes.set_xlabel("position along the spindle (µm)", size=style.SMALL)
            axes.set_ylabel(label, size=style.SMALL)
        ratio.set_xlim(states.get_xlim())
    style.add_legend(figure)
    return figure
