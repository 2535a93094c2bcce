"""A fiber's ridge in a straightened image. Lengths are in pixels.

Each row of a straightened image is one cross-section. With z the distance across it in widths,

    I(z) = (h + a z + b z²) exp(-z² / 2) + Σ c_k B_k(z),

a Gaussian ridge that is shifted by a / h widths and widened by b / h, on a background that may
slope, step and hold other ridges. Each c_k has a variance of its own, which the rows nearby decide
(automatic relevance determination: Tipping 2001, JMLR 1:211). So a clean stretch is limited by its
photons, and a crowded one by what its neighbours could hide.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.special import erf

from kfjax.traces.trace import Points

HALF_WINDOW = 4.5  # in widths; a width is the ridge's standard deviation
_NEIGHBOURS = np.array([-4.6, -3.8, -3.0, -2.3, 2.3, 3.0, 3.8, 4.6])  # their places, in widths
_HEIGHT, _SHIFT, _WIDENING, _FREE_TERMS = 0, 1, 2, 4
_ROUNDS = 8
_PROFILE_ERROR = 0.01  # of its height: no real ridge is just a Gaussian
_NOISE_SCALE = 0.9  # pixels. Finer noise is smoothed away in an image that was rotated


class Sections(NamedTuple):
    """What each row of a straightened image says of the ridge.

    Attributes:
        offsets: The ridge's distance from the row's middle.
        noise: The error of that from the pixels' noise, independent from row to row.
        crowding: Its error from the background, which nearby rows share.
        widths: The ridge's standard deviation.
        contrast: Its height over the noise of a pixel.
        neighbours: The height of the ridges close beside it, over its own.
        glare: How much brighter its crest is than is usual along it, over its usual height.
    """

    offsets: Points
    noise: Points
    crowding: Points
    widths: Points
    contrast: Points
    neighbours: Points
    glare: Points


def ridge_strength(rows: Points, width: float) -> Points:
    """Largest on a bright line of this width (Lindeberg 1998, Int. J. Comput. Vis. 30:117)."""
    level = rows - np.median(rows)  # a truncated kernel does not sum to zero
    return -(width**1.5) * gaussian_filter(level, (1.5 * width, width), (0, 2), mode="nearest")


def best_path(scores: Points, cost_of_step: float) -> np.ndarray:
    """For each row, the column on the path of the highest score, less its steps' squared cost."""
    columns = np.arange(scores.shape[1])
    costs = cost_of_step * (columns[:, None] - columns) ** 2
    total, origins = scores[0], []
    for row in scores[1:]:
        arriving = total - costs
        origins.append(arriving.argmax(axis=1))
        total = row + arriving.max(axis=1)
    path = [int(total.argmax())]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return np.array(path[::-1])


def pixel_noise(rows: Points, across: Points, width: float) -> Points:
    """The noise of a pixel on the ridge, in each row. It grows with the ridge's brightness.

    It is read from what differs between the ridge's two flanks and changes quickly along it,
    which leaves out the fiber's shape and its uneven brightness.
    """

    def quick(values: Points) -> Points:
        return gaussian_filter(np.diff(values, 2, axis=0), _NOISE_SCALE, (0, 1), mode="nearest")

    gain = np.sum(quick(np.pad([[1.0]], 8)) ** 2)
    near = np.abs(across) <= 2.0 * width
    squares = np.pad(np.mean(quick(rows)[:, near] ** 2, axis=1) / gain, 1, "edge")
    brightness = gaussian_filter1d(rows[:, near].mean(axis=1), width, mode="nearest")
    design = np.column_stack([np.ones(len(rows)), brightness - np.median(brightness)])
    least = max(0.5 * np.median(squares), (1e-4 * np.ptp(rows)) ** 2, 1e-30)
    variances = np.full(len(rows), 2.0 * least)
    for _ in range(3):
        capped = np.minimum(squares, 6.0 * variances)
        law = np.linalg.lstsq(design / variances[:, None], capped / variances)[0]
        variances = np.maximum(design @ law, least)
    return np.sqrt(variances)


