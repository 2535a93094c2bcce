"""The centre line beside other tools': `python -m benchmarks.image_peers --out DIR`.

It needs `pip install splender ridge-detector`, and uses the images of `benchmarks.image`, with and
without the rest of the spindle. The peers get help that kfjax does not: ridge-detector's best of
three scales counts, splender's best of two, and only their points within 0.3 µm of the true fiber.
"""

import argparse
import time
from functools import cache
from pathlib import Path

import jax
import numpy as np

from benchmarks.image import MODELS, photographed, true_fiber
from benchmarks.pool import resumed
from kfjax.imaging.centre_line import measure_centre_line
from kfjax.traces.axes import arc_lengths, points_at

END_UM, NEAR_UM = 1.0, 0.3
KNOTS = 8


def by_kfjax(pixels: np.ndarray, traced: np.ndarray, pixel_um: float) -> list[np.ndarray]:
    return [measure_centre_line(pixels, traced * pixel_um, pixel_um).points_um / pixel_um]


def by_ridge_detector(pixels: np.ndarray, traced: np.ndarray, pixel_um: float) -> list[np.ndarray]:
    from ridge_detector import RidgeDetector

    found = []
    for width_um in (0.2, 0.35, 0.5):
        detector = RidgeDetector(
            [width_um / pixel_um], 5, 15, dark_line=False, estimate_width=False
        )
        detector.detect_lines(pixels)
        found.append(np.vstack([np.column_stack([c.col, c.row]) for c in detector.contours]))
    return found


def by_splender(pixels: np.ndarray, traced: np.ndarray, pixel_um: float) -> list[np.ndarray]:
    """As in its README, from knots on the trace, on a square crop."""
    import splender

    side = min(int(np.ptp(traced, axis=0).max() + 2.0 / pixel_um), *pixels.shape)
    middle = 0.5 * (traced.min(axis=0) + traced.max(axis=0))
    left, top = np.clip(middle - side / 2, 0, np.array(pixels.shape[::-1]) - side).astype(int)
    crop = pixels[top : top + side, left : left + side].astype(np.float32)
    knots = points_at(traced, np.linspace(0.0, arc_lengths(traced)[-1], KNOTS)) - [left, top]
    start = jax.numpy.asarray(knots[None, None] / side)
    image, along, found = (crop - crop.min()) / np.ptp(crop), np.linspace(0.0, 1.0, 100), []
    for scale in (0.3, float(1.0 / pixel_um / 13 * 100 / side)):  # its own, and a brush of 1 µm
        model = splender.image.SplenderImage(_key(), start, res=side, global_scale=scale)
        model, _ = splender.optim.fit(model, image[None], video=False)
        x, y, _ = model.fit_spline(model.loc_params[0, 0] + model.knot_params[0, 0])
        found.append(np.column_stack([x(along), y(along)]) * side + [left, top])
    return found


@cache
def _key() -> jax.Array:
    """splender fails on a second key in one process."""
    return jax.random.key(0)


TOOLS = {"kfjax": by_kfjax, "ridge-detector": by_ridge_detector, "splender": by_splender}


def error_um(points: np.ndarray, curve: np.ndarray) -> float:
    """The root mean square distance of the points on the fiber, away from its ends."""
    nearest = np.argmin(np.linalg.norm(points[:, None] - curve, axis=-1), axis=1)
    (dx, dy), reach = np.gradient(curve, axis=0)[nearest].T, points - curve[nearest]
    misses, arcs = (reach[:, 1] * dx - reach[:, 0] * dy) / np.hypot(dx, dy), arc_lengths(curve)
    counted = (np.minimum(arcs, arcs[-1] - arcs)[nearest] > END_UM) & (np.abs(misses) < NEAR_UM)
    return float(np.sqrt(np.mean(misses[counted] ** 2))) if counted.any() else np.inf


def one_image(folder: Path, tool: str, index: int, crowded: bool) -> list[dict]:
    model = MODELS[index % 2]
    picture, trace = photographed(model, index, true_fiber(model, index, folder)[1], crowded)
    size, started = picture.pixel_um, time.process_time()
    lines = TOOLS[tool](picture.pixels, trace.points_um / size, size)
    seconds = (time.process_time() - started) / len(lines)
    error = min(error_um(line * size, picture.curve) for line in lines)
    row = {"tool": tool, "index": index, "crowded": crowded, "seconds": seconds}
    return [row | {"error_um": error, "error_px": error / size}]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--images", type=int, default=10, help="of each kind")
    parser.add_argument("--splender", type=int, default=4, help="of those, for the slow splender")
    options = parser.parse_args()
    jobs = [
        (tool, index, crowded)
        for tool in TOOLS
        for index in range(options.splender if tool == "splender" else options.images)
        for crowded in (False, True)
    ]
    table = resumed(options.out / "peers.jsonl", lambda *job: one_image(options.out, *job), jobs)
    for count in (options.images, options.splender):
        rows = table[table["index"] < count].groupby(["crowded", "tool"])
        print(f"\nMedians of the first {count}\n{rows.median().drop(columns='index').round(4)}")


if __name__ == "__main__":
    main()
