"""A whole run of `kfjax fit --follow` on a simulated pull: its time, memory, disk and ratios.

Run it twice with two `--out` folders: the second is warm. With the `--out` of a finished run,
`--kill-after` repeats it, kills it when so many frames are fitted, resumes it and compares the two.
`--copies` times what follows the fits on a movie that repeats the stored frames so many times.
"""

import argparse
import json
import resource
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import kfjax
from kfjax.movies.changes import change_rows, write_changes
from kfjax.movies.fitted import fitted_tracks
from kfjax.report import write_reports
from kfjax.results.folder import write_tables
from tests.oracles.movie import pull

TABLES = ("answers", "parameters", "changes", "assumptions", "models", "curves")


def started_fit(out: Path, results: Path) -> psutil.Popen:
    flags = ["--image", out / "pull.tif", "--follow", "--needle-channel", "2", "--ei", "400"]
    command = [sys.executable, "-m", "kfjax", "fit", out / "fiber.roi", *flags, "--out", results]
    return psutil.Popen(command)


def peak_memory(run: psutil.Popen) -> float:
    """Wait for a run. Gives the most that it and its workers held at one time, MB.

    On Linux, memory that they share counts once.
    """
    most = 0
    while run.poll() is None:
        with suppress(psutil.Error):  # one of them has just ended
            family = [run, *run.children(recursive=True)]
            held = [process.memory_full_info() for process in family]
            most = max(most, sum(getattr(own, "pss", own.rss) for own in held))
        time.sleep(1.0)
    if run.returncode:
        raise SystemExit(f"kfjax fit ended with the status {run.returncode}.")
    return most / 1e6


def whole_run(seed: int, frames: int, out: Path) -> None:
    if (out / "results").exists():
        raise SystemExit(f"{out} holds results, which the run would reuse. Give another --out.")
    out.mkdir(parents=True, exist_ok=True)
    movie = pull(seed, frames)
    movie.save(out)
    started = time.perf_counter()
    memory = peak_memory(started_fit(out, out / "results"))
    seconds = time.perf_counter() - started
    size = sum(path.stat().st_size for path in (out / "results").rglob("*") if path.is_file())
    print(f"{seconds:.0f} s, {size / 1e6:.1f} MB on disk, {memory:.0f} MB of memory with workers")
    results = kfjax.load(out / "results")
    print(results.fits.groupby(["model", "status"])["seconds"].agg(["size", "mean"]))
    (track,), forces = fitted_tracks(results).values(), [t["F_ext"] for t in movie.truths]
    pulled = [track.frames[index] for index in track.usable("F_ext")]
    for reference in pulled[:: max(len(pulled) // 10, 1)]:
        rows = pd.DataFrame(change_rows(track, "F_ext", reference)).query("verdict == 'ok'")
        true = np.take(forces, rows["frame"] - 1) / forces[reference.number - 1]
        held = (rows["lower"] <= true) & (true <= rows["upper"])
        print(
            f"Against frame {reference.number}, of {400 * forces[reference.number - 1]:.0f} pN, "
            f"{held.sum()} of {len(held)} ratios hold the truth, and span "
            f"{(rows['upper'] / rows['lower']).median():.2f}"
        )


def killed_and_resumed(out: Path, fitted: int) -> None:
    """Only the main process is killed, as when memory runs out, so its workers must end alone."""
    shutil.rmtree(again := out / "resumed", ignore_errors=True)
    run = started_fit(out, again)
    while len(list(again.glob("fibers/*/*.nc"))) < fitted:
        if run.poll() is not None:
            raise SystemExit("The run ended first. Give a smaller --kill-after.")
        time.sleep(0.05)
    workers = run.children(recursive=True)
    run.kill()
    run.wait()
    left = psutil.wait_procs(workers, timeout=20)[1]
    print(f"Killed. {len(left)} of its {len(workers)} other processes outlived it by 20 s.")
    for worker in left:
        worker.kill()
    stored = {path: path.stat().st_mtime_ns for path in again.glob("fibers/*/*.nc")}
    peak_memory(started_fit(out, again))
    kept = sum(path.stat().st_mtime_ns == written for path, written in stored.items())
    print(f"{kept} of the {len(stored)} stored posteriors were kept.")
    for name in TABLES:
        whole, resumed = ((own / f"{name}.csv").read_bytes() for own in (out / "results", again))
        print(f"{name}.csv {'is the same, byte for byte' if whole == resumed else 'DIFFERS'}")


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
    parser.add_argument("--kill-after", type=int)
    given = parser.parse_args()
    if given.kill_after:
        killed_and_resumed(given.out, given.kill_after)
    elif given.copies:
        after_the_fits(given.out / "results", given.copies)
    else:
        whole_run(given.seed, given.frames, given.out)


if __name__ == "__main__":
    main()
