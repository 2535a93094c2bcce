"""The hierarchical model of one group, or of several that share cells, with its gradient.

For each free parameter, a fiber with the covariates x has the normal score

    z ~ N(m, v),    m = x · coefficients + spread · √ρ · u_cell,    v = spread² · (1 − ρ) + h²,

where u_cell ~ N(0, 1), and ρ is the share of the variance that lies between cells. The floor h
is a quarter of the fiber's own standard deviation. Finite draws cannot follow a narrower
population, and it takes some 500 fibers to tell one from it.

Each fiber is integrated out over its own draws, as by Hogg, Myers and Bovy (2010): its likelihood
is Σ w / A, with the weights w of `scores` and the share A that the constraints allow. With means
E over those weights, and for each parameter,

    ∂ ln Σ w / ∂m = E(z − m) / v,    ∂ ln Σ w / ∂v = (E(z − m)² − v) / 2v².
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array
from scipy.special import expit, log_ndtr

from kfjax.pooling.scores import Member
from kfjax.samplers.importance import Matrix
from kfjax.traces.trace import Points

# In scores, where a single fiber's default prior is a standard normal.
MEAN_SCALE, TREND_SCALE = 1.0, 0.5
SPREAD_SHAPE, SPREAD_RATE = 2.5, 4.0  # a gamma prior: no two fibers are alike. That of ρ is flat.
FLOOR_SHARE = 0.25


class Sites(NamedTuple):
    """The model's unknowns, each over (its own axis, free parameter, draw)."""

    coefficients: Matrix
    spreads: Matrix  # for each group
    correlation: Matrix
    cells: Matrix


class Normals(NamedTuple):
    """Each row's population, such that ln(w / A) = `factors` · (z, z², 1, ln b).

    Arrays are over (row, parameter or statistic, draw), or over (row, draw). A = Φ(`probit`).
    """

    centres: Matrix
    loadings: Matrix  # spread · √ρ
    effects: Matrix  # of the cell
    variances: Matrix
    factors: Matrix
    probit: Matrix
    reach: Matrix
    log_allowed: Matrix


