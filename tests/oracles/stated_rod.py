"""A tapered rod that is curved at rest, by SciPy's boundary-value solver. No code of kfjax."""

import numpy as np
from scipy.integrate import solve_bvp


def stated_rod(chord, length, M_p, F_ext=0.0, s_ext=None, stiffness=(1, 1), rest=(0, 0)):
    """The truth by name, the curve, and the needle's contact and normal.

    `stiffness` and `rest` are values at even steps from the pole, and the far end is pinned.
    """
    s_ext = s_ext or 0.5 * length
    starts, spans = np.array([[0.0], [s_ext]]), np.array([[s_ext], [length - s_ext]])
    mesh, slope = np.linspace(0.0, 1.0, 30), 2.0 * np.sqrt(1.0 - chord / length)
    arcs = starts + spans * mesh
    cos, sin = np.cos(np.pi * arcs / length), np.sin(np.pi * arcs / length)
    height, bend = slope * length / np.pi * sin, slope * np.pi / length * sin
    state = np.concatenate([arcs * chord / length, height, slope * cos, bend])
    unknowns = np.array([(np.pi / length) ** 2, 0.0, 0.0])  # the pole force, the needle's angle

    def forces(unknowns):
        needle = share * F_ext * np.array([-np.sin(unknowns[2]), np.cos(unknowns[2])])
        return np.cumsum([unknowns[:2], needle], axis=0)

    def slopes(t, state, unknowns):
        places = (starts + spans * t) / length
        B, bent = (np.interp(places, np.linspace(0, 1, len(v)), v) for v in (stiffness, rest))
        theta, (f_x, f_y) = state[4:6], forces(unknowns).T[..., None]
        shear = f_x * np.sin(theta) - f_y * np.cos(theta)
        rows = np.cos(theta), np.sin(theta), -state[6:] / B - share * bent, shear
        return np.concatenate([spans * row for row in rows])

    def ends(first, last, unknowns):
        pins = first[0], first[2], last[1] - chord, last[3], first[6] - share * M_p, last[7]
        return np.array([*pins, *(last[::2] - first[1::2]), last[4] - unknowns[2]])

    for share in np.linspace(0.0, 1.0, 12) ** 2:
        found = solve_bvp(slopes, ends, mesh, state, unknowns, tol=1e-5 if share == 1 else 1e-2)
        assert found.success
        state, unknowns = found.sol(mesh), found.p
    x, y, theta, _ = found.sol(np.linspace(0.0, 1.0, 101)).reshape(4, 2, -1)
    pole, kinetochore = forces(unknowns) * [[1], [-1]]
    truth = {"F_x": pole[0], "F_y": pole[1], "M_p": M_p}
    truth |= {"F_kx": kinetochore[0], "F_ky": kinetochore[1]}
    truth["T_p"] = -pole @ [np.cos(theta[0, 0]), np.sin(theta[0, 0])]
    truth["T_k"] = kinetochore @ [np.cos(theta[1, -1]), np.sin(theta[1, -1])]
    if F_ext:
        truth |= {"F_ext": F_ext, "s_ext": s_ext, "x_ext": x[0, -1]}
    curve = np.column_stack([np.append(v[0, :-1], v[1]) for v in (x, y)])
    return truth, curve, curve[100], np.array([-np.sin(unknowns[2]), np.cos(unknowns[2])])
