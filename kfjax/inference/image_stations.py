"""A measured centre line as the likelihood takes it: observation points, and their covariance.

A point is the mean of the cross-sections in one bin. Its covariance is that of the pixels' noise,
plus what neighbours may hide, plus misfit² times a smooth correlation: the model discrepancy. The
two ends are the trace's own, since a fiber's image shows no sharp end.
"""

from typing import NamedTuple

import numpy as np

from kfjax.inference.noise import CORRELATION_LENGTH_UM, END_ERROR_UM, matern
from kfjax.inference.settings import NoiseSettings
from kfjax.traces.axes import FiberAxes, arc_lengths
from kfjax.traces.polyline import normals, signed_distances
from kfjax.traces.trace import CentreLine, Points, Trace

_BEND_SHARE = 0.25  # of the stations are spent by how much the fiber turns
_SHARED_WIDTHS = 3.0  # the reach of an error that is due to a neighbour
_ROUGH_SHARE = 0.03  # of the misfit's variance


class ImageStations(NamedTuple):
    """In the fiber's axes and in µm, from the pole on. The first and the last are the ends.

    Attributes:
        normals: Of the centre line, at each station.
        known: The covariance (µm²) of the inner stations' errors across the fiber.
        end_error: The standard deviation of each coordinate of an end.
        discrepancy: The correlation of the misfit between any two stations.
    """

    points: Points
    normals: Points
    known: Points
    end_error: float
    discrepancy: Points

    @classmethod
    def of(
        cls, trace: Trace, line: CentreLine, count: int, settings: NoiseSettings, unit_um: float
    ) -> "ImageStations":
        """At most `count` stations: a bin that was left out has none."""
        axes, rows = FiberAxes.of(trace), np.arange(len(line.points_um), dtype=float)
        seen = line.points_um + line.offsets_um[:, None] * normals(line.points_um)
        smooth, seen = axes.to_fiber(line.points_um), axes.to_fiber(seen)
        arcs, means = arc_lengths(smooth), _bin_means(line, count - 2)
        places: Points = np.concatenate([rows[:1], means @ rows, rows[-1:]])

        def at_stations(values: Points) -> Points:
            return np.column_stack([np.interp(places, rows, axis) for axis in values.T])

        points = at_stations(smooth) + np.pad(means @ (seen - smooth), ((1, 1), (0, 0)))
        points[[0, -1]] = axes.to_fiber(trace.points_um[[0, -1]])
        across = at_stations(normals(smooth)) * (1.0 if trace.first == "pole" else -1.0)
        shared = matern(arcs, _SHARED_WIDTHS * line.width_um)
        shared *= np.outer(line.shared_error_um, line.shared_error_um)
        known = means @ (np.diag(line.noise_um**2) + shared) @ means.T
        length = settings.correlation_length_um or CORRELATION_LENGTH_UM * unit_um
        correlation = discrepancy_correlation(np.interp(places, rows, arcs), length)
        # Someone who traced the middle carelessly did so at the ends too.
        strayed = np.sqrt(np.mean(signed_distances(line.kept_um, trace.points_um) ** 2))
        end_error = max(settings.tracing_error_um or END_ERROR_UM * unit_um, strayed)
        order = slice(None, None, 1 if trace.first == "pole" else -1)
        across /= np.linalg.norm(across, axis=1, keepdims=True)
        return cls(
            points=points[order],
            normals=across[order],
            known=known[order, order],
            end_error=end_error,
            discrepancy=correlation[order, order],
        )


def discrepancy_correlation(arcs: Points, length: float) -> Points:
    """Nearly Gaussian. The model takes up the long waves, so only the short ones show in the
    residuals, and a rougher law would conclude from those that the long ones are small too."""
    smooth = np.exp(-0.5 * ((arcs[:, None] - arcs) / length) ** 2)
    return (1.0 - _ROUGH_SHARE) * smooth + _ROUGH_SHARE * matern(arcs, length)


def _bin_means(line: CentreLine, count: int) -> Points:
    """For each bin that holds a measurement, the weight of each cross-section in its mean."""
    turns = np.linalg.norm(np.gradient(normals(line.points_um), axis=0), axis=1)
    density = (1.0 - _BEND_SHARE) / len(turns) + _BEND_SHARE * turns / max(turns.sum(), 0.5)
    bins = (count * (np.cumsum(density) - 0.5 * density) / density.sum()).astype(int)
    variances = line.noise_um**2 + len(turns) / count * line.shared_error_um**2
    weights = (bins == np.unique(bins[line.is_kept])[:, None]) * line.is_kept / variances
    return weights / weights.sum(axis=1, keepdims=True)
