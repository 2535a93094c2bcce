"""Each kind of fit on each way to run it: `python -m benchmarks.backends [CASE...]`.

Simulated fibers are fitted one by one, in chunks, on a Dask cluster of this machine, and by a
command that is killed and run again. Then every program is lowered for CUDA.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import distributed
import jax
import pandas as pd

import kfjax
from kfjax.results.results import Results
from kfjax.runtime import compiling

_KFJAX = (sys.executable, "-m", "kfjax")
_ROD = """
models = ["rod"]
fix = { F_x = 0 }
[filaments.rod]
start = "clamped"
end = "clamped"
loads = [{ kind = "force", name = "weight" }]
"""
_ROD_LOADS = ["F_weight=0.03", "s_weight=8", "M_p=-0.06", "M_k=-0.04"]
# The model and loads to simulate, and the config of the fit.
CASES = {
    "composed": ("rod", _ROD_LOADS, _ROD),
    "shooting": ("native", ["M_p=0.15"], 'models = ["native"]\nmethods = ["shooting"]'),
    "auto from images": (
        "needle",
        ["F_ext=1.5", "x_ext=3"],
        'methods = ["nuts"]\nmeasure = "image"\nimage = "{stem}.tif"',
    ),
}


def simulated(case: str, folder: Path) -> tuple[list[Path], Path]:
    """Two fibers' traces, with their images beside them, and the config."""
    model, loads, config = CASES[case]
    (toml := folder / "config.toml").write_text(f"pixel_size = 1\n{config}")
    files = [folder / f"fiber{seed}.csv" for seed in range(2)]
    for seed, file in enumerate(files):
        flags = [f"--load={load}" for load in loads] + [f"--seed={seed}", f"--out={file}"]
        flags += [f"--config={toml}", "--length=20"] if model == "rod" else []
        flags += [f"--image={file.with_suffix('.tif')}"] if "image" in case else []
        line = [*_KFJAX, "simulate", f"--model={model}", "--clicks=12", *flags]
        subprocess.run(line, capture_output=True, check=True)
    return files, toml


def killed_and_resumed(files: list[Path], toml: Path, out: Path) -> Results:
    flags = [f"--config={toml}", f"--out={out}", "--workers=1", "--no-report"]
    line = [*_KFJAX, "fit", *map(str, files), *flags]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.STDOUT) as run:
        while not any(out.glob("fibers/*/*.*.json")) and run.poll() is None:
            time.sleep(0.01)
        run.kill()
    assert not (out / "fits.csv").exists(), "it ended before the kill"
    subprocess.run(line, capture_output=True, check=True)
    return kfjax.load(out)


def largest_gap(one: pd.DataFrame, other: pd.DataFrame) -> str:
    """Between medians, over the interval's width, and between best fits, over their size."""
    both = one.merge(other, on=["fiber", "model", "method", "parameter"])
    assert len(both) == len(one) == len(other), "the models differ"
    scale = (both.upper_x - both.lower_x).fillna(both.estimate_x.abs()).clip(lower=1e-6)
    gaps = ((both.estimate_x - both.estimate_y).abs() / scale).groupby(both.method).max()
    return ", ".join(f"{method} {gap:.2g}" for method, gap in gaps.items())


def host_calls(signature: compiling.Signature) -> list[str]:
    """What a program that is lowered for CUDA still asks of the CPU."""
    with jax.enable_x64(True):
        export = jax.export.export(compiling.over_fibers(signature), platforms=["cuda"])
        exported = export(*signature.arguments(8))
    calls = re.findall(r"custom_call @([\w.]*(?:callback|lapack)[\w.]*)", exported.mlir_module())
    return calls + [str(e) for e in exported.unordered_effects + exported.ordered_effects]


def main() -> None:
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        for case in sys.argv[1:] or CASES:
            with tempfile.TemporaryDirectory() as scratch:
                files, toml = simulated(case, Path(scratch))
                shared = {"config": toml, "progress": False}
                serial = kfjax.fit(files, workers=1, **shared)
                print(f"\n{case}: {serial.fits.value_counts(['model', 'status']).to_dict()}")
                for way, other in (
                    ("chunks", kfjax.fit(files, chunk=2, **shared)),
                    ("Dask", kfjax.fit(files, scheduler=cluster.scheduler_address, **shared)),
                    ("resumed", killed_and_resumed(files, toml, Path(scratch, "out"))),
                ):
                    print(f"  {way}: {largest_gap(serial.parameters, other.parameters)}")
    stacked = [signature for signature, lanes in compiling._programs if lanes]
    calls = [call for signature in stacked for call in host_calls(signature)]
    print(f"\n{len(stacked)} programs lower for CUDA, with {len(calls)} calls to the host", *calls)


if __name__ == "__main__":
    main()
