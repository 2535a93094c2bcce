"""How often `check the trace` is right: `python -m benchmarks.checks PART --out DIR`.

`paper` checks the paper's 114 fibers as they are and reversed, with no poles file. `shapes` and
`images` check simulated traces, sound and not, without a fit. `verdicts` also fits those that pass
with `auto`. `others` builds the mistakes in other ways, on the paper's traces, and traces each
curve in several ways.
Finished work is kept in DIR, so a command resumes.
"""

import argparse
import zlib
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import kfjax
from benchmarks.image import true_fiber
from benchmarks.image_real import paths, traced
from benchmarks.pool import resumed
from benchmarks.truths import like_paper
from kfjax.imaging.checks import checked
from kfjax.imaging.measuring import ImagePlane, measured
from kfjax.io.images.pixels import read_plane
from kfjax.traces.axes import FiberAxes
from kfjax.traces.polyline import normals
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Trace
from kfjax.traces.tracing import click_along
from tests.oracles import mistakes
from tests.oracles.microscope import photograph, resampled, with_waves
from tests.oracles.reference import PATTERNS, paper_traces

SOUND = ("native", "anchored", "pulled", "gently pulled")
UNSOUND = ("kink", "jump, native", "jump, pulled", "sisters", "S-shape", "reversed native")
SOUND_ERROR_UM, ERROR_UM = 0.06, 0.03
OTHERS = (
    *("native", "pulled", "kink in an arch", "kink of 40 to 70°", "kink near an end"),
    *(f"{jump}, {on}" for jump in ("jump", "wide jump", "end jump") for on in ("native", "pulled")),
    *("sisters", "sisters, opposite bulges"),
)
CLICK_COUNTS = {"4 or 5 clicks": (4, 5), "6 to 12": (6, 12), "13 to 24": (13, 24)}


def curve_of(kind: str, index: int, folder: Path, rng: np.random.Generator) -> np.ndarray:
    def solved(model: str, offset: int = 0) -> np.ndarray:
        return true_fiber(model, index + offset, folder)[1]

    def gently_pulled() -> np.ndarray:
        while not (fiber := like_paper("needle", rng, F_ext=rng.uniform(0.3, 1.0))):
            pass
        return fiber.curve

    return {
        "native": lambda: solved("native"),
        "anchored": lambda: solved("needle-crosslink"),
        "pulled": lambda: solved("needle"),
        "gently pulled": gently_pulled,
        "kink": lambda: mistakes.kink(rng),
        "jump, native": lambda: mistakes.jump(solved("native"), rng),
        "jump, pulled": lambda: mistakes.jump(solved("needle-crosslink"), rng),
        "sisters": lambda: mistakes.sisters(solved("native"), solved("native", 1), rng),
        "S-shape": lambda: mistakes.s_shape(rng),
        "reversed native": lambda: solved("native")[::-1],
    }[kind]()


@cache
def real_curves(is_pulled: bool) -> list[np.ndarray]:
    traces = paper_traces("wild-type", "FCPT") if is_pulled else paper_traces("native")
    return [resampled(FiberAxes.of(trace).to_fiber(trace.points_um)) for trace in traces]


def other_curve(kind: str, rng: np.random.Generator) -> np.ndarray:
    def real() -> np.ndarray:
        curves = real_curves(kind.endswith("pulled"))
        return curves[rng.integers(len(curves))]

    def kinked(curve: np.ndarray, share: float, degrees: float) -> np.ndarray:
        points, place = curve @ [1, 1j], round(share * len(curve))
        turned = (points[place:] - points[place]) * np.exp(-1j * np.radians(degrees))
        points[place:] = points[place] + turned
        return np.column_stack([points.real, points.imag])

    def jumped(curve: np.ndarray, share: float, gap_um: float) -> np.ndarray:
        """Within 0.2 to 2 µm, to a neighbour that keeps its distance through the bends."""
        arcs = np.linspace(0.0, np.hypot(*np.diff(curve, axis=0).T).sum(), len(curve))
        crossed = np.clip((arcs - share * arcs[-1]) / rng.uniform(0.2, 2.0) + 0.5, 0.0, 1.0)
        across = gaussian_filter1d(normals(curve), 0.3 / arcs[1], axis=0, mode="nearest")
        return resampled(curve + rng.choice([-1, 1]) * gap_um * crossed[:, None] * across)

    line = resampled(np.array([[0.0, 0.0], [rng.uniform(5, 12), 0.0]]))
    middle, near_end = rng.uniform(0.3, 0.7), 0.5 + rng.choice([-1, 1]) * rng.uniform(0.2, 0.35)
    makers = {
        "kink in an arch": lambda: kinked(
            real(), middle, rng.choice([-1, 1]) * rng.uniform(20, 40)
        ),
        "kink of 40 to 70°": lambda: kinked(line, middle, rng.uniform(40, 70)),
        "kink near an end": lambda: kinked(line, near_end, rng.uniform(20, 40)),
        "jump": lambda: jumped(real(), middle, rng.uniform(0.5, 0.8)),
        "wide jump": lambda: jumped(real(), middle, rng.uniform(0.8, 1.5)),
        "end jump": lambda: jumped(real(), near_end, rng.uniform(0.5, 0.8)),
        "sisters": lambda: mistakes.sisters(
            real(), real() * [1, -1 if "opposite" in kind else 1], rng
        ),
    }
    return makers.get(kind.split(",")[0], real)()


