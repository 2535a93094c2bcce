"""Following fibers through movies: `python -m benchmarks.following PART [--seeds FIRST STOP]`.

`bright`, `dim` and `slips` are simulated pulls, `stills` are the paper's images under known warps,
`still-slips` flicker and mislead an end too, and `real` are two movies of microtubules.
Seeds below 120 were used for tuning.
"""

import argparse
import time
from collections.abc import Iterator
from itertools import groupby, zip_longest
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from scipy.ndimage import gaussian_filter, map_coordinates

from benchmarks.image_real import paths, raw_pulled, traced
from kfjax.imaging.following import Movie, follow
from kfjax.io.images.pixels import read_plane
from kfjax.study.measuring import measured_in_file
from kfjax.traces.axes import arc_lengths, evenly_spaced
from kfjax.traces.polyline import distances
from kfjax.traces.spline import imagej_spline
from kfjax.traces.trace import Plane, Trace
from tests.oracles.movie import pull
from tests.oracles.reference import data_folder

OFF_UM, REAL_PIXEL_UM, FLICKER = 0.5, 0.1061, 0.15


def scored(name: object, trace: Trace, movie: Movie, truths: list[np.ndarray]) -> list[dict]:
    """A row for each frame but the traced one."""
    started = time.process_time()
    (track,) = follow([trace], movie)
    seconds = (time.process_time() - started) / len(track.traces)
    found, rows = {own.plane.frame: own for own in track.traces}, []
    for frame, truth in enumerate(truths[1:], start=2):
        rows.append({"movie": name, "frame": frame, "seconds": seconds})
        if own := found.get(frame):
            pole, kinetochore = np.linalg.norm(own.points_um[[0, -1]] - truth[[0, -1]], axis=1)
            errors = distances(own.points_um, truth)
            rows[-1] |= {"pole": pole, "kinetochore": kinetochore, "doubt": own.following.doubt}
            rows[-1] |= {"line": np.median(errors), "line_rms": np.sqrt(np.mean(errors**2))}
            rows[-1] |= {"needle": own.following.needle_um, "touches": own.needle_um is not None}
    return rows


