"""The paper's fibers measured in their images: `python -m benchmarks.image_real PART --out DIR`.

`lines` measures all 114 and draws them. `pulled` fits the 13 pulled fibers with 16-bit images in
several ways. `all` fits each of the 114. Finished work is kept in DIR, so a command resumes.
"""

import argparse
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import kfjax
from benchmarks.image import SHORT, timed_fit
from benchmarks.pool import resumed
from kfjax.io.images.pixels import crop_around, read_plane
from kfjax.report.plots.centre_line import draw_centre_line
from kfjax.study.measuring import measured_in_file as measured
from kfjax.traces.axes import arc_lengths
from kfjax.traces.clicks import clicks_of
from kfjax.traces.polyline import signed_distances
from kfjax.traces.spline import imagej_spline
from tests.oracles.reference import PATTERNS, data_folder

DISTURBANCE_UM, END_UM, STRETCH_UM, NEEDLE_WIDTH_UM = 0.1, 1.0, 1.0, 1.1
WAYS = ("clicks", "image", "odd stretches", "even stretches", "wide needle")
COMPARED = ["F_ext", "F_x", "M_p", "F_c", "lambda_c", "x_ext"]


def paths(*groups: str) -> list[str]:
    root = data_folder() / "paper" / "dat"
    return [
        str(f.relative_to(root)) for group in groups for f in sorted(root.glob(PATTERNS[group]))
    ]


@cache
def traced(path: str) -> kfjax.Trace:
    file = data_folder() / "paper" / "dat" / path
    pixel_size = 0.0657 if file.parent.name.startswith(("2017", "2021")) else 0.105
    image = min(file.parent.glob("*.tif"), key=lambda tiff: len(tiff.name))
    (trace,) = kfjax.read_traces(file, pixel_size=pixel_size, image=image)
    return replace(trace, name=file.parent.name if file.stem == "kfiber" else file.stem)


@cache
def with_line(path: str) -> tuple[kfjax.Trace, float]:
    trace, started = traced(path), time.process_time()
    return measured(trace), time.process_time() - started


@cache
def raw_pulled() -> list[str]:
    planes = {
        path: read_plane(traced(path).image, traced(path).plane) for path in paths("wild-type")
    }
    return [path for path, plane in planes.items() if plane.channels.dtype == np.uint16]


def line_row(path: str) -> list[dict]:
    trace, seconds = with_line(path)
    line = trace.centre_line
    row = {"fiber": trace.name, "set": path.split("_k-fiber")[0], "seconds": seconds}
    row |= {"kept": line.is_kept.mean(), "error_um": np.median(line.error_um)}
    row |= {"channel": line.channel, "refusal": line.refusal[:30]}
    if path in raw_pulled():
        clicks, arcs = clicks_of(trace), arc_lengths(line.points_um)
        inner = line.points_um[(arcs > END_UM) & (arcs < arcs[-1] - END_UM)]
        shaken = clicks + np.random.default_rng(0).normal(0.0, DISTURBANCE_UM, (3, *clicks.shape))
        others = [measured(replace(trace, points_um=imagej_spline(own))) for own in shaken]
        apart = [signed_distances(inner, other.centre_line.points_um) for other in others]
        row["retraced_rms_um"] = np.sqrt(np.mean(np.square(apart)))
    return [row]


