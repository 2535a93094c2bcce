"""How many µm one unit of a file is, from the file, its image and the options together."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kfjax.errors import InputError
from kfjax.io.checks import is_k_fiber_length
from kfjax.io.images.stack import Stack
from kfjax.io.options import ReadOptions
from kfjax.io.units import MICROMETRES_PER, PIXELS, shown
from kfjax.traces.axes import arc_lengths
from kfjax.traces.trace import Points

_OPTION = "--pixel-size (`pixel_size` in a config or in Python)"
_TRACEABLE = 3  # pixels; nothing shorter can have been traced
_FEW_PIXELS = 25  # a fiber that is shorter hardly shows its shape
_SHORT_UM, _LONG_UM = 2.5, 30.0  # few k-fibers lie outside these
_FINE_PIXEL_UM, _COARSE_PIXEL_UM = 0.025, 0.5  # nor do the pixels of the light images of them


class FileScale(NamedTuple):
    """µm per unit of the file, where that came from, and µm per image pixel if that is known.

    Both are along x. `aspect` is a pixel's height over its width, and `stretch` is that of a unit.
    """

    um_per_unit: float
    source: str
    pixel_um: float | None
    cautions: tuple[str, ...] = ()
    aspect: float = 1.0
    stretch: float = 1.0

    def in_um(self, points: Points) -> Points:
        return points * self.um_per_unit * np.array([1.0, self.stretch, 1.0])[: points.shape[1]]


class TracedImage(NamedTuple):
    """A file's image. Where there is `trouble` it has no stack, but may have a calibration."""

    path: Path | None = None
    stack: Stack | None = None
    pixel_um: tuple[float, float] | None = None
    trouble: str = ""


class Evidence(NamedTuple):
    """What a file and its image say of the scale of the curves that share one unit.

    Attributes:
        unit: The unit that the file states, or that the user gives in its place.
        pixel_um: The pixel size that the file states.
    """

    curves: Sequence[Points]
    unit: str | None
    pixel_um: float | None
    traced: TracedImage

    @property
    def image(self) -> Path | None:
        return self.traced.path

    @property
    def calibration(self) -> float | None:
        """The image's µm per pixel along x."""
        return self.traced.pixel_um[0] if self.traced.pixel_um else None

    @property
    def length(self) -> float:
        """The median length of the curves, in the file's unit."""
        with np.errstate(all="ignore"):
            return float(np.median([arc_lengths(curve[:, :2])[-1] for curve in self.curves]))


def find_scale(evidence: Evidence, options: ReadOptions) -> FileScale:
    """The scale is never applied twice, and a choice between readings is never silent."""
    scale, aspect = _along_x(evidence, options), aspect_of(evidence.traced.pixel_um)
    is_in_pixels = evidence.unit not in MICROMETRES_PER and scale.um_per_unit == scale.pixel_um
    scale = scale._replace(aspect=aspect, stretch=aspect if is_in_pixels else 1.0)
    cautions = list(scale.cautions)
    if scale.stretch != 1.0:
        cautions.append(
            f"the pixels of {evidence.image} are not square, so x is scaled by "
            f"{scale.um_per_unit:.4g} µm and y by {scale.um_per_unit * aspect:.4g} µm. If they are "
            "square after all, correct them in Fiji's Image > Properties."
        )
    if is_in_pixels and options.is_k_fiber and not scale.cautions:
        cautions += _slipped_decimal(scale.um_per_unit, evidence.length * scale.um_per_unit)
    return scale._replace(cautions=tuple(cautions))


def aspect_of(pixel_um: tuple[float, float] | None) -> float:
    """A pixel's height over its width."""
    x, y = pixel_um or (1.0, 1.0)
    return 1.0 if math.isclose(x, y, rel_tol=1e-3) else y / x


def _slipped_decimal(pixel_um: float, length_um: float) -> list[str]:
    """A k-fiber of ordinary length can be ten times off and still have a possible one."""
    is_small = length_um < _SHORT_UM or (pixel_um < _FINE_PIXEL_UM and length_um < 2 * _SHORT_UM)
    is_large = pixel_um > _COARSE_PIXEL_UM and length_um > _LONG_UM
    if not (is_k_fiber_length(length_um) and (is_small or is_large)):
        return []
    return [
        f"at {pixel_um:.4g} µm per pixel the fiber is {length_um:.3g} µm long, which is "
        f"{'short' if is_small else 'long'} for a k-fiber. Check that the pixel size is not ten "
        f"times too {'small' if is_small else 'large'}: forces would be a hundred times off."
    ]


def _along_x(evidence: Evidence, options: ReadOptions) -> FileScale:
    given, unit = options.pixel_size, evidence.unit
    known = evidence.calibration or evidence.pixel_um
    # With a file that states no unit, 1 says that it is in µm, and 0.001 that it is in nm.
    names_unit = given is not None and unit != PIXELS and given in (1.0, 1e-3, 1e-4, 1e3)
    if given and (sides := evidence.traced.pixel_um) and aspect_of(sides) != 1.0:
        given = sides[0] if math.isclose(given, sides[1], rel_tol=0.01) else given
    if unit in MICROMETRES_PER:
        return _stated(evidence, MICROMETRES_PER[unit], None if names_unit else given, known)
    if given and names_unit:
        return FileScale(given, "pixel size given", known)
    if given:
        scale = FileScale(given, "pixel size given", given, _disagreement(given, known, evidence))
    elif known:
        source = f"calibration of {evidence.image.name}" if evidence.image else ""
        scale = FileScale(known, source if evidence.calibration else "the file's pixel size", known)
    else:
        why = "the file is in pixels" if unit else "the file does not state its scale"
        if evidence.traced.trouble:
            raise InputError(
                f"{why}, and its image gives no scale. {evidence.traced.trouble} Or give the "
                f"pixel size in µm with {_OPTION}."
            )
        if evidence.image:
            why += f", and {evidence.image} has no calibration"
        otherwise = "a calibrated image with --image" if unit else "its unit with --unit um or nm"
        raise InputError(f"{why}. Give the pixel size in µm with {_OPTION}, or {otherwise}.")
    return scale if unit else _unstated(evidence, scale, options.is_k_fiber)


