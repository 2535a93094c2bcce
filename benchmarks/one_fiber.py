"""A default fit with its report, beside a release: `python -m benchmarks.one_fiber RELEASE`.

RELEASE is a checkout of another version, which runs in this environment. The two take turns, each
with a cache of its own. The first fiber's first run is cold, and so is that of the native fiber.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.oracles.reference import data_folder

_PULLED = "WT_manipulated_k-fiber_shapes/{}/kfiber.csv"
_FIBERS = [  # all at 0.105 µm a pixel; `auto` keeps two models for the first
    *map(_PULLED.format, ["20190110_cell008", "20180611_cell002", "20180620_cell013"]),
    _PULLED.format("20180622_cell020"),
    "WT_unmanipulated_k-fiber_shapes/20180611_cell002/20180611_cell002_before_1.csv",
]


def seconds_of(tree: Path, fiber: str, cache: Path) -> float:
    trace = data_folder() / "paper" / "dat" / fiber
    variables = os.environ | {"PYTHONPATH": str(tree), "KFJAX_CACHE_DIR": str(cache)}
    with tempfile.TemporaryDirectory() as out:
        command = ["fit", trace, "--pixel-size", "0.105", "--ei", "400", "--out", out]
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "kfjax", *map(str, command)],
            cwd=tree,
            env=variables,
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    trees = Path(__file__).parents[1], parser.parse_args().release.resolve()
    runs = [(_FIBERS[0], "cold"), *((fiber, "warm") for fiber in _FIBERS[:-1])]
    runs += [(_FIBERS[-1], "cold"), (_FIBERS[-1], "warm")]
    with tempfile.TemporaryDirectory() as caches:
        for fiber, start in runs:
            kind = Path(caches, fiber.partition("/")[0])
            ours, theirs = (seconds_of(tree, fiber, kind / str(n)) for n, tree in enumerate(trees))
            name = Path(fiber).parent.name
            print(
                f"{name}, {start}: {ours:.1f} s against {theirs:.1f} s = {ours / theirs:.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