def draw_lines(chosen: list[str], file: Path) -> None:
    figure = Figure(figsize=(21, 3.2 * -(-len(chosen) // 7)), layout="constrained")
    for axes, path in zip(figure.subplots(-(-len(chosen) // 7), 7).flat, chosen, strict=False):
        trace, _ = with_line(path)
        line = trace.centre_line
        backdrop = crop_around(trace.points_um, trace.image, trace.plane, line.channel)
        axes.imshow(backdrop.pixels**0.7, "gray", extent=backdrop.extent_um)
        draw_centre_line(axes, line)
        for drawn in axes.lines:
            drawn.set_linewidth(1.5)
        axes.plot(*trace.points_um[::6].T, "r.", markersize=3)
        axes.set(title=f"{trace.name}\n{line.refusal[:34]}", xticks=[], yticks=[])
    for axes in figure.axes[len(chosen) :]:
        axes.remove()
    figure.savefig(file, dpi=90)


def fit_rows(path: str, way: str) -> list[dict]:
    trace, measuring = (traced(path), 0.0) if way == "clicks" else with_line(path)
    if way.endswith("stretches"):
        line = trace.centre_line
        is_out = arc_lengths(line.points_um) // STRETCH_UM % 2 == way.startswith("odd")
        left_out = tuple(np.where(is_out, "held back", line.left_out))
        trace = replace(trace, centre_line=replace(line, left_out=left_out))
    settings = SHORT.model_copy(update={"needle_width": NEEDLE_WIDTH_UM * (way == "wide needle")})
    clicks_of(trace)  # so that neither way is charged for recovering the clicks
    fit, seconds = timed_fit(trace, "native" if "unmanip" in path else "needle-crosslink", settings)
    shared = {"fiber": trace.name, "way": way, "model": fit.model, "status": fit.status}
    shared |= {"seconds": seconds + measuring, "log_evidence": fit.diagnostics["log_evidence"]}
    shared |= {"flagged": fit.diagnostics["fit_p_value"] < 0.01}
    return [shared | {"parameter": name} | own._asdict() for name, own in fit.estimates.items()]


def print_pulled(table: pd.DataFrame) -> None:
    by_way = {way: rows.set_index(["parameter", "fiber"]) for way, rows in table.groupby("way")}
    clicks, image, odd, even, wide = (by_way[way].loc[COMPARED] for way in WAYS)
    # Each half reaches toward the other by its own side of its interval.
    sign = odd.estimate < even.estimate
    reach = np.hypot(
        odd.upper.where(sign, odd.lower) - odd.estimate,
        even.lower.where(sign, even.upper) - even.estimate,
    )
    counts = {
        "image inside clicks' interval": image.estimate.between(clicks.lower, clicks.upper),
        "decided by clicks": clicks.decided_by == "data",
        "decided by image": image.decided_by == "data",
        "halves overlap": (odd.lower < even.upper) & (even.lower < odd.upper),
        "halves' difference holds 0": (odd.estimate - even.estimate).abs() < reach,
    }
    print(pd.DataFrame(counts).groupby("parameter").sum().T.to_string())
    factors = {way: (rows.upper / rows.lower) for way, rows in by_way.items()}
    factors = pd.DataFrame(factors).loc[["F_ext", "F_c", "lambda_c"]].groupby("parameter")
    print(f"\nMedian upper / lower\n{factors.median().round(2).to_string()}")
    changes = {
        "F_ext, ratio": (wide.estimate / image.estimate)["F_ext"],
        "x_ext, µm": (wide.estimate - image.estimate)["x_ext"],
        "log evidence": (wide.log_evidence - image.log_evidence)["F_ext"],
    }
    print(f"\nA wide needle against a point\n{pd.DataFrame(changes).describe().round(2)}")
    print(pd.DataFrame(changes).round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("lines", "pulled", "all"))
    parser.add_argument("--out", type=Path, required=True)
    options, every = parser.parse_args(), paths(*PATTERNS)
    if options.part == "lines":
        table = resumed(options.out / "lines.jsonl", line_row, [(path,) for path in every])
        print(table.dropna().round(4).to_string())
        print(table.groupby("set")[["kept", "error_um", "seconds"]].median().round(3))
        print(table.groupby(["set", "refusal"]).size())
        draw_lines(raw_pulled() + paths("native")[::6], options.out / "raw.png")
        figures = [path for path in paths("wild-type", "FCPT") if path not in raw_pulled()]
        draw_lines(figures, options.out / "rgb.png")
        return
    if options.part == "pulled":
        jobs = [(path, way) for way in WAYS for path in raw_pulled()]
    else:
        jobs = [(path, "image") for path in every]
    table = resumed(options.out / "real.jsonl", fit_rows, jobs)
    if options.part == "pulled":
        print_pulled(table)
    summaries = {"fiber": "nunique", "seconds": "median", "flagged": "mean"}
    print(table.groupby(["model", "way"]).agg(summaries).round(2))


if __name__ == "__main__":
    main()
