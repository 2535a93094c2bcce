"""Do the intervals hold when the user states a fiber's stiffness, rest shape, tilt and needle?

    python -m benchmarks.stated [FIBERS]

Each fiber is solved by SciPy and clicked seven times. It is fitted once as it is, and once with
the truth about it stated.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import kfjax
from kfjax.results.results import FiberResult
from kfjax.traces.axes import evenly_spaced
from tests.oracles.stated_rod import stated_rod

NAMES = ("F_ext", "T_k", "F_x", "M_p", "x_ext")


def fitted(trace: kfjax.Trace, **stated: object) -> FiberResult:
    return kfjax.fit(trace, "needle", methods="nuts", progress=False, **stated)[trace.name]


def simulated_rows(seed: int) -> list[dict]:
    rng = np.random.default_rng(seed)
    taper, rest, tilt = 2.0 ** rng.uniform(-1, 1), rng.uniform(0, 0.1), rng.uniform(0, 0.45)
    chord, stiffness = 10.0 / rng.uniform(1.15, 1.4), (taper, 1.0, 1.0 / taper)
    loads = {"M_p": rng.normal(0, 0.2), "F_ext": np.exp(rng.normal(0.2, 0.4))}
    truth, curve, contact, normal = stated_rod(
        chord, 10.0, s_ext=rng.uniform(4, 6.5), stiffness=stiffness, rest=(rest, rest), **loads
    )
    seen = np.array([np.cos(tilt), 1.0])
    clicks = evenly_spaced(curve * seen, 7) + rng.normal(0, 0.03, (7, 2))
    mark = (contact - 0.55 * (seed % 2) * normal) * seen + rng.normal(0, 0.15, 2)
    bare = kfjax.Trace("fiber", clicks, clicks_um=clicks)
    told = replace(bare, needle_um=mark, z_offset_um=chord * np.sin(tilt))
    fibers = {
        "bare": fitted(bare),
        "stated": fitted(told, EI_profile=stiffness, rest_curvature=rest),
    }
    return [
        {"fit": kind, "parameter": name, "ok": fiber.answer.verdict == "ok"}
        | {"holds": own.lower <= truth[name] <= own.upper, "width": own.upper - own.lower}
        for kind, fiber in fibers.items()
        for name, own in fiber.answer.estimates.items()
        if name in NAMES
    ]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 40
    table = pd.DataFrame([row for seed in range(count) for row in simulated_rows(seed)])
    print(table.groupby(["fit", "parameter"]).agg({"holds": "sum", "ok": "sum", "width": "median"}))
