"""Coverage and width of the ratios between a movie's frames, by how much of the misfit lasts.

SciPy solves each frame of a pull that rises, relaxes and is let go. Smooth waves of 0.02 µm are
added, of which a share is the same in all frames. The centre lines are made directly, with the
scatter of real cross-sections. Fits are kept in `--out`, so a stopped run goes on.

With `--from-zero` the needle barely touches in the first frame, which is the reference, and in the
last. Such a movie has one share and, for an even seed, no crosslink.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import kfjax
from kfjax.inference.fit_fiber import fit_with_jax
from kfjax.movies.changes import change_rows
from kfjax.movies.fitted import fitted_tracks
from kfjax.study.batch import run_plan
from kfjax.study.config import read_config
from kfjax.study.plan import make_plan
from kfjax.traces.trace import CentreLine, Plane
from tests.oracles.continuum import Continuum, pinned_rod

SHARES = (0.0, 0.5, 1.0)
SCHEDULE = (0.45, 0.7, 1.0, 0.95, 0.85, 0.8, 0.75, 0.35)  # of the peak force
PIXEL_UM, SCATTER_UM, WAVES_UM, MARK_UM = 0.105, 0.026, 0.02, 0.1
END_ERRORS_UM = np.array([[0.06, 0.043], [0.11, 0.043]])  # along and across, at each end
CONFIG = {
    "methods": ["nuts"],
    "nuts": {"warmup": 30, "draws": 500},
    "assumptions": {"enabled": False},  # only the shapes' intervals are scored
}
LOADS = ("F_ext", "F_c", "F_x", "M_p")


def true_pull(seed: int) -> list[Continuum]:
    """A fiber of about 10 µm that grows by 1 µm."""
    rng = np.random.default_rng(seed)
    while True:
        chord, peak, link = rng.uniform(7.5, 9.0), rng.uniform(1.0, 3.0), rng.uniform(0.25, 0.6)
        slack, place = rng.uniform(0.12, 0.25), rng.uniform(0.45, 0.6)
        M_p, lambda_c, frames = rng.uniform(-0.2, 0.4), rng.uniform(1.0, 2.0), []
        for share, growth in zip(SCHEDULE, np.linspace(0.0, 1.0, len(SCHEDULE)), strict=True):
            length, F_ext = chord * (1.0 + slack) + growth, peak * share
            loads = {"F_ext": F_ext, "s_ext": place * length, "F_c": link * F_ext}
            frames.append(pinned_rod(chord + 0.6 * growth, length, M_p, lambda_c=lambda_c, **loads))
            if frames[-1] is None or frames[-1].truth["F_x"] > 0:  # the needle keeps it taut
                break
        else:
            return frames


def pull_from_zero(seed: int) -> list[Continuum]:
    """The first and the last force are 0.4 to 20% of the peak. The slack grows with the force."""
    rng = np.random.default_rng([seed, 3])
    while True:
        length, peak, place = rng.uniform(8.5, 11.0), rng.uniform(0.6, 3.0), rng.uniform(0.45, 0.6)
        rest, slack, M_p = rng.uniform(0.02, 0.05), rng.uniform(0.1, 0.2), rng.uniform(0.0, 0.2)
        link, lambda_c = rng.uniform(0.25, 0.6) if seed % 2 else 0.0, rng.uniform(1.0, 2.0)
        first, last = np.exp(rng.uniform(np.log(0.004), np.log(0.2), 2))
        frames = []
        for share in (first, first + 0.1, 0.4, 0.7, 1.0, 0.95, 0.9, last):
            chord, F_ext = length / (1.0 + rest + slack * share), peak * share
            loads = {"F_ext": F_ext, "s_ext": place * length, "F_c": link * F_ext}
            frames.append(pinned_rod(chord, length, M_p, lambda_c=lambda_c, **loads))
            if frames[-1] is None:
                break
        else:
            return frames


def traces_of(frames: list, share: float, rng: np.random.Generator) -> list[kfjax.Trace]:
    width = rng.uniform(0.3, 0.8) / PIXEL_UM

    def waves() -> np.ndarray:
        smooth = gaussian_filter1d(rng.standard_normal(300), width)[60:-60]
        return WAVES_UM * smooth * np.sqrt(2.0 * np.sqrt(np.pi) * width)

    def left_of(line: np.ndarray) -> np.ndarray:
        dx, dy = np.gradient(line, axis=0).T
        return np.column_stack([-dy, dx]) / np.hypot(dx, dy)[:, None]

    lasting, traces = waves(), []
    for number, frame in enumerate(frames, start=1):
        arcs = np.append(0.0, np.cumsum(np.hypot(*np.diff(frame.curve, axis=0).T)))
        even = np.linspace(0.0, arcs[-1], round(arcs[-1] / PIXEL_UM))
        line = np.column_stack([np.interp(even, arcs, axis) for axis in frame.curve.T])
        misfit = np.sqrt(share) * lasting + np.sqrt(1.0 - share) * waves()
        line = line + misfit[: len(line), None] * left_of(line)
        left, points = left_of(line), line[np.linspace(0, len(line) - 1, 30).astype(int)]
        for end, (along, across) in zip((0, -1), rng.normal(0.0, END_ERRORS_UM), strict=True):
            points[end] += across * left[end] + along * left[end, ::-1] * (1, -1)
        errors = np.full(len(line), SCATTER_UM)
        measured = CentreLine(
            line, errors / 3, rng.normal(0.0, errors), errors, 0 * errors, ("",) * len(line), 0.2
        )
        plane = Plane(frame=number)
        traces.append(
            kfjax.Trace(f"t{number}", points, plane=plane, track="a", centre_line=measured)
        )
    return traces


def marked(trace: kfjax.Trace, frame: Continuum, rng: np.random.Generator) -> kfjax.Trace:
    """A weak needle need not be at the fiber's peak, so its place is given."""
    x = frame.truth["x_ext"]
    contact = np.array([x, np.interp(x, *frame.curve.T)])
    return replace(trace, needle_um=contact + rng.normal(0.0, MARK_UM, 2))


