"""The paper's traces and published fits, found through KFJAX_REFERENCE_DATA."""

import os
import sys
from functools import cache
from pathlib import Path

import pandas as pd

import kfjax

PATTERNS = {
    "native": "WT_unmanipulated_k-fiber_shapes/*/*_before_?.csv",
    "wild-type": "WT_manipulated_k-fiber_shapes/*/kfiber.csv",
    "FCPT": "FCPT_manipulated_k-fiber_shapes/*/kfiber.csv",
}


def data_folder() -> Path:
    folder = os.environ.get("KFJAX_REFERENCE_DATA")
    if not folder:
        sys.exit("Skipped: KFJAX_REFERENCE_DATA is not set, so the paper's data are not at hand.")
    return Path(folder)


@cache
def paper_trace(path: str) -> kfjax.Trace:
    """The trace at a path such as `dat/.../kfiber.csv`, named after its cell."""
    file = data_folder() / "paper" / path
    pixel_size = 0.0657 if file.parent.name.startswith(("2017", "2021")) else 0.105
    (trace,) = kfjax.read_traces(file, pixel_size=pixel_size)
    return kfjax.Trace(file.parent.name if file.stem == "kfiber" else file.stem, trace.points_um)


def paper_traces(*groups: str) -> list[kfjax.Trace]:
    root = data_folder() / "paper"
    files = [file for group in groups for file in sorted(root.glob(f"dat/{PATTERNS[group]}"))]
    return [paper_trace(file.relative_to(root).as_posix()) for file in files]


def published(table: str) -> pd.DataFrame:
    return pd.read_csv(data_folder() / "published" / f"{table}.csv")
