"""The continuous elastica by SciPy's boundary-value solver, sharing no code with kfjax."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_bvp

_EDGE_UM = 0.03  # the springs set in smoothly over this length, for the solver's sake


class Continuum(NamedTuple):
    """Every parameter by name, and 600 or so points of the curve (µm) with their angles (rad)."""

    truth: dict[str, float]
    curve: np.ndarray
    angles: np.ndarray


def pinned_rod(
    chord: float,
    length: float,
    M_p: float = 0.0,
    M_k: float = 0.0,
    F_ext: float = 0.0,
    s_ext: float | None = None,
    F_c: float = 0.0,
    lambda_c: float | None = None,
    continuation: float | None = None,
    k_anchor: float = 0.0,
    sigma_anchor: float = 0.0,
    F_k: float | None = None,
    F_jy: float = 0.0,
    stiffness: Callable[[np.ndarray], np.ndarray] = np.ones_like,
    rest_curvature: Callable[[np.ndarray], np.ndarray] = np.zeros_like,
    needle_width: float = 0.0,
) -> Continuum | None:
    """Raise the loads step by step on a buckled arch. None if no arch carries them.

    With `continuation`, F_c is tied to the end's angle as the prior of `needle-crosslink` has it.
    With `F_k`, a junction lies three quarters of the way along. The `stiffness`, as a multiple of
    EI, and the `rest_curvature` (1/µm) are functions of the arc length.
    """
    s_needle = (0.5 if F_k is None else 0.75) * length if s_ext is None else s_ext
    s_link = 0.5 * (s_needle + length) if lambda_c is None else length - lambda_c
    breaks = np.array([0.0, s_needle, s_link, length])
    spans = np.diff(breaks)[:, None]
    mesh = np.linspace(0.0, 1.0, 25)
    arcs, slope = breaks[:-1, None] + spans * mesh, 2.0 * np.sqrt(1.0 - chord / length)
    phase = np.pi * arcs / length
    height, bend = slope * length / np.pi * np.sin(phase), slope * np.pi / length * np.sin(phase)
    # Rows: x, y, theta, M and the springs' pull so far, each on the three stretches. Unknowns: the
    # pole force, and the angles at the needle and at the end.
    state = np.concatenate([arcs * chord / length, height, slope * np.cos(phase), bend, 0 * bend])
    unknowns = np.array([(np.pi / length) ** 2, 0.0, *state[6:9:2, -1]])

    def crosslink(end_angle: float) -> float:
        if continuation is None:
            return F_c
        lever = spans[1, 0] * spans[2, 0] / (length - s_needle)
        return continuation * (F_ext + (np.pi / length) ** 2) / lever * np.exp(-end_angle / 0.4)

    def attempt(share: float, tolerance: float) -> object:
        def slopes(places: np.ndarray, state: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
            theta, moment = state[6:9], state[9:12]
            needle = share * F_ext * np.array([-np.sin(unknowns[2]), np.cos(unknowns[2])])
            if F_k is not None:
                needle = share * np.array([-unknowns[0] - F_k, F_jy])
            link = [0.0, -(share**2) * crosslink(unknowns[3])]
            f_x, f_y = np.cumsum([unknowns[:2], needle, link], axis=0).T[..., None]
            s = breaks[:-1, None] + spans * places
            if needle_width:  # the share of the needle's force that is passed, less a point's
                ahead = np.clip((s - s_needle) / needle_width + 0.5, 0, 1) - [[0], [1], [1]]
                f_x, f_y = f_x + ahead * needle[0], f_y + ahead * needle[1]
            curvature = moment / stiffness(s) ** share + share * rest_curvature(s)
            shear = f_x * np.sin(theta) - (f_y + state[12:]) * np.cos(theta)
            anchored = 0.5 + 0.5 * np.tanh((state[:3] - chord + sigma_anchor) / _EDGE_UM)
            pull = -(share**2) * k_anchor * anchored * state[3:6] * np.abs(np.cos(theta))
            return np.concatenate(
                [spans * v for v in (np.cos(theta), np.sin(theta), -curvature, shear, pull)]
            )

        def ends(first: np.ndarray, last: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
            first, last = first.reshape(5, 3), last.reshape(5, 3)
            pins = [first[0, 0], first[1, 0], first[4, 0], last[0, 2] - chord, last[1, 2]]
            moments = [first[3, 0] - share * M_p, last[3, 2] - share * M_k]
            joins = (last[:, :2] - first[:, 1:]).ravel()
            return np.concatenate([pins, moments, joins, last[2, ::2] - unknowns[2:]])

        with np.errstate(all="ignore"):
            return solve_bvp(slopes, ends, mesh, state, unknowns, tol=tolerance, max_nodes=400)

    reached, stride = 0.0, 0.05
    while reached < 1.0:
        share = min(reached + stride, 1.0)
        found = attempt(
            share, (1e-4 if k_anchor or needle_width else 1e-6) if share == 1.0 else 1e-2
        )
        if found.success and np.abs(found.sol(mesh)[6:9] - state[6:9]).max() < 0.6:
            reached, stride, state, unknowns = share, 2.0 * stride, found.sol(mesh), found.p
        elif (stride := 0.3 * stride) < 1e-3:
            return None
    x, y, theta, _, pulled = found.sol(np.linspace(0.0, 1.0, 201)).reshape(5, 3, -1)
    truth = {"F_x": unknowns[0], "F_y": unknowns[1], "M_p": M_p, "M_k": M_k, "theta_0": theta[0, 0]}
    if s_ext is not None:
        truth |= {"F_ext": F_ext, "s_ext": s_ext, "x_ext": x[0, -1], "needle_angle": unknowns[2]}
    if lambda_c is not None:
        truth |= {"F_c": crosslink(unknowns[3]), "lambda_c": lambda_c}
    if k_anchor:
        truth |= {"k_anchor": k_anchor, "sigma_anchor": sigma_anchor}
    if F_k is not None:
        truth |= {"F_k": F_k, "F_jx": -unknowns[0] - F_k, "F_jy": F_jy}
    needle = F_ext * np.array([-np.sin(unknowns[2]), np.cos(unknowns[2])])
    if F_k is not None:
        needle = np.array([truth["F_jx"], F_jy])
    last = -(unknowns[:2] + needle + [0.0, pulled[-1, -1] - crosslink(unknowns[3])])
    leaving, arriving = (np.array([np.cos(a), np.sin(a)]) for a in (theta[0, 0], theta[-1, -1]))
    truth |= {"F_kx": last[0], "F_ky": last[1]}
    truth |= {"T_p": -unknowns[:2] @ leaving, "T_k": last @ arriving}
    x, y, theta = (np.append(v[:, :-1], v[-1, -1]) for v in (x, y, theta))
    return Continuum(truth, np.column_stack([x, y]), theta)