def shares_of(seed: int, from_zero: bool) -> tuple[float, ...]:
    return (SHARES[seed % 3],) if from_zero else SHARES


def fit_movie(seed: int, out: Path, from_zero: bool) -> None:
    frames = pull_from_zero(seed) if from_zero else true_pull(seed)
    model = "needle" if from_zero and seed % 2 == 0 else "needle-crosslink"
    for share in shares_of(seed, from_zero):
        rng = np.random.default_rng([seed, round(2 * share)])
        traces = traces_of(frames, share, rng)
        if from_zero:
            traces = [marked(t, frame, rng) for t, frame in zip(traces, frames, strict=True)]
        plan = make_plan(traces, read_config(CONFIG | {"models": [model]}), Path())
        fibers = [replace(f, trace=t) for f, t in zip(plan.fibers, traces, strict=True)]
        run_plan(replace(plan, fibers=fibers), out / f"{seed}-{share}", fit_with_jax, workers=1)
    pd.DataFrame([frame.truth for frame in frames]).to_csv(out / f"{seed}.csv")


def scored(seed: int, share: float, out: Path) -> list[dict]:
    """Each load's change from the first frame, from the fifth, and from frames fitted alone."""
    results, truth = kfjax.load(out / f"{seed}-{share}"), pd.read_csv(out / f"{seed}.csv")
    (track,), rng, rows = fitted_tracks(results).values(), np.random.default_rng(0), []
    own = {fiber.trace.plane.frame: fiber.answer for fiber in results.brief()}
    for load in (load for load in LOADS if load in track.loads):
        for against, reference in (("first", track.reference(load)), ("fifth", track.frames[4])):
            for row in change_rows(track, load, reference):
                if row["verdict"] != "ok" or reference.verdict != "ok":
                    continue
                pair = [row["frame"], reference.number]
                change = np.divide if row["kind"] == "ratio" else np.subtract
                true = change(*truth[load][np.subtract(pair, 1)])
                draws = change(*(rng.permutation(own[number].draws(load)) for number in pair))
                lower, upper = np.quantile(draws, (0.05, 0.95))
                found = {"parameter": load, "against": against, "share": share, "movie": seed}
                found |= {"covered": row["lower"] <= true <= row["upper"]}
                found |= {"width": change(row["upper"], row["lower"])}
                found |= {"alone_covered": lower <= true <= upper}
                found |= {"alone_width": change(upper, lower), "decided_by": row["decided_by"]}
                rows.append(found | {"inferred": track.lasting_share.estimate})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--first", type=int, default=300, help="seed; lower ones tuned the method")
    parser.add_argument("--movies", type=int, default=20)
    parser.add_argument("--from-zero", action="store_true")
    parser.add_argument("--seconds", type=float, help="fit for about so long, and score nothing")
    given, started = parser.parse_args(), time.monotonic()
    seeds = range(given.first, given.first + given.movies)
    for seed in (seed for seed in seeds if not (given.out / f"{seed}.csv").exists()):
        fit_movie(seed, given.out, given.from_zero)
        if given.seconds and time.monotonic() - started > given.seconds:
            break
    if given.seconds:
        return
    movies = [(seed, share) for seed in seeds for share in shares_of(seed, given.from_zero)]
    with np.errstate(divide="ignore"):  # a bound's lower end is 0
        table = pd.DataFrame([row for movie in movies for row in scored(*movie, given.out)])
    table.to_csv(given.out / "changes.csv", index=False)
    table["kind"] = table["decided_by"].replace(["data", "data and prior"], "interval")
    summary = table.groupby(["parameter", "against", "kind" if given.from_zero else "share"]).agg(
        rows=("covered", "size"),
        bounded=("kind", lambda kinds: (kinds != "interval").sum()),
        coverage=("covered", "mean"),
        width=("width", "median"),
        alone_coverage=("alone_covered", "mean"),
        alone_width=("alone_width", "median"),
        inferred_share=("inferred", "median"),
    )
    print(summary.round(2).to_string())


if __name__ == "__main__":
    main()