def fit_sections(rows: Points, across: Points, width: float) -> Sections:
    """Fit each row, whose columns lie at `across`, for a ridge near its middle."""
    noise, shared = pixel_noise(rows, across, width), 2.0 * np.sqrt(np.pi) * width

    def along(values: Points, reach: float = 1.0) -> Points:
        return gaussian_filter1d(values, reach * width, axis=0, mode="reflect")

    rows = (rows - np.median(rows)) / noise.mean()
    noise = noise / noise.mean()
    profiles, place = along(rows), across / width
    window = np.clip((HALF_WINDOW - np.abs(place)) / 1.5, 0.0, 1.0)
    others = np.exp(-0.5 * (place[:, None] - _NEIGHBOURS) ** 2)
    slope, step, halo = place / 4.0, 0.5 * erf(place / 1.5), np.exp(-0.5 * (place / 2.5) ** 2)
    background = np.column_stack([np.ones_like(place), slope, step, halo, others])
    terms = np.tile(np.pad(background, ((0, 0), (_FREE_TERMS - 1, 0))), (len(rows), 1, 1))
    heights = np.maximum(np.ptp(profiles[:, np.abs(place) < 2.5], axis=1), 1.0)
    variances = np.outer(heights**2, np.full(terms.shape[2], 0.02))
    variances[:, :_FREE_TERMS] = 1e8
    widths, misfit = np.full(len(rows), width), np.zeros(len(rows))
    for _ in range(_ROUNDS):
        z = across / widths[:, None]
        bell = np.exp(-0.5 * z**2)
        terms[..., :3] = np.stack([bell, z * bell, z**2 * bell], axis=-1)
        variances[:, _WIDENING] = (0.3 * heights) ** 2
        scatter = np.maximum(noise**2 / shared + (_PROFILE_ERROR * heights) ** 2, misfit)
        weighted = terms.transpose(0, 2, 1) * (window / scatter[:, None])[:, None]
        covariance = np.linalg.inv(weighted @ terms + np.eye(terms.shape[2]) / variances[:, None])
        gains = covariance @ weighted
        sizes = (gains @ profiles[..., None])[..., 0]
        spreads = np.diagonal(covariance, axis1=1, axis2=2)
        misfit = (profiles - (terms @ sizes[..., None])[..., 0]) ** 2 @ window / window.sum()
        heights = np.maximum(sizes[:, _HEIGHT], 0.3)
        seen = along(1.0 - spreads / variances, 1.5)
        relevance = along(sizes**2, 1.5) / np.maximum(seen, 1e-6) + (0.003 * heights[:, None]) ** 2
        variances[:, _FREE_TERMS:] = relevance[:, _FREE_TERMS:]
        fitted_widths = widths
        widths = widths * np.exp(np.clip(sizes[:, _WIDENING] / heights, -0.2, 0.2))
        widths = np.clip(along(widths), 0.75 * width, 2.0 * width)
    gain, lever = gains[:, _SHIFT], fitted_widths / heights
    power = np.sum(gain**2, axis=1)
    # All of the shift's variance that is not the noise's, or that of a misfit of both flanks alike.
    hidden = spreads[:, _SHIFT] - np.sum(gain**2 / np.maximum(window, 1e-9), axis=1) * scatter
    unexplained = power * np.maximum(misfit - noise**2 / shared, 0.0)
    # What is alike on both sides is the ridge's own flank, and moves nothing.
    beside = sizes[:, -len(_NEIGHBOURS) :] @ (_NEIGHBOURS / 2.3) ** -3.0
    crest = profiles[:, len(across) // 2]
    return Sections(
        offsets=lever * np.sum(gain * rows, axis=1),
        noise=lever * noise * np.sqrt(power),
        crowding=lever * np.sqrt(np.maximum(hidden, 0.0) + unexplained),
        widths=widths,
        contrast=sizes[:, _HEIGHT] / noise,
        neighbours=np.abs(beside) / heights,
        glare=np.maximum(crest - np.median(crest), 0.0) / np.median(heights),
    )
