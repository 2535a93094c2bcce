"""How well clicks are recovered from the published traces, as exported and after resampling.

Run with KFJAX_REFERENCE_DATA set: python -m benchmarks.clicks
"""

import os
import sys
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import roifile
from scipy.interpolate import make_interp_spline

from kfjax.traces.axes import arc_lengths
from kfjax.traces.clicks import clicks_of, equivalent_clicks
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Points, Trace


def pixel_size_um(file: Path) -> float:
    return 0.0657 if file.parent.name.startswith(("2017", "2021")) else 0.105


def any_clicks(trace: Trace) -> Points | None:
    clicks = clicks_of(trace)
    return equivalent_clicks(trace) if clicks is None else clicks


def timed(
    search: Callable[[Trace], Points | None], curves: list[Points]
) -> tuple[list[Points | None], str]:
    """The search's result on each curve, and its median and longest processor time."""
    found, seconds = [], []
    for curve in curves:
        start = time.process_time()
        found.append(search(Trace("fiber", curve)))
        seconds.append(time.process_time() - start)
    return found, f"median {np.median(seconds):.3f} s, longest {max(seconds):.2f} s"


def compare(label: str, curves: list[Points], truths: list[Points]) -> None:
    found, times = timed(any_clicks, curves)
    pairs = [(each, truth) for each, truth in zip(found, truths, strict=True) if each is not None]
    extra = np.array([len(each) - len(truth) for each, truth in pairs])
    apart = [np.linalg.norm(a - b, axis=1).max() for a, b in pairs if len(a) == len(b)]
    print(
        f"{label}: same number {sum(extra == 0)}, fewer {sum(extra < 0)}, more {sum(extra > 0)}, "
        f"none {len(found) - len(pairs)}; farthest click median {np.median(apart):.4f} µm, "
        f"largest {max(apart):.4f} µm; {times}",
        flush=True,
    )


def resampled(curve: Points, count: int, degree: int, by: str) -> Points:
    old = arc_lengths(curve) if by == "length" else np.arange(len(curve))
    return np.asarray(make_interp_spline(old, curve, degree)(np.linspace(0, old[-1], count)))


def published(folder: Path) -> None:
    files = sorted(
        [*folder.glob("WT_unm*/*/*_before_?.csv"), *folder.glob("*_manip*/*/kfiber.csv")]
    )
    curves = [np.loadtxt(file, delimiter=",", skiprows=1) * pixel_size_um(file) for file in files]
    found, times = timed(clicks_of, curves)
    known = [each for each in zip(files, curves, found, strict=True) if each[2] is not None]
    print(f"Recovered {len(known)} of {len(files)}; {times}")

    misses, offsets, truths = [], [], []
    for file, curve, clicks in known:
        assert clicks is not None
        truths.append(clicks)
        misses.append(abs(imagej_spline(clicks, len(curve)) - curve).max() / pixel_size_um(file))
        if (archive := file.with_name("kfiber_ROI.zip")).exists():
            stored = roifile.ImagejRoi.fromfile(archive)[0].coordinates()  # type: ignore[index]
            offsets.append(np.linalg.norm(clicks / pixel_size_um(file) - stored, axis=1).max())
    print(f"Largest error of a redrawn coordinate: {max(misses):.5f} px")
    print(f"Largest distance to the clicks in {len(offsets)} ROI files: {max(offsets):.4f} px")

    curves = [curve for _, curve, _ in known]
    compare("Rounded to 0.001 µm", [curve.round(3) for curve in curves], truths)
    for by, degree, count in product(("index", "length"), (1, 3), (250, 1000, 10_000)):
        finer = [resampled(curve, count, degree, by) for curve in curves]
        compare(f"{count} points by {by}, degree {degree}", finer, truths)
    finer = [resampled(curve, 1000, 1, "length").round(3) for curve in curves]
    compare("1000 points by length, degree 1, rounded to 0.001 µm", finer, truths)


def arch(along: Points, length_um: float) -> Points:
    return length_um * np.column_stack([along, 0.12 * np.sin(np.pi * along)])


def simulated() -> None:
    random = np.random.default_rng(0)
    truths = []
    for count in np.repeat(np.arange(3, 21), 10):
        along = np.linspace(0, 1, count)
        along[1:-1] += random.uniform(-0.3, 0.3, count - 2) / (count - 1)
        truths.append(arch(along, random.uniform(4, 14)) + random.normal(0, 0.03, (count, 2)))
    exports = [(imagej_spline(clicks) / 0.105).round(3) * 0.105 for clicks in truths]
    compare("Simulated, 3 to 20 clicks with 0.03 µm error", exports, truths)

    along = np.linspace(0, 1, 200)
    for length in (3, 5, 8, 12):
        lag = np.sqrt(3) * length * abs(along[:, None] - along)
        errors = np.linalg.cholesky((1 + lag) * np.exp(-lag)) @ random.normal(0, 0.03, (25, 200, 2))
        found, times = timed(any_clicks, list(arch(along, length) + errors))
        rejected = sum(each is None for each in found)
        print(
            f"Matérn-3/2 errors (0.03 µm, 1 µm) on {length} µm: {rejected} of 25 rejected; {times}"
        )


if __name__ == "__main__":
    if not os.environ.get("KFJAX_REFERENCE_DATA"):
        sys.exit("Set KFJAX_REFERENCE_DATA to the folder that holds paper/dat.")
    simulated()
    published(Path(os.environ["KFJAX_REFERENCE_DATA"]) / "paper/dat")
