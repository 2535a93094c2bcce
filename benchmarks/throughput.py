"""Whole runs of `kfjax fit`, with their time, memory and disk: `python -m benchmarks.throughput`.

`scaling` compares simulated fibers with ten times as many. With --chunk, or on a GPU, this measures
the chunks.
"""

import argparse
import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

import kfjax
from tests.oracles.reference import PATTERNS, data_folder

_LOADS = {"native": {"M_p": 0.15}, "needle": {"M_p": 0.1, "F_ext": 1.5, "s_ext": 4.5}}
_HERE = Path(__file__).parents[1]


def measure(label: str, arguments: list[Any], scratch: Path) -> dict[str, Any]:
    """Run one command. Memory is the resident size, sampled often."""
    out, cache = Path(tempfile.mkdtemp(dir=scratch)), scratch / "cache"
    usual = {key: value for key, value in os.environ.items() if not key.startswith("JAX_COMP")}
    settings = {"KFJAX_CACHE_DIR": str(cache), "PYTHONPATH": str(_HERE)}
    command = [sys.executable, "-m", "kfjax", "fit", *arguments, "--out", out]
    peaks: dict[int, float] = {}
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        run = psutil.Popen(
            list(map(str, command)), cwd=_HERE, env=usual | settings, stdout=log, stderr=log
        )
        while run.poll() is None:
            with suppress(psutil.Error):
                for process in (run, *run.children(recursive=True)):
                    megabytes = process.memory_info().rss / 1e6
                    peaks[process.pid] = max(peaks.get(process.pid, 0.0), megabytes)
            with suppress(psutil.TimeoutExpired):
                run.wait(0.5)
        seconds = time.perf_counter() - started
        if not (out / "fits.csv").exists():
            log.seek(0)
            sys.exit(log.read())
    fits = pd.read_csv(out / "fits.csv")
    row = {
        "run": label,
        "seconds": seconds,
        "fitting_s": fits.seconds.sum(),
        "compiling_s": fits.compile_seconds.sum(),
        "main_MB": peaks.pop(run.pid),
        "worker_MB": max(peaks.values(), default=0.0),
        "disk_MB": sum(path.stat().st_size for path in out.rglob("*")) / 1e6,
        **{status: sum(fits.status == status) for status in ("ok", "unreliable", "failed")},
    }
    print(pd.DataFrame([row]).to_string(index=False, float_format="%.1f"), flush=True)
    return row


def _pulled(count: int, model: str) -> list[Any]:
    """The first wild-type fibers whose pixels are 0.105 µm."""
    files = sorted((data_folder() / "paper/dat").glob(PATTERNS["wild-type"].replace("*", "2018*")))
    return [*files[:count], "--pixel-size", 0.105, "--ei", 400, "--model", model]


def first(options: argparse.Namespace, scratch: Path) -> None:
    for label in ("empty cache", "second process"):
        measure(f"One fiber, needle, {label}", [*_pulled(1, "needle"), *options.flags], scratch)


def ten(options: argparse.Namespace, scratch: Path) -> None:
    measure(
        "Ten fibers, needle-crosslink", [*_pulled(10, "needle-crosslink"), *options.flags], scratch
    )


def springs(options: argparse.Namespace, scratch: Path) -> None:
    measure("One fiber, needle-springs", [*_pulled(1, "needle-springs"), *options.flags], scratch)
    measure("One fiber, needle-crosslink", _pulled(1, "needle-crosslink"), scratch)


def default(options: argparse.Namespace, scratch: Path) -> None:
    for label in ("empty cache", "second process"):
        measure(f"One fiber, auto, {label}", [*_pulled(1, "auto"), *options.flags], scratch)


def paper(options: argparse.Namespace, scratch: Path) -> None:
    arguments = [
        "--config",
        "configs/paper.toml",
        "--data-root",
        data_folder().absolute() / "paper",
    ]
    measure("configs/paper.toml", [*arguments, *options.flags], scratch)


def scaling(options: argparse.Namespace, scratch: Path) -> None:
    few, many = options.fibers
    files = []
    for seed in range(many):
        simulation = kfjax.simulate(options.model, _LOADS[options.model], clicks=7, seed=seed)
        files.append(scratch / f"fiber{seed}.csv")
        np.savetxt(files[-1], simulation.trace.points_um, "%.5f", ",", header="X,Y", comments="")
    flags = [*options.flags, "--model", options.model, "--pixel-size", "1", "--no-report"]
    flags += [f"--method={method}" for method in options.method or ("gradient",)]
    measure(f"{few}, cold", [*files[:few], *flags], scratch)
    small, large = (measure(f"{n}, warm", [*files[:n], *flags], scratch) for n in (few, many))
    print(
        f"{many} against {few} fibers: {large['seconds'] / small['seconds']:.1f}x the time, "
        f"{large['main_MB'] / small['main_MB']:.2f}x the main process's memory"
    )


def main() -> None:
    parts = {part.__name__: part for part in (first, ten, springs, default, paper, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    parser.add_argument("--method", action="append", help="for scaling; by default gradient")
    parser.add_argument("--model", choices=_LOADS, default="native", help="for scaling")
    parser.add_argument("--fibers", type=int, nargs=2, default=(100, 1000), help="for scaling")
    parser.add_argument("--chunk", type=int)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    options.flags = [
        f"--{name}={n}" for name in ("chunk", "workers") if (n := getattr(options, name))
    ]
    for name in options.only or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](options, Path(scratch))


if __name__ == "__main__":
    main()
