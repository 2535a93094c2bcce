"""Whether a relaxing force is followed: `python -m benchmarks.relaxation --out DIR`.

A needle's force decays while the fiber straightens. Each frame is solved by SciPy and clicked
anew, two frames are missing, and all go into one table with a Frame column, as a user's would.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import kfjax
from kfjax.report import write_index
from kfjax.traces.tracing import trace_by_hand
from tests.oracles.continuum import pinned_rod

FRAMES = [frame for frame in range(1, 15) if frame not in (5, 11)]
INTERVAL_S, DECAY_S, EI = 5.0, 20.0, 400.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    out, rng = parser.parse_args().out, np.random.default_rng(0)
    parts, truths = [], []
    for frame in FRAMES:
        left = np.exp(-INTERVAL_S * (frame - 1) / DECAY_S)
        fiber = pinned_rod(8.0 - left, 9.5, M_p=0.2, F_ext=0.6 + 2.4 * left, s_ext=4.5)
        points, axes = trace_by_hand(fiber.curve, 12, 0.03, rng)
        table = pd.DataFrame(axes.to_fiber(points) * [1, -1] + 10.0, columns=["X", "Y"])
        parts.append(table.assign(Frame=frame))
        truths += [(frame, name, EI * fiber.truth[name]) for name in ("F_ext", "F_x", "M_p")]
    out.mkdir(parents=True, exist_ok=True)
    pd.concat(parts).to_csv(out / "relaxing.csv", index=False)
    options = {"pixel_size": 1.0, "frame_interval": INTERVAL_S, "EI": EI, "out": out / "results"}
    results = kfjax.fit(
        out / "relaxing.csv", "needle", methods="nuts", workers=1, report=False, **options
    )
    found = results.answers.merge(pd.DataFrame(truths, columns=["frame", "parameter", "truth"]))
    found["held"] = found.truth.between(found.lower_pN, found.upper_pN)
    shown = ["track", "time_s", "truth", "estimate_pN", "lower_pN", "upper_pN", "verdict"]
    print(found.query("parameter == 'F_ext'")[shown].round().to_string(index=False))
    print(found.groupby("parameter").held.agg(["sum", "size"]))
    print(write_index(results, out / "results"))


if __name__ == "__main__":
    main()
