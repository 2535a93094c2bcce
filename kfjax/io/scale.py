"""How many µm one unit of a file is, from the file, its image and the options together."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kfjax.errors import InputError
from kfjax.io.checks import is_k_fiber_length
from kfjax.io.images.tiff import Geometry
from kfjax.io.options import ReadOptions
from kfjax.io.units import MICROMETRES_PER, PIXELS, shown
from kfjax.traces.axes import arc_lengths
from kfjax.traces.trace import Points

_OPTION = "--pixel-size (`pixel_size` in a config or in Python)"
_TRACEABLE = 3  # pixels; nothing shorter can have been traced
_FEW_PIXELS = 25  # a fiber that is shorter hardly shows its shape


class FileScale(NamedTuple):
    """µm per unit of the file, where that came from, and µm per image pixel if that is known."""

    um_per_unit: float
    source: str
    pixel_um: float | None
    cautions: tuple[str, ...] = ()


class Evidence(NamedTuple):
    """What a file and its image say of the scale of the curves that share one unit.

    Attributes:
        unit: The unit that the file states, or that the user gives in its place.
        pixel_um: The pixel size that the file states.
    """

    curves: Sequence[Points]
    unit: str | None
    pixel_um: float | None
    image: Path | None
    geometry: Geometry | None

    @property
    def calibration(self) -> float | None:
        """The image's µm per pixel, if its pixels are square."""
        sizes = self.geometry and self.geometry.pixel_um
        return sizes[0] if sizes and math.isclose(*sizes, rel_tol=1e-3) else None

    @property
    def length(self) -> float:
        """The median length of the curves, in the file's unit."""
        with np.errstate(all="ignore"):
            return float(np.median([arc_lengths(curve[:, :2])[-1] for curve in self.curves]))


def find_scale(evidence: Evidence, options: ReadOptions) -> FileScale:
    """The scale is never applied twice, and a choice between readings is never silent."""
    given, unit = options.pixel_size, evidence.unit
    known = evidence.calibration or evidence.pixel_um
    # With a file that states no unit, 1 says that it is in µm, and 0.001 that it is in nm.
    names_unit = given is not None and unit != PIXELS and given in (1.0, 1e-3, 1e-4, 1e3)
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
        if evidence.image:
            why += f", and {evidence.image} has no calibration with square pixels"
        otherwise = "a calibrated TIFF with --image" if unit else "its unit with --unit um or nm"
        raise InputError(f"{why}. Give the pixel size in µm with {_OPTION}, or {otherwise}.")
    return scale if unit else _unstated(evidence, scale, options.is_k_fiber)


def lies_within(pixels: Points, geometry: Geometry) -> bool:
    """Whether points are in the image, give or take a tenth of it."""
    size = np.array([geometry.width, geometry.height])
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
    geometry, length, pixel = evidence.geometry, evidence.length, as_pixels.um_per_unit
    if geometry is None or evidence.calibration is None:
        if is_k_fiber and length < _FEW_PIXELS and is_k_fiber_length(length) and length * pixel < 3:
            doubt = (
                f"it states no unit and was taken as pixels, so the fiber is only {length:.3g} "
                f"pixels or {length * pixel:.3g} µm long. If it is in µm already, give --unit um."
            )
            return as_pixels._replace(cautions=(*as_pixels.cautions, doubt))
        return as_pixels
    sizes = {PIXELS: pixel} | {u: MICROMETRES_PER[u] for u in (geometry.unit, "um")}
    fitting = [unit for unit in sizes if _fits(evidence, geometry, unit)]
    if fitting == [PIXELS]:
        return as_pixels
    if not fitting:
        if not _fits(evidence, geometry, "nm") or is_k_fiber_length(length * pixel):
            return as_pixels
        sizes["nm"] = MICROMETRES_PER["nm"]
    likely = [unit for unit in fitting if is_k_fiber and is_k_fiber_length(length * sizes[unit])]
    listed = list(dict.fromkeys([PIXELS, *(fitting or ["nm"])]))
    readings = " and ".join(f"{length * sizes[u]:.4g} µm long in {shown(u)}" for u in listed)
    if len(likely) != 1:
        raise InputError(
            f"the file does not state its unit, and {evidence.image} does not settle it: the "
            f"fiber is {readings}. ImageJ exports in {shown(geometry.unit)} from this image. "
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


def _fits(evidence: Evidence, geometry: Geometry, unit: str) -> bool:
    """Whether curves in this unit could have been traced on the calibrated image."""
    pixels = 1.0 if unit == PIXELS else MICROMETRES_PER[unit] / (evidence.calibration or math.nan)
    with np.errstate(all="ignore"):
        inside = [lies_within(curve[:, :2] * pixels, geometry) for curve in evidence.curves]
    return 2 * sum(inside) > len(inside) and evidence.length * pixels >= _TRACEABLE