def with_slip(movie: Movie, curves: list[np.ndarray], rng: np.random.Generator) -> Movie:
    """From some frame on, something misleads at one end: the last stretch goes dark, a bright
    spot appears beside it, or another fiber carries on from it."""
    pixels, kind = movie.frames.astype(float), rng.choice(["dark", "spot", "longer"])
    way, reach = (1 if kind == "longer" else rng.choice([-1, 1])), rng.uniform(0.8, 2.0)
    places = np.moveaxis(np.indices(pixels.shape[1:])[::-1], 0, -1) * movie.pixel_um
    for index in range(rng.integers(len(pixels) // 4 + 1, 3 * len(pixels) // 4), len(pixels)):
        curve, frame = evenly_spaced(curves[index], 100)[::way], pixels[index]
        height = np.median(map_coordinates(frame, curve.T[::-1] / movie.pixel_um, order=1))
        height, outward = height - np.median(frame), curve[-1] - curve[-3]
        along, across = np.moveaxis(
            (places - curve[-1]) @ np.array([outward, outward[::-1] * [-1, 1]]).T, -1, 0
        ) / np.linalg.norm(outward)
        if kind == "dark":
            hidden = gaussian_filter(1.0 * (np.hypot(along, across) < reach), 2.0)
            frame += hidden * (np.median(frame) - gaussian_filter(frame, 1.0))
        elif kind == "spot":
            frame += 4.0 * height * np.exp(-0.5 * ((along + reach) ** 2 + across**2) / 0.4**2)
        else:
            added = gaussian_filter(1.0 * ((along > 0) & (along < reach)), 0.2 / movie.pixel_um)
            frame += 0.8 * height * added * np.exp(-0.5 * (across / 0.2) ** 2)
    return movie._replace(frames=pixels)


def simulated(part: str, seeds: range) -> Iterator[dict]:
    for seed in seeds:
        truth = pull(seed, dim=part == "dim")
        trace = Trace("fiber", imagej_spline(truth.clicks))
        movie = Movie(truth.pixels[:, 0], truth.pixel_um, needle=truth.pixels[:, 1])
        if part == "slips":
            movie = with_slip(movie, truth.curves, np.random.default_rng(seed))
        for row in scored(seed, trace, movie, truth.curves):
            index, needle = row["frame"] - 1, row.pop("needle", None) or (np.nan, np.nan)
            row["needle_error"] = np.linalg.norm(needle - truth.needle_um[index])
            row["touch_is_right"] = row.get("touches") == (truth.truths[index]["F_ext"] > 0)
            yield row | {"is_blurred": index == truth.blurred}


def warped_still(path: str, seed: int, flicker: float = 0.0) -> tuple[Movie, list[np.ndarray]]:
    """A fiber's image drifts, turns, bends and fades, with new noise in each frame.

    `flicker` is the SD of the log of its brightness, in patches of a micrometre that last about
    five frames. The true line is the one measured in the still, carried along, with its bias.
    """
    trace, rng = measured_in_file(traced(path)), np.random.default_rng(seed)
    plane = read_plane(trace.image, trace.plane)
    still = plane.channels[trace.centre_line.channel - 1].astype(float)
    line = plane.to_pixels(trace.measured_um)
    low = np.maximum(line.min(axis=0) - 60, 0).astype(int)
    high = (line.max(axis=0) + 60).astype(int)
    still, line = still[low[1] : high[1], low[0] : high[0]], line - low
    noise = 1.48 * np.median(np.abs(np.diff(still))) / np.sqrt(2.0)
    grid = np.indices(still.shape)[::-1].reshape(2, -1).T.astype(float)
    middle, reach = line[len(line) // 2], 0.3 * arc_lengths(line)[-1]
    drift, bend, jump = rng.normal(0.0, 0.7 / plane.pixel_um, (3, 2))
    turn, frames, truths = rng.normal(0.0, 0.1), [], []

    def moves(points: np.ndarray, t: float) -> np.ndarray:
        away = points - middle
        bump = np.exp(-0.5 * np.sum(away**2, axis=1, keepdims=True) / reach**2)
        rigid = drift + turn * away[:, ::-1] * [-1.0, 1.0]
        return t * rigid + (t > 0.4) * jump + t * (t < 0.8) * bump * bend

    blur = (1.5, 0.4 / plane.pixel_um, 0.4 / plane.pixel_um)
    patches = gaussian_filter(rng.standard_normal((20, *still.shape)), blur, mode="wrap")
    dark, gains = np.quantile(still, 0.3), np.exp(flicker * patches / patches.std())
    for t, gain in zip(np.linspace(0.0, 1.0, 20), gains, strict=True):
        carried = line
        for _ in range(30):
            carried = line - moves(carried, t)
        lit = dark + gain * (still - dark)
        warped = map_coordinates(lit, (grid + moves(grid, t)).T[::-1], mode="nearest")
        warped = np.exp(-0.5 * t) * warped + rng.normal(0.0, noise, warped.shape)
        frames.append(warped.reshape(still.shape))
        truths.append(carried * plane.pixel_um)
    return Movie(np.array(frames), plane.pixel_um), truths


def stills(part: str, seeds: range) -> Iterator[dict]:
    """Seeds from 100 take native fibers, one of each spindle in turn. Seeds from 200 take the 13
    pulled fibers, which tuning saw under other warps."""
    spindles = [list(own) for _, own in groupby(paths("native"), lambda path: Path(path).parent)]
    unseen = [own for number, own in enumerate(spindles) if number % 3]  # the rest served tuning
    native = [path for fibers in zip_longest(*unseen) for path in fibers if path]
    for seed in seeds:
        path = (native if seed < 200 else raw_pulled())[seed % 100]
        movie, truths = warped_still(path, seed, FLICKER if part == "still-slips" else 0.0)
        if part == "still-slips":
            movie = with_slip(movie, truths, np.random.default_rng(seed))
        yield from scored(seed, Trace("fiber", truths[0]), movie, truths)


def real(start: int = 1, constant_length: bool = True) -> Iterator[dict]:
    """From the reference's line in one frame. The reference is another program's, with errors."""
    for name in ("knot_121", "knot_branch"):
        file = data_folder() / "movies" / name
        pixels = tifffile.imread(file.with_suffix(".tif"))
        table = np.loadtxt(file.with_suffix(".csv"), delimiter=",")
        lines = {int(n): table[table[:, 0] == n, 1:] - 1.0 for n in np.unique(table[:, 0])}
        trace = Trace(name, lines[start] * REAL_PIXEL_UM, plane=Plane(frame=start))
        (track,) = follow([trace], Movie(pixels, REAL_PIXEL_UM), constant_length=constant_length)
        found = {own.plane.frame: own for own in track.traces}
        for frame in lines.keys() - {start}:
            row = {"movie": name, "frame": frame, "on": False, "on_and_covers": False}
            if own := found.get(frame):
                line = own.points_um / REAL_PIXEL_UM
                on = np.mean(distances(line, lines[frame]) <= 3.0) >= 0.9
                covers = np.mean(distances(lines[frame], line) <= 3.0) >= 0.9
                row |= {"on": on, "on_and_covers": on and covers, "line": line}
                row |= {"doubt": own.following.doubt}
            yield row


def summary(rows: pd.DataFrame) -> dict[str, object]:
    worst, is_doubted = rows[["pole", "kinetochore"]].max(axis=1), rows.doubt.fillna("") != ""
    is_off, is_right = worst > OFF_UM, worst <= OFF_UM
    is_sharp = ~rows.is_blurred if "is_blurred" in rows else True
    figures = {
        "frames": len(rows),
        "with a line": rows.line.notna().mean(),
        "both ends within 0.5 µm": is_right.mean(),
        "line, median (µm)": rows.line.median(),
        "line, median of RMS (µm)": rows.line_rms.median(),
        "pole end, RMS (µm)": np.sqrt((rows.pole**2).mean()),
        "kinetochore end, RMS (µm)": np.sqrt((rows.kinetochore**2).mean()),
        "off and doubted": f"{(is_off & is_doubted).sum()} of {is_off.sum()}",
        "false alarms, but for blurred frames": is_doubted[is_right & is_sharp].mean(),
        "CPU seconds a frame": rows.seconds.mean(),
    }
    if "is_blurred" in rows:
        figures["blurred and doubted"] = is_doubted[rows.is_blurred].mean()
        figures["needle found"] = rows.needle_error.notna().mean()
        figures["needle, RMS (µm)"] = np.sqrt((rows.needle_error**2).mean())
        figures["touch told right"] = rows.touch_is_right.mean()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["bright", "dim", "slips", "stills", "still-slips", "real"])
    parser.add_argument("--seeds", type=int, nargs=2, default=(120, 140))
    given = parser.parse_args()
    if given.part == "real":
        for start in (1, 18, 36):
            rows = pd.DataFrame(real(start))
            rows["in_doubt"] = rows.doubt != ""
            shares = rows.groupby("movie")[["on", "on_and_covers", "in_doubt"]].mean()
            print(f"From frame {start}:", shares)
        return
    seeds = range(*given.seeds)
    rows = pd.DataFrame((stills if "still" in given.part else simulated)(given.part, seeds))
    for name, figure in summary(rows).items():
        print(f"{name}: {figure:.4g}" if isinstance(figure, float) else f"{name}: {figure}")


if __name__ == "__main__":
    main()