def lies_within(pixels: Points, stack: Stack) -> bool:
    """Whether points are in the image, give or take a tenth of it."""
    size = np.array([stack.width, stack.height])
    return bool((np.abs(pixels - size / 2) <= 0.6 * size).all())


def _stated(evidence: Evidence, size: float, given: float | None, known: float | None) -> FileScale:
    cautions: tuple[str, ...] = ()
    if given not in (None, size):
        cautions += (
            f"it is in {shown(evidence.unit)} already, so the pixel size {given:g} was not "
            "applied. If its numbers are pixels after all, give --unit px.",
        )
    own, calibration = evidence.pixel_um, evidence.calibration
    if own and calibration and not math.isclose(own, calibration, rel_tol=0.01):
        cautions += (
            f"it was traced at {own:.4g} µm per pixel, which was used, but {evidence.image} is "
            f"calibrated at {calibration:.4g} µm. Check which is right.",
        )
    elif given and calibration and not own and not math.isclose(given, calibration, rel_tol=0.01):
        cautions += (
            f"it is placed on {evidence.image} at the given {given:g} µm per pixel, but that image "
            f"is calibrated at {calibration:.4g} µm. Check which is right.",
        )
    # Its own pixel size is the one that leads back from its numbers to the image's pixels.
    return FileScale(size, "the file's unit", own or given or known, cautions)


def _disagreement(given: float, known: float | None, evidence: Evidence) -> tuple[str, ...]:
    if known is None or math.isclose(given, known, rel_tol=0.01):
        return ()
    return (
        f"the pixel size {given:g} µm was used, since it was given, but "
        f"{evidence.image if evidence.calibration else 'the file'} is calibrated at {known:.4g} "
        "µm. Check which is right.",
    )


def _unstated(evidence: Evidence, as_pixels: FileScale, is_k_fiber: bool) -> FileScale:
    """ImageJ exports in the unit of a calibrated image, and does not say so."""
    stack, length, pixel = evidence.traced.stack, evidence.length, as_pixels.um_per_unit
    if stack is None or evidence.calibration is None:
        if is_k_fiber and length < _FEW_PIXELS and is_k_fiber_length(length) and length * pixel < 3:
            doubt = (
                f"it states no unit and was taken as pixels, so the fiber is only {length:.3g} "
                f"pixels or {length * pixel:.3g} µm long. If it is in µm already, give --unit um."
            )
            return as_pixels._replace(cautions=(*as_pixels.cautions, doubt))
        return as_pixels
    sizes = {PIXELS: pixel} | {u: MICROMETRES_PER[u] for u in (stack.unit, "um")}
    fitting = [unit for unit in sizes if _fits(evidence, stack, unit)]
    if fitting == [PIXELS]:
        return as_pixels
    if not fitting:
        if not _fits(evidence, stack, "nm") or is_k_fiber_length(length * pixel):
            return as_pixels
        sizes["nm"] = MICROMETRES_PER["nm"]
    likely = [unit for unit in fitting if is_k_fiber and is_k_fiber_length(length * sizes[unit])]
    listed = list(dict.fromkeys([PIXELS, *(fitting or ["nm"])]))
    readings = " and ".join(f"{length * sizes[u]:.4g} µm long in {shown(u)}" for u in listed)
    if len(likely) != 1:
        raise InputError(
            f"the file does not state its unit, and {evidence.image} does not settle it: the "
            f"fiber is {readings}. ImageJ exports in {shown(stack.unit)} from this image. "
            f"Give {' or '.join(f'--unit {unit}' for unit in listed)}."
        )
    (unit,) = likely
    read_in = shown(unit) if unit == PIXELS else f"{shown(unit)}, with no pixel size on top"
    choice = (
        f"it states no unit, and the fiber would be {readings}. It was read in {read_in}, since "
        f"only that gives a k-fiber that lies in {evidence.image}. --unit overrules this."
    )
    if unit == PIXELS:
        return as_pixels._replace(cautions=(*as_pixels.cautions, choice))
    source = f"unit of {Path(str(evidence.image)).name}"
    return FileScale(sizes[unit], source, evidence.calibration, (choice,))


def _fits(evidence: Evidence, stack: Stack, unit: str) -> bool:
    """Whether curves in this unit could have been traced on the calibrated image."""
    pixels = 1.0 if unit == PIXELS else MICROMETRES_PER[unit] / (evidence.calibration or math.nan)
    steps = pixels / np.array([1.0, 1.0 if unit == PIXELS else aspect_of(stack.pixel_um)])
    with np.errstate(all="ignore"):
        inside = [
            lies_within(own, stack) or lies_within(stack.from_origin(own), stack)
            for own in (curve[:, :2] * steps for curve in evidence.curves)
        ]
    return 2 * sum(inside) > len(inside) and evidence.length * pixels >= _TRACEABLE
