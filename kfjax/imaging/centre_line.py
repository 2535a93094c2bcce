"""Measuring a fiber's centre line in its image, given a trace that says which fiber is meant.

The image is straightened along a line, the ridge is fitted in each cross-section, and a smooth line
through those fits takes the first one's place, ten times over. With fitted points f_i of
variance v_i, the smooth line r minimises Σ |r_i - f_i|² / v_i + Σ |Δ³r_i|² / g_i², where g grows
with the curvature (Whittaker's smoother). Lengths are in pixels, and a width is the ridge's SD.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import gaussian_filter1d, map_coordinates, maximum_filter, spline_filter

from kfjax.imaging.ridge import HALF_WINDOW, Sections, best_path, fit_sections, ridge_strength
from kfjax.traces.axes import arc_lengths, evenly_spaced
from kfjax.traces.polyline import normals, signed_distances
from kfjax.traces.trace import OFF_THE_TRACE, CentreLine, Points

_PASSES, _PASSES_FROM_CREST = 10, 3
_NARROWEST = 0.8
_REACH = 2.0  # widths from the trace, within which the ridge is sought
_LEAST_CONTRAST = 1.5
_WORST_ERROR = 0.4  # widths; a stretch that is less certain is left out
_BLUR_DOUBT = 0.15  # the share of the correction for blur that may be wrong
_LEAST_SHARE = 0.4  # of the fiber must be measured
_POLE_REACH = 7.0  # widths from a pole, within which other fibers merge with the traced one
_POLE_GLARE = (0.25, 0.75)  # an end this much brighter than its fiber may be a pole, or is one
_CLICK_ERROR = 0.2  # widths; the least error of a trace's end
_SHORTEST, _LONGEST = 16, 600  # pixels; the image of a longer fiber is binned
_REMEDIES = {
    "dim": "the fiber is too dim along the trace. Check the image, its plane and its channel",
    "saturated": "the fiber is saturated. Use the raw image",
    "crowded": "other structures disturb the fiber along most of its length",
    "at the pole": "the fiber is too short to stand clear of its pole",
    "frayed": "the fiber is frayed, or merges with others, along most of its length",
    "off the trace": OFF_THE_TRACE,
    "at the edge": "the fiber runs along the edge of the image",
}


class _Patch(NamedTuple):
    """The pixels around a trace, as spline coefficients, and where they cannot be trusted."""

    coefficients: Points
    saturated: Points

    def straightened(self, line: Points, across: Points) -> Points:
        return map_coordinates(
            self.coefficients, _grid(line, across), mode="mirror", prefilter=False
        )

    def flaws(self, line: Points, width: float) -> tuple[Points, Points]:
        """For each row, whether the ridge is saturated, and whether it leaves the image."""
        grid = _grid(line, width * np.linspace(-2.0, 2.0, 9))
        clipped = map_coordinates(self.saturated, grid, order=1, cval=-1.0)
        return clipped[:, 2:-2].mean(axis=1) > 0.5, clipped.min(axis=1) < 0.0


def measure_centre_line(
    pixels: Points,
    points_um: Points,
    pixel_um: float,
    width_um: float | None = None,
    is_rough: bool = False,
) -> CentreLine:
    """The centre line of the fiber along `points_um`, in one plane of one channel.

    The pixel in row `j` and column `i` is centred on `(i, j) * pixel_um`. Give the ridge's
    `width_um` for points that are on its crest already, which saves most of the passes. A line
    that `is_rough` saves them too, and is good for a preview only.
    """
    length = arc_lengths(evenly_spaced(points_um, 30))[-1] / pixel_um
    if length < _SHORTEST:
        return CentreLine.unmeasured(f"the fiber is only {length:.0f} pixels long")
    patch, corner, binning = _cut_out(pixels, points_um / pixel_um, length)
    count, step_um = round(length / binning) + 1, binning * pixel_um
    given = (points_um / pixel_um - corner) / binning
    traced = evenly_spaced(_blurred(evenly_spaced(given, count), 0.015 * count), count)
    width = max(width_um / step_um, _NARROWEST) if width_um else _ridge_width(patch, traced)
    line = _first_line(patch, traced, width)
    for _ in range(_PASSES_FROM_CREST if width_um or is_rough else _PASSES):
        # Blur draws a bend inward, so the ridge is compared with a line that is blurred as well.
        seen, across = _blurred(line, width), _columns(HALF_WINDOW * width)
        sections = fit_sections(patch.straightened(seen, across), across, width)
        pull = np.sum((line - seen) * normals(line), axis=1)
        doubts = _doubts(patch, sections, line, traced, width)
        shared = np.sqrt(sum(doubt**2 for doubt in doubts.values()))
        offsets = np.clip(sections.offsets, -width, width)
        found = line + offsets[:, None] * normals(line)
        variances = sections.noise**2 + 4.0 * width * shared**2
        strayed = max(np.median(np.abs(signed_distances(line, traced))), _CLICK_ERROR * width)
        end_errors = np.interp(_poles(sections, width), (0.0, 1.0), (width, min(strayed, width)))
        line, spread = _smooth_line(line, found, variances, given[[0, -1]], end_errors, width)
        width = max(float(np.median(sections.widths)), _NARROWEST)
    error = np.sqrt(shared**2 + sections.noise**2 / (4.0 * width))
    causes = np.array(list(doubts))[np.argmax(list(doubts.values()), axis=0)]
    causes[sections.noise**2 / (4.0 * width) > shared**2] = "dim"
    left_out = np.where(error > _WORST_ERROR * width, causes, "")
    shared = np.hypot(np.minimum(shared, width), _BLUR_DOUBT * pull)
    # At a pole the line follows the trace, so the image's error there is not the line's.
    inherited = np.sqrt(np.maximum(shared**2 - doubts["at the pole"] ** 2, 0.0))
    refusal = _refusal(left_out, signed_distances(line, traced) / width)
    # A clipped ridge has no crest to hold the line, which then finds other faults beside it.
    if refusal and patch.flaws(traced, _NARROWEST)[0].mean() > 0.5:
        refusal = _REMEDIES["saturated"]
    return CentreLine(
        points_um=(line * binning + corner) * pixel_um,
        error_um=np.hypot(spread, 0.7 * inherited) * step_um,
        offsets_um=np.sum((found - line) * normals(line), axis=1) * step_um,
        noise_um=sections.noise * step_um,
        shared_error_um=shared * step_um,
        left_out=tuple(left_out.tolist()),
        width_um=width * step_um,
        contrast=float(np.median(sections.contrast)),
        refusal=refusal,
    )


def _cut_out(pixels: Points, points: Points, length: float) -> tuple[_Patch, Points, int]:
    """The patch, the place of its first pixel, and how many pixels a side it bins."""
    binning, margin = int(np.ceil(length / _LONGEST)), 0.4 * length
    low = np.maximum(points.min(axis=0) - margin, 0).astype(int)
    high = (points.max(axis=0) + margin).astype(int)
    crop = pixels[low[1] : high[1], low[0] : high[0]].astype(float)
    is_known = np.isfinite(crop)
    crop[~is_known] = np.median(crop[is_known]) if is_known.any() else 0.0
    at_top = crop == crop.max()
    is_clipped = at_top.sum() > 3 and crop.max() > crop.min()
    saturated = maximum_filter(at_top & is_clipped | ~is_known, 2)

    def binned(values: Points) -> Points:
        values = np.pad(values, [(0, -size % binning) for size in values.shape], "edge")
        return values.reshape(len(values) // binning, binning, -1, binning).mean(axis=(1, 3))

    patch = _Patch(spline_filter(binned(crop), mode="mirror"), binned(saturated))
    return patch, low + 0.5 * (binning - 1), binning


def _ridge_width(patch: _Patch, traced: Points) -> float:
    """The finest scale at which a ridge stands out near the trace. Coarser ones see the spindle."""
    widths = np.geomspace(1.0, max(len(traced) / 20.0, 2.0), 14)
    across = _columns(5.0 * widths[-1])
    rows, strengths = patch.straightened(traced, across), []
    for width in widths:
        near = ridge_strength(rows, width)[:, np.abs(across) <= _REACH * width]
        strengths.append(np.median(near.max(axis=1)))
    levelled = np.flatnonzero(np.diff(np.log(np.maximum(strengths, 1e-30))) < 0.0)
    return float(widths[levelled[0]] if len(levelled) else widths[len(widths) // 2])


def _first_line(patch: _Patch, traced: Points, width: float) -> Points:
    """The unbroken ridge nearest to the trace. A brighter one gains next to nothing by that."""
    across = _columns(6.0 * width)
    strength = ridge_strength(patch.straightened(traced, across), 0.8 * width)
    is_near = np.abs(across) <= _REACH * width
    strength, across = strength[:, is_near], across[is_near]
    typical = max(np.median(strength.max(axis=1)), 1e-30)
    scores = np.arcsinh(2.0 * strength / typical) - 0.2 * (across / width) ** 2
    offsets = gaussian_filter1d(across[best_path(scores, 1.0)], 1.5 * width, mode="nearest")
    return evenly_spaced(traced + offsets[:, None] * normals(traced), len(traced))


def _doubts(
    patch: _Patch, sections: Sections, line: Points, traced: Points, width: float
) -> dict[str, Points]:
    """By its cause, each row's error that its neighbours share. All set in gradually.

    The factors for crowding and fraying predict the errors in simulated images, and the
    residuals of the paper's pulled fibers.
    """
    saturated, outside = patch.flaws(line, width)
    astray = np.abs(signed_distances(line, traced)) / width
    crowding = np.hypot(1.5 * sections.crowding / width, 0.1 * np.maximum(sections.glare - 0.5, 0))
    # A fiber that is seen beside this one may well have merged with it a little farther on.
    nearby = gaussian_filter1d(np.minimum(sections.neighbours, 1.0) ** 2, 4.0 * width)
    # Two lines that blur into one are wider than one, and their middle is on neither.
    excess = np.maximum(sections.widths / np.quantile(sections.widths, 0.25) - 1.02, 0.0)
    from_ends = np.abs(np.arange(len(line)) - [[0], [len(line) - 1]]) / width
    doubts = {
        "at the pole": _poles(sections, width) @ np.maximum(1.0 - from_ends / _POLE_REACH, 0.0),
        "dim": np.maximum(1.0 - sections.contrast / _LEAST_CONTRAST, 0.0) * 2.0,
        "saturated": saturated * 1.0,
        "crowded": np.sqrt(crowding**2 + 0.007 * nearby),
        "frayed": np.sqrt(0.09 * excess + 0.3 * excess**2),
        "off the trace": np.maximum(astray - _REACH, 0.0) * 2.0,
        "at the edge": outside * 2.0,
    }
    return {
        cause: width * np.sqrt(gaussian_filter1d(doubt**2, width, mode="nearest"))
        for cause, doubt in doubts.items()
    }


def _poles(sections: Sections, width: float) -> Points:
    """For each end, from 0 to 1, how surely other fibers converge on it, by the light they add.

    They come from the spindle's side and merge into one ridge, whose middle lies beside the traced
    fiber. No cross-section shows by how much, so the trace's own end is the better guide there.
    """
    rows = round(2.0 * width)
    glare = [sections.glare[:rows].max(), sections.glare[-rows:].max()]
    return np.interp(glare, _POLE_GLARE, (0.0, 1.0))


def _smooth_line(
    line: Points, found: Points, variances: Points, ends: Points, end_errors: Points, width: float
) -> tuple[Points, Points]:
    """A smoothing spline through `found` that ends abreast of `ends`, and its standard error.

    Its curvature may change fastest where `line` bends most, as under a point force.
    """
    count, directions = len(line), normals(line)
    bend = np.linalg.norm(np.diff(line, 2, axis=0), axis=1) * width
    bend = gaussian_filter1d(0.5 * (bend[1:] + bend[:-1]), 1.5 * width, mode="nearest")
    give = (0.006 + 0.35 * bend) / width**1.5
    roughness = np.diff(np.eye(count), 3, axis=0) / give[:, None]
    weights, targets = 1.0 / variances, found / variances[:, None]
    # Where the image says nothing of an end, the trace does.
    aside = np.sum((ends - line[[0, -1]]) * directions[[0, -1]], axis=1, keepdims=True)
    weights[[0, -1]] += end_errors**-2
    targets[[0, -1]] += (line[[0, -1]] + aside * directions[[0, -1]]) / end_errors[:, None] ** 2
    covariance = np.linalg.inv(roughness.T @ roughness + np.diag(weights))
    moves = np.sum((covariance @ targets - line) * directions, axis=1)
    return _abreast(line + moves[:, None] * directions, ends), np.sqrt(np.diag(covariance))


def _abreast(line: Points, ends: Points) -> Points:
    """The line at even steps, cut or drawn out so that each end is abreast of one of `ends`."""
    arcs, steps = arc_lengths(line), line[[1, -1]] - line[[0, -2]]
    beyond = np.sum((ends - line[[0, -1]]) * steps, axis=1) / np.linalg.norm(steps, axis=1)
    wanted = np.linspace(beyond[0], arcs[-1] + beyond[1], len(line))
    return make_interp_spline(arcs, line, k=2)(wanted)


def _refusal(left_out: np.ndarray, astray: Points) -> str:
    is_kept = left_out == ""
    if is_kept.sum() <= _LEAST_SHARE * max(np.sum(left_out != "at the pole"), len(left_out) / 2):
        causes, counts = np.unique(left_out[~is_kept], return_counts=True)
        return _REMEDIES[causes[counts.argmax()]]
    return _REMEDIES["off the trace"] if np.median(np.abs(astray[is_kept])) > 1.4 else ""


def _blurred(line: Points, width: float) -> Points:
    pad = int(4.0 * width) + 1
    longer = np.pad(line, ((pad, pad), (0, 0)), "reflect", reflect_type="odd")
    return gaussian_filter1d(longer, width, axis=0)[pad:-pad]


def _columns(reach: float) -> Points:
    return np.arange(-np.ceil(reach), np.ceil(reach) + 1.0)


def _grid(line: Points, across: Points) -> Points:
    """The rows and columns of the image at each distance across each point of a line."""
    return (line[:, None] + across[:, None] * normals(line)[:, None]).transpose(2, 0, 1)[::-1]