def other_rows(kind: str, index: int) -> list[dict]:
    rng = np.random.default_rng([index, zlib.crc32(f"other {kind}".encode())])
    curve, traces = other_curve(kind, rng), {}
    for way, (fewest, most) in CLICK_COUNTS.items():
        clicks = click_along(curve, int(rng.integers(fewest, most + 1)), ERROR_UM, rng)
        traces[way] = Trace("fiber", imagej_spline(clicks), clicks_um=clicks)
    unsteady = with_waves(curve, ERROR_UM, rng)[::2]
    traces["freehand"] = Trace("fiber", 0.1 * np.round(unsteady / 0.1))  # in whole pixels
    return [outcome(kind, checked(trace), way=way) for way, trace in traces.items()]


def clicked(curve: np.ndarray, is_sound: bool, rng: np.random.Generator) -> Trace:
    """A sound fiber gets 4 to 12 careless clicks, and a mistake 6 to 12 careful ones."""
    count, error = (4, SOUND_ERROR_UM) if is_sound else (6, ERROR_UM)
    clicks = click_along(curve, int(rng.integers(count, 13)), error, rng)
    return Trace("fiber", imagej_spline(clicks), clicks_um=clicks)


def outcome(kind: str, trace: Trace, **more: str) -> dict:
    causes = ", ".join(doubt.cause for doubt in trace.doubts)
    return {"kind": kind, "flagged": bool(causes), "causes": causes or "none"} | more


def shape_rows(folder: Path, fits: bool, kind: str, index: int) -> list[dict]:
    rng = np.random.default_rng([index, zlib.crc32(kind.encode())])
    trace = clicked(curve_of(kind, index, folder, rng), kind in SOUND, rng)
    if (trace := checked(trace)).doubts or not fits:
        return [outcome(kind, trace, verdict="check the trace" if trace.doubts else "not fitted")]
    (fiber,) = kfjax.fit(trace, methods="nuts", progress=False)
    row = outcome(kind, fiber.trace, verdict=fiber.answer.verdict)
    if kind == "jump, pulled" and fiber.answer.verdict == "ok" and "F_ext" in fiber.answer.quoted:
        truth = true_fiber("needle-crosslink", index, folder)[0]["F_ext"]
        found = fiber.answer.quoted["F_ext"]
        row["F_ext"] = "held" if found.lower <= truth <= found.upper else "missed"
    return [row]


def both_ways(kind: str, trace: Trace, plane: ImagePlane) -> list[dict]:
    backward = replace(trace, first="kinetochore")
    return [
        outcome(f"{kind}, as it is", checked(trace, plane), name=trace.name),
        outcome(f"{kind}, measured", checked(measured(trace, plane), plane), name=trace.name),
        outcome(f"{kind}, reversed", checked(backward, plane)),
        outcome(f"{kind}, reversed, no image", checked(backward)),
    ]


def image_rows(folder: Path, kind: str, index: int) -> list[dict]:
    rng = np.random.default_rng([index, zlib.crc32(f"image {kind}".encode())])
    picture = photograph(curve_of(kind, index, folder, rng), rng)
    plane = ImagePlane(picture.pixels[None], picture.pixel_um)
    return both_ways(kind, clicked(picture.curve, True, rng), plane)


def paper_rows(path: str) -> list[dict]:
    trace = traced(path)
    return both_ways("paper", trace, read_plane(trace.image, trace.plane))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("paper", "shapes", "images", "verdicts", "others"))
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--kind", action="append", choices=SOUND + UNSOUND + OTHERS)
    parser.add_argument("--fibers", type=int, default=100, help="of each kind")
    parser.add_argument("--first", type=int, default=1000, help="the first fiber's seed")
    options = parser.parse_args()
    kinds = options.kind or {"images": SOUND[:2], "others": OTHERS}.get(
        options.part, SOUND + UNSOUND
    )
    jobs = [(kind, options.first + i) for i in range(options.fibers) for kind in kinds]
    if options.part == "paper":
        work, jobs = paper_rows, [(path,) for path in paths(*PATTERNS)]
    elif options.part == "images":
        work = partial(image_rows, options.out)
    elif options.part == "others":
        work = other_rows
    else:
        work = partial(shape_rows, options.out, options.part == "verdicts")
    table = resumed(options.out / f"{options.part}.jsonl", work, jobs)
    print(table.groupby("kind", sort=False).flagged.agg(["sum", "count"]).to_string())
    for column in ("causes", "verdict", "F_ext"):
        if column in table:
            print(f"\n{pd.crosstab(table.kind, table[column]).to_string()}")
    if options.part == "others":
        flagged = table.pivot_table("flagged", "kind", "way", "sum", sort=False)
        print(f"\n{flagged.to_string()}")
    if options.part == "paper":
        print(f"\n{table.dropna().query('flagged').to_string()}")


if __name__ == "__main__":
    main()