@dataclass(frozen=True, eq=False)
class Design:
    """A row for each model of each fiber, and a column for each free parameter.

    Attributes:
        names: Of the columns.
        fiber: Each row's, as a number from 0.
        groups: 1 in the column of the row's group.
        covariates: Those columns, the user's covariate if any, and each group's score of slack.
        scales: The prior standard deviation of each coefficient, or 0 where there is none.
        cells: 1 in the column of the row's cell. A cell of one fiber is integrated out.
        present: 1 where the row's model has the parameter.
        is_load: 0 for the slack, which has no effect of the cell.
        floors: h².
        intercept, slopes: As in `NormalScores`.
    """

    names: list[str]
    fiber: Int[np.ndarray, " row"]
    groups: Float[np.ndarray, "row group"]
    covariates: Float[np.ndarray, "row covariate"]
    scales: Float[np.ndarray, "covariate parameter 1"]
    cells: csr_array
    present: Float[np.ndarray, "row parameter 1"]
    is_load: Float[np.ndarray, "parameter 1"]
    floors: Float[np.ndarray, "row parameter 1"]
    intercept: Float[np.ndarray, "row 1"]
    slopes: Float[np.ndarray, "row parameter 1"]

    @classmethod
    def of(cls, members: Sequence[Member], against: Points | None = None) -> "Design":
        """`against` is a standardised covariate, with a value for each member."""
        rows = [scored for member in members for scored in member.models]
        names = list(dict.fromkeys(name for row in rows for name in row.scores))
        fiber = np.repeat(np.arange(len(members)), [len(member.models) for member in members])
        labels = dict.fromkeys(member.group for member in members)
        groups = np.array([[member.group == label for label in labels] for member in members])
        _, cell = np.unique([member.cell for member in members], return_inverse=True)
        cells = csr_array((np.ones(len(fiber), np.float32), (np.arange(len(fiber)), cell[fiber])))
        slack = np.array([[np.mean(m.models[0].scores.get("slack", 0.0))] for m in members])
        slack = groups * (slack - np.sum(groups * slack, axis=0) / groups.sum(axis=0))
        leading = groups if against is None else np.column_stack([groups, against])
        is_load = np.array([name != "slack" for name in names])
        scales = [np.full(len(names), MEAN_SCALE)] * leading.shape[1]
        scales += [TREND_SCALE * is_load] * len(labels)
        variances = [[np.var(row.scores.get(name, 0.0)) for name in names] for row in rows]

        def columns(values: object) -> Matrix:
            return np.array(values, np.float32)[..., None]

        return cls(
            names=names,
            fiber=fiber,
            groups=groups[fiber].astype(np.float32),
            covariates=np.column_stack([leading, slack])[fiber].astype(np.float32),
            scales=columns(scales),
            cells=cells[:, np.bincount(cell) > 1],
            present=columns([[name in row.scores for name in names] for row in rows]),
            is_load=columns(is_load),
            floors=FLOOR_SHARE**2 * columns(variances),
            intercept=columns([row.intercept for row in rows]),
            slopes=columns([[row.slopes.get(name, 0.0) for name in names] for row in rows]),
        )

    def start(self, chains: int, rng: np.random.Generator) -> Matrix:
        """Scattered points over (coordinate, chain), with wide spreads."""
        shape = self._spreads.stop + 1 + self.cells.shape[1], len(self.names), chains
        raw = 0.3 * rng.standard_normal(shape, np.float32)
        raw[self._spreads] += 1.0
        return raw.reshape(-1, chains)

    def sites(self, points: Matrix) -> Sites:
        """From the sampler's coordinates, which hold the logarithms of spreads and logits of ρ."""
        raw, at = points.reshape(-1, len(self.is_load), points.shape[1]), self._spreads
        return Sites(
            coefficients=self.scales * raw[: at.start],
            spreads=np.exp(raw[at]) / SPREAD_RATE,
            correlation=self.is_load * expit(raw[at.stop : at.stop + 1]),
            cells=raw[at.stop + 1 :],
        )

    def normals(self, sites: Sites) -> Normals:
        spreads = _times(self.groups, sites.spreads)
        loadings = spreads * np.sqrt(sites.correlation)
        effects = loadings * _times(self.cells, sites.cells)
        centres = _times(self.covariates, sites.coefficients) + effects
        variances = spreads**2 * (1.0 - self._shares_cell * sites.correlation) + self.floors
        precisions = self.present / variances
        reach = np.sqrt(1.0 + np.sum(self.slopes**2 * variances, axis=1))
        probit = (self.intercept + np.sum(self.slopes * centres, axis=1)) / reach
        log_allowed, pulls = log_ndtr(probit), precisions * centres
        heights = np.sum(pulls * centres + self.present * np.log(variances), axis=1)
        constant = (-0.5 * heights - log_allowed)[:, None]
        factors = np.hstack([pulls, -0.5 * precisions, constant, np.ones_like(constant)])
        return Normals(centres, loadings, effects, variances, factors, probit, reach, log_allowed)

    def density(self, summed: Callable[[Matrix], Matrix], points: Matrix) -> tuple[Matrix, Matrix]:
        """The log density and its gradient.

        From a population's `factors`, `summed` gives each statistic times w / A, summed over draws.
        """
        sites, count = self.sites(points), len(self.is_load)
        normals = self.normals(sites)
        sums = summed(normals.factors)
        totals = sums[:, -2]
        fibers = np.add.reduceat(totals, self.first_rows)
        shares = totals / fibers[self.fiber]  # of each model in its fiber
        moments = sums[:, :-2] / totals[:, None]
        gaps = moments[:, :count] - normals.centres
        squares = moments[:, count:] - normals.centres * (gaps + moments[:, :count])
        hazard = np.exp(-0.5 * normals.probit**2 - normals.log_allowed) / (2.0 * np.pi) ** 0.5
        push = (hazard / normals.reach)[:, None] * self.slopes
        precisions = self.present / normals.variances
        by_centre = shares[:, None] * (precisions * gaps - push)
        by_variance = precisions * (precisions * squares - 1.0)  # twice the derivative
        by_variance += push * self.slopes * (normals.probit / normals.reach)[:, None]
        by_variance *= shares[:, None]

        raw, at = points.reshape(-1, count, points.shape[1]), self._spreads
        log_prior, gradient, rho = -0.5 * raw**2, -raw, expit(raw[at.stop])
        log_prior[at] = SPREAD_SHAPE * raw[at] - SPREAD_RATE * sites.spreads
        log_prior[at.stop] = np.log(rho * (1.0 - rho))
        by_effect = by_centre * normals.effects
        by_spread = by_effect + by_variance * (normals.variances - self.floors)
        by_rho = np.sum(by_effect - by_variance * self._shares_cell * normals.loadings**2, axis=0)
        gradient[: at.start] += self.scales * _times(self.covariates.T, by_centre)
        gradient[at] = _times(self.groups.T, by_spread)
        gradient[at] += SPREAD_SHAPE - SPREAD_RATE * sites.spreads
        gradient[at.stop] = 0.5 * (1.0 - rho) * by_rho + 1.0 - 2.0 * rho
        gradient[at.stop + 1 :] += _times(self._members, by_centre * normals.loadings)
        log_density = np.log(fibers).sum(0, float) + log_prior.reshape(points.shape).sum(0, float)
        return log_density, gradient.reshape(points.shape)

    @cached_property
    def _spreads(self) -> slice:
        return slice(len(self.scales), len(self.scales) + self.groups.shape[1])

    @cached_property
    def _shares_cell(self) -> Matrix:
        return self.cells.sum(axis=1)[:, None, None]

    @cached_property
    def _members(self) -> csr_array:
        return self.cells.T.tocsr()

    @cached_property
    def first_rows(self) -> Matrix:
        return np.flatnonzero(np.diff(self.fiber, prepend=-1))


def _times(matrix: Matrix | csr_array, stack: Matrix) -> Matrix:
    """The matrix product along the first axis of a stack."""
    _, parameters, draws = stack.shape
    return (matrix @ stack.reshape(-1, parameters * draws)).reshape(-1, parameters, draws)
