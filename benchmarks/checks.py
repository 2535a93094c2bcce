"""How often `check the trace` is right: `python -m benchmarks.checks PART --out DIR`.

`paper` checks the paper's 114 fibers as they are and reversed, with no poles file. `shapes` and
`images` check simulated traces, sound and not, without a fit. `verdicts` fits some with `auto`.
Finished work is kept in DIR, so a command resumes.
"""

import argparse
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import kfjax
from benchmarks.image import true_fiber
from benchmarks.image_real import paths, traced
from benchmarks.pool import resumed
from benchmarks.truths import like_paper
from kfjax.imaging.checks import checked
from kfjax.imaging.measuring import ImagePlane, measured
from kfjax.io.images.pixels import read_plane
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Trace
from kfjax.traces.tracing import click_along
from tests.oracles import mistakes
from tests.oracles.microscope import photograph
from tests.oracles.reference import PATTERNS

SOUND = ("native", "anchored", "pulled", "gently pulled")
UNSOUND = ("kink", "jump, native", "jump, pulled", "sisters", "S-shape", "reversed native")
SOUND_ERROR_UM, ERROR_UM = 0.06, 0.03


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
    if not fits:
        return [outcome(kind, checked(trace))]
    (fiber,) = kfjax.fit(trace, methods="nuts", progress=False)
    return [outcome(kind, fiber.trace, verdict=fiber.answer.verdict)]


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
    parser.add_argument("part", choices=("paper", "shapes", "images", "verdicts"))
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--kind", action="append", choices=SOUND + UNSOUND)
    parser.add_argument("--fibers", type=int, default=100, help="of each kind")
    parser.add_argument("--first", type=int, default=1000, help="the first fiber's seed")
    options = parser.parse_args()
    kinds = options.kind or (SOUND[:2] if options.part == "images" else SOUND + UNSOUND)
    jobs = [(kind, options.first + i) for i in range(options.fibers) for kind in kinds]
    if options.part == "paper":
        work, jobs = paper_rows, [(path,) for path in paths(*PATTERNS)]
    elif options.part == "images":
        work = partial(image_rows, options.out)
    else:
        work = partial(shape_rows, options.out, options.part == "verdicts")
    table = resumed(options.out / f"{options.part}.jsonl", work, jobs)
    print(table.groupby("kind", sort=False).flagged.agg(["sum", "count"]).to_string())
    for column in ("causes", "verdict"):
        if column in table:
            print(f"\n{pd.crosstab(table.kind, table[column]).to_string()}")
    if options.part == "paper":
        print(f"\n{table.dropna().query('flagged').to_string()}")


if __name__ == "__main__":
    main()
