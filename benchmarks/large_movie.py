"""Time and memory to measure one plane of a 5 GB movie: `python -m benchmarks.large_movie`.

Each movie is a sparse file with one real frame, so this measures kfjax and not the disk.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

from tests.io import microscopes
from tests.io.samples import roi

FRAMES, SIDE, TRACED, PIXEL_UM = 2400, 1024, 2300, 0.1


def arch(x: np.ndarray) -> np.ndarray:
    return 500 - 20 * np.sin(np.pi * (x - 400) / 100)


def movies(folder: Path) -> Iterator[Path]:
    y, x = np.indices((SIDE, SIDE))
    ridge = 200 * np.exp(-0.5 * ((y - arch(x)) / 2) ** 2)
    plane = np.random.default_rng(0).poisson(50 + ridge).astype("u2")
    shape, index = (FRAMES, SIDE, SIDE), TRACED - 1
    for name, settings in {
        "imagej.tif": {"imagej": True, "truncate": True},
        "movie.ome.tif": {"bigtiff": True},
    }.items():
        path = folder / name
        movie = tifffile.memmap(path, shape=shape, dtype="u2", metadata={"axes": "TYX"}, **settings)
        movie[index] = plane
        movie.flush()
        yield path
    blocks = [({"C": 0, "T": t}, plane if t == index else None) for t in range(FRAMES)]
    yield microscopes.write_czi(folder / "movie.czi", blocks, SIDE)
    yield microscopes.write_lif(folder / "movie.lif", {index: plane}, FRAMES, SIDE)
    path = folder / "movie.ome.zarr"
    microscopes.write_zarr(path, shape, "tyx", [1, PIXEL_UM, PIXEL_UM])[index] = plane
    yield path


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        trace, clicks = Path(scratch, "fiber.roi"), np.linspace(400, 500, 8)
        trace.write_bytes(roi(np.column_stack([clicks, arch(clicks)]), frame=TRACED))
        command = [sys.executable, "-m", "kfjax", "inspect", str(trace), "--json"]
        command += ["--pixel-size", str(PIXEL_UM)]
        runs = {"no image": []} | {
            path.name: ["--image", str(path), "--measure", "image"]
            for path in movies(Path(scratch))
        }
        for name, flags in runs.items():
            start = time.perf_counter()
            with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE) as process:
                (entry,) = json.load(process.stdout)
                usage = os.wait4(process.pid, 0)[2]
            print(
                f"{name:16}{time.perf_counter() - start:5.1f} s{usage.ru_maxrss / 1024:5.0f} MB",
                entry.get("measured", ""),
            )


if __name__ == "__main__":
    main()
