"""Whole runs of `kfjax fit`, with their time and memory: `python -m benchmarks.throughput`.

`paper` fits the 114 published fibers, cold and then warm. `scaling` compares 100 simulated fibers
with 1,000, both warm. With --chunk, or on a GPU, this measures the accelerator path.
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
from benchmarks.reference import PATTERNS, data_folder

_LOADS = {"native": {"M_p": 0.15}, "needle": {"M_p": 0.1, "F_ext": 1.5, "s_ext": 4.5}}
_PAPER_CONFIG = """
pixel_size = 0.105
pixel_size_by_folder = {{ "2017*" = 0.0657, "2021*" = 0.0657 }}
groups.native = {{ files = ["dat/{native}"], models = ["native"] }}
groups.pulled = {{ files = ["dat/{wild-type}", "dat/{FCPT}"], models = ["needle"] }}
"""


def measure(label: str, arguments: list[Any], scratch: Path) -> dict[str, Any]:
    """Run one command. Memory is the resident size, sampled five times a second."""
    out = Path(tempfile.mkdtemp(dir=scratch))
    settings = {"KFJAX_CACHE_DIR": str(scratch / "cache"), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-m", "kfjax", "fit", *arguments, "--out", out, "--no-report"]
    peaks: dict[int, float] = {}
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        run = psutil.Popen(
            list(map(str, command)), env=os.environ | settings, stdout=log, stderr=log
        )
        while run.poll() is None:
            with suppress(psutil.Error):
                for process in (run, *run.children(recursive=True)):
                    megabytes = process.memory_info().rss / 1e6
                    peaks[process.pid] = max(peaks.get(process.pid, 0.0), megabytes)
            with suppress(psutil.TimeoutExpired):
                run.wait(0.2)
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
        **{status: sum(fits.status == status) for status in ("ok", "unreliable", "failed")},
    }
    print(pd.DataFrame([row]).to_string(index=False, float_format="%.1f"), flush=True)
    return row


def paper(flags: list[str], options: argparse.Namespace, scratch: Path) -> None:
    config = scratch / "paper.toml"
    config.write_text(_PAPER_CONFIG.format_map(PATTERNS))
    arguments = ["--config", config, "--data-root", data_folder() / "paper", *flags]
    arguments += [f"--method={method}" for method in options.method or ("gradient", "nuts")]
    for label in ("cold",) if options.cold_only else ("cold", "warm"):
        measure(f"paper, {label}", arguments, scratch)


def scaling(flags: list[str], options: argparse.Namespace, scratch: Path) -> None:
    few, many = options.fibers
    files = []
    for seed in range(many):
        simulation = kfjax.simulate(options.model, _LOADS[options.model], clicks=7, seed=seed)
        files.append(scratch / f"fiber{seed}.csv")
        np.savetxt(files[-1], simulation.trace.points_um, "%.5f", ",", header="X,Y", comments="")
    flags = [*flags, "--model", options.model, "--pixel-size", "1"]
    flags += [f"--method={method}" for method in options.method or ("gradient",)]
    measure(f"{few}, cold", [*files[:few], *flags], scratch)
    small, large = (measure(f"{n}, warm", [*files[:n], *flags], scratch) for n in (few, many))
    print(
        f"{many} against {few} fibers: {large['seconds'] / small['seconds']:.1f}x the time, "
        f"{large['main_MB'] / small['main_MB']:.2f}x the main process's memory"
    )


def main() -> None:
    parts = {"paper": paper, "scaling": scaling}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--method", action="append", choices=("gradient", "walkers", "nuts"))
    parser.add_argument("--model", choices=_LOADS, default="native", help="for scaling")
    parser.add_argument("--fibers", type=int, nargs=2, default=(100, 1000), help="for scaling")
    parser.add_argument("--cold-only", action="store_true", help="for paper")
    parser.add_argument("--chunk", type=int)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    flags = [f"--{name}={n}" for name in ("chunk", "workers") if (n := getattr(options, name))]
    for name in [options.only] if options.only else parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](flags, options, Path(scratch))


if __name__ == "__main__":
    main()
