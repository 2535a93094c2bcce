"""A whole run of `kfjax fit --follow` on a simulated pull: its time, memory, disk and ratios.

Run it twice with two `--out` folders: the second is warm. `--copies` then times what follows the
fits (tables, changes and pages) on a movie that repeats the stored frames so many times.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import kfjax
from kfjax.movies.changes import write_changes
from kfjax.report import write_reports
from kfjax.results.folder import write_tables
from tests.oracles.movie import pull


def whole_run(seed: int, frames: int, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    movie = pull(seed, frames)
    roi, image = movie.save(out)
    flags = ["--follow", "--needle-channel", "2", "--ei", "400", "--out", out / "results"]
    flags += ["--reference-frame", str(frames // 2)]
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "kfjax", "fit", roi, "--image", image, *flags], check=True
    )
    seconds, usage = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    size = sum(path.stat().st_size for path in (out / "results").rglob("*") if path.is_file())
    print(f"{seconds:.0f} s, {size / 1e6:.1f} MB on disk, {usage.ru_maxrss / 1e3:.0f} MB of memory")
    results = kfjax.load(out / "results")
    print(results.fits.groupby(["model", "status"])["seconds"].agg(["size", "mean"]))
    rows = results.changes.query("parameter == 'F_ext' and verdict == 'ok'")
    forces = np.array([0.0, *(truth["F_ext"] for truth in movie.truths)])
    true = forces[rows["frame"]] / forces[rows["reference_frame"]]
    held, width = (rows["lower"] < true) & (true < rows["upper"]), rows["upper"] / rows["lower"]
    print(f"{held.sum()} of {len(held)} ratios hold the truth, and span {width.median():.2f}")


def after_the_fits(folder: Path, copies: int) -> None:
    run, long = json.loads((folder / "run.json").read_bytes()), folder.with_name(f"times-{copies}")
    homes, run["fibers"] = list(run["fibers"].values()) * copies, {}
    for frame, home in enumerate(homes, start=1):
        own = shutil.copytree(folder / "fibers" / home, long / "fibers" / f"t{frame}")
        fiber = json.loads((own / "fiber.json").read_bytes())
        fiber["trace"]["plane"]["frame"], fiber["time_s"] = frame, float(frame)
        (own / "fiber.json").write_text(json.dumps(fiber | {"name": own.name}))
        run["fibers"][own.name] = own.name
    (long / "run.json").write_text(json.dumps(run))
    started, results = time.process_time(), kfjax.load(long)
    for write in (write_tables, write_changes, write_reports):
        write(results, long)
        print(
            f"{write.__name__} ends after {time.process_time() - started:.1f} s of processor time"
        )
    print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB of memory")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--frames", type=int, default=60)
    parser.add_argument("--seed", type=int, default=300)
    parser.add_argument("--copies", type=int)
    given = parser.parse_args()
    if given.copies:
        after_the_fits(given.out / "results", given.copies)
    else:
        whole_run(given.seed, given.frames, given.out)


if __name__ == "__main__":
    main()
