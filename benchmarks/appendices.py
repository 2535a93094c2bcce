"""The figures of the appendices and of PRC1 in docs/validation.md.

python -m benchmarks.appendices [SECTION...]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import kfjax
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings
from kfjax.inference.small_angle_fit import contribution_weights, fit_small_angle
from kfjax.mechanics import Rod, anchorage_sweep, integrate, pull, small_angle, stiffening_needed
from kfjax.prc1 import Spindle, binding_states, find_spindles, read_spindle
from kfjax.traces.measures import curvature_profile, shape_measures
from tests.oracles.reference import data_folder, paper_trace, paper_traces, published

NEEDLES_UM = (5.0, 6.0, 7.0, 8.0, 9.0)


def closed_form_error(F_x: float, M_p: float, M_k: float) -> float:
    """The largest gap to the integrator over the peak height, for a chord of 10 µm."""
    with jax.enable_x64(True):
        theta_0 = jax.grad(small_angle.deflection)(0.0, 10.0, F_x, M_p, M_k)
        curve = integrate(Rod(jnp.linspace(0.0, 10.0, 2001), F_x, (M_p - M_k) / 10.0, M_p), theta_0)
        closed = small_angle.deflection(curve.x, 10.0, F_x, M_p, M_k)
        return float(abs(curve.y - closed).max() / closed.max())


def closed_forms() -> pd.DataFrame:
    shares = np.array([-2.0, -1.0, 0.0, 0.25, 0.5, 0.75, 0.95])
    with jax.enable_x64(True):
        forces = shares * float(small_angle.buckling_force(10.0))
        moments, peaks = map(np.asarray, small_angle.trade_off(forces, 10.0, 1.0))
    errors = [
        1e6 * closed_form_error(f, 1e-3 * m, 0.0) for f, m in zip(forces, moments, strict=True)
    ]
    table = {"M_p / M_0": moments / moments[2], "peak / L": peaks / 10.0, "error ppm": errors}
    return pd.DataFrame(table, pd.Index(shares, name="F_x / buckling"))


def small_angle_table(signed: bool = False) -> pd.DataFrame:
    """The published native fits, with our small-angle fit beside each."""
    rows = published("native_fits")
    fits = [
        fit_small_angle(paper_trace(row.trace), row.free.split(), signed=signed)
        for row in rows.itertuples()
    ]
    ours = {name: [getattr(fit, name) for fit in fits] for name in ("rmse_um", "F_x", "M_p")}
    return rows.join(pd.DataFrame(ours).add_prefix("our_"))


def small_angle_fits() -> pd.DataFrame:
    rows = small_angle_table()
    minimal = rows[rows.free == "F_x M_p"]
    heights = [shape_measures(paper_trace(p).points_um)["peak_height_um"] for p in minimal.trace]
    weights = pd.DataFrame(map(contribution_weights, heights, minimal.F_x, minimal.M_p))
    for load in ("F_x", "M_p"):
        ratios = (minimal[f"our_{load}"] / minimal[load])[weights[load].to_numpy() > 0.5]
        spread = ratios.quantile([0.05, 0.5, 0.95]).round(2).tolist()
        print(f"{load} over the published exact fit's, {len(ratios)} of weight > 0.5: {spread}")
    rows["gap"] = (rows.our_rmse_um - rows.rmse_small_angle_um).abs()
    rows["our_signed_um"] = small_angle_table(signed=True).our_rmse_um
    means = rows.groupby("free")[
        ["our_rmse_um", "our_signed_um", "rmse_small_angle_um", "rmse_um"]
    ].mean()
    return means.assign(median_gap=rows.groupby("free").gap.median())


def point_fit_to_spread(width_um: float, **loads: float) -> dict[str, float]:
    fiber = pull(width_um=width_um, **loads)  # type: ignore[arg-type]
    assert fiber.converged
    trace = kfjax.Trace("spread", fiber.points_um[::2])
    fit = fit_trace(trace, "needle", "gradient", FitSettings(), seed=0)
    return {"miss_um": abs(fit.estimates["x_ext"].estimate - fiber.x_ext), "rmse_um": fit.rmse_um}


def spread_force() -> pd.DataFrame:
    cases: dict[str, dict[str, float]] = {
        "along y, near the middle": {"F_ext": 0.2, "needle_from_kinetochore_um": 3.7},
        "along y, off centre": {"F_ext": 0.2, "needle_from_kinetochore_um": 4.5},
        "normal, off centre": {"F_ext": 0.2, "needle_from_kinetochore_um": 4.5, "normal": True},
        "normal, taut": {"F_ext": 2, "needle_from_kinetochore_um": 5, "normal": True, "F_x": -1},
    }
    rows = {
        (name, width): point_fit_to_spread(width, **loads)
        for name, loads in cases.items()
        for width in (0.0, 0.5, 1.0, 1.5)
    }
    return pd.DataFrame(rows).T


def springs() -> pd.DataFrame:
    """The error against each published spring equilibrium, in percent."""
    errors = {}
    for row in published("spring_shapes").itertuples():
        fiber = pull(
            row.F_ext,
            row.x_ext_from_kinetochore_um,
            length_um=row.contour_um,
            k_anchor=row.k,
            sigma_anchor=row.sigma_um,
        )
        assert fiber.converged
        ratios = [fiber.spring_force / row.total_spring_force, fiber.curve.y.max() / row.y_max_um]
        errors[row.sigma_um, row.x_ext_from_kinetochore_um] = 100.0 * (np.array(ratios) - 1.0)
    return pd.DataFrame(errors, ["spring force %", "height %"]).T


def sweep() -> pd.DataFrame:
    sigmas = pd.Index(np.arange(1.0, 11.0), name="sigma")
    return pd.DataFrame(anchorage_sweep(list(sigmas), NEEDLES_UM), sigmas, NEEDLES_UM)


def stiffening() -> pd.DataFrame:
    ratios = {dip: [stiffening_needed(dip, needle) for needle in NEEDLES_UM] for dip in (1.5, 2.5)}
    return pd.DataFrame(ratios, NEEDLES_UM).T


def buckled_microtubules() -> pd.DataFrame:
    rows = published("kikumoto2006_table3")
    forces = [
        kfjax.simulate("native", {}, length_um=length, chord_um=chord).truth["F_x"]
        for length, chord in zip(rows.length_um, rows.deflection_length_um, strict=True)
    ]
    ours = rows.EI_without_arm_pN_um2 * forces
    error = 100.0 * (ours / rows.buckling_force_pN - 1.0)
    return pd.DataFrame({"published pN": rows.buckling_force_pN, "ours pN": ours, "error %": error})


def shapes() -> pd.DataFrame:
    tables = {
        group: pd.DataFrame(shape_measures(trace.points_um) for trace in paper_traces(group))
        for group in ("wild-type", "FCPT")
    }
    for group, table in tables.items():
        dips = (table[["pole_side_min_per_um", "kinetochore_side_min_per_um"]] < -0.1).sum()
        print(f"{group}, of {len(table)}, below -0.1 /µm: {dips.to_dict()}")
    wider = [curvature_profile(t.points_um, 1.0)[1].max() for t in paper_traces("wild-type")]
    print(f"wild-type median maximum with points 1 µm apart: {np.median(wider):.2f} /µm")
    ours = tables["wild-type"].filter(regex="curvature_max|kinetochore_side")
    theirs = pd.read_csv(data_folder() / "paper/dat/curvature_maxmin_positions_summary.csv")
    medians = {"our median": ours.median(), "authors' median": theirs.median().iloc[[0, 1, 3, 4]]}
    return pd.DataFrame({key: list(values) for key, values in medians.items()}, ours.columns)


def prc1() -> pd.DataFrame:
    homes = find_spindles(data_folder() / "paper/dat/PRC1_localization")
    summaries = {name: binding_states(read_spindle(h, 0.105)).summary for name, h in homes.items()}
    return pd.DataFrame(summaries)


def prc1_coverage(counts: tuple[int, ...] = (2, 3, 4, 8), repeats: int = 2000) -> pd.DataFrame:
    """The share of simulated spindles whose 90% interval holds the truth, by number of regions."""
    rng = np.random.default_rng(0)
    # The scatter among regions is about that of the paper's spindles.
    truth = {"free": 90.0, "singly_bound_per_tubulin": 0.3, "peak_engaged_per_tubulin": 0.4}

    def covers(count: int) -> list[bool]:
        tubulin = rng.normal(1800.0, 300.0, count)
        regions = [rng.normal(mean, 12.0, count) for mean in (3500.0, 3500.0, 3590.0)]
        polar = 3590.0 + rng.normal(0.3, 0.06, count) * tubulin
        arrays = [
            *np.array([[0.0], [3590.0 + 0.7 * 1000.0], [4500.0]]),
            *regions,
            polar,
            3500.0 + tubulin,
        ]
        found = binding_states(Spindle("", *arrays)).summary
        return [found[f"{k}_lower"] < value < found[f"{k}_upper"] for k, value in truth.items()]

    shares = {count: np.mean([covers(count) for _ in range(repeats)], axis=0) for count in counts}
    return pd.DataFrame(shares, list(truth))


SECTIONS = (
    closed_forms,
    small_angle_fits,
    spread_force,
    springs,
    sweep,
    stiffening,
    buckled_microtubules,
    shapes,
    prc1,
    prc1_coverage,
)

if __name__ == "__main__":
    by_name = {section.__name__: section for section in SECTIONS}
    if not set(sys.argv[1:]) <= set(by_name):
        sys.exit(f"The sections are: {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        print(f"\n{name}", flush=True)
        print(by_name[name]().round(4).to_string(), flush=True)
