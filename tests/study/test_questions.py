"""Pairs, slopes and shared assumptions, against Student's tests on what was measured."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import stats

import kfjax
from kfjax.inference.result import Shift
from kfjax.pooling.candidates import Candidates
from kfjax.pooling.medians import paired_medians, trend
from kfjax.pooling.members import chosen_fibers, member_of
from kfjax.pooling.population import Design
from kfjax.pooling.window import uncut
from kfjax.report import plot_groups, plot_slopes
from kfjax.report.words.study_text import findings, group_table, study_methods
from kfjax.results.units import Rigidity
from kfjax.samplers import hmc
from kfjax.traces.trace import Plane
from tests.inference.fake_totals import with_totals
from tests.study.synthetic import measured, together

ENDS, LEVELS = ["estimate", "lower", "upper"], [0.5, 0.05, 0.95]
TOTALS = [f"{end}_total" for end in ENDS]
BEFORE = 2.5 * np.exp(0.7 * stats.norm.ppf((np.arange(8) + 0.5) / 8))
AFTER = 1.5 * BEFORE * np.exp([0.3, -0.4, 0.1, 0.4, -0.3, -0.1, 0.2, -0.2])


def group(name, forces, error=0.15, **place):
    return [
        measured(f"{name}{i}", force, error=error, group=name, cell=f"cell{i}", **place)
        for i, force in enumerate(forces)
    ]


def logs(row, columns=ENDS):
    return np.log(row[columns].to_numpy(float))


def test_the_sampler_finds_a_narrow_slanted_normal():
    covariance = np.array([[4.0, 0.0198], [0.0198, 1e-4]])
    precision, rng = np.linalg.inv(covariance), np.random.default_rng(0)

    def density(points):
        return -0.5 * np.sum(points * (precision @ points), axis=0), -precision @ points

    chains = hmc.transitions(lambda _: density, 0.01 * rng.normal(size=(2, 16)), rng)
    points, diverging = zip(*islice(chains, hmc.WARMUP, hmc.WARMUP + 100), strict=True)
    assert np.cov(np.hstack(points)) == pytest.approx(covariance, rel=0.15)
    assert not np.any(diverging)


def test_the_populations_gradient_is_that_of_its_density():
    fibers = group("a", BEFORE[:4]) + group("b", AFTER[:3])
    members, rng = [member_of(fiber, None) for fiber in fibers], np.random.default_rng(0)
    names = list(members[0].models[0].scores)
    bounded = members[1].models[0]._replace(intercept=0.5, slopes=dict.fromkeys(names, 0.7))
    members[0] = members[0]._replace(models=[*members[0].models, bounded])
    design = Design.of(members, rng.normal(size=7))
    start = design.start(1, rng).astype(float)
    density = Candidates(members, design, 1, rng).conditional(start)
    steps = 1e-5 * np.eye(len(start))
    above, below = (density(start + step)[0] for step in (steps, -steps))
    assert density(start)[1][:, 0] == pytest.approx((above - below) / 2e-5, abs=1e-4)


def test_a_chain_holds_each_draw_by_its_weight_among_all_though_it_sees_few(monkeypatch):
    monkeypatch.setattr("kfjax.pooling.candidates._PER_PARAMETER", 1)
    members, rng = (
        [member_of(f, None) for f in group("a", BEFORE[2:6], 0.6)],
        np.random.default_rng(0),
    )
    members[0] = members[0]._replace(models=[*members[0].models, *members[3].models])
    design = Design.of(members)
    point, candidates, held = design.start(1, rng), Candidates(members, design, 40, rng), []
    for _ in range(300):
        candidates.conditional(np.tile(point, 40))
        held.append(candidates.held[0])
    normals, column = design.normals(design.sites(point)), design.names.index("F_ext")
    weights = [
        np.exp(candidates.log_base[own])
        * stats.norm.pdf(candidates.scores[own], centres.T, variances.T**0.5).prod(axis=1)
        for own, centres, variances in zip(
            candidates.rows[:2], normals.centres, normals.variances, strict=False
        )
    ]
    scores, held = candidates.scores[:4000, column], np.array(held[20:])
    assert np.mean(held < 2000) == pytest.approx(weights[0].sum() / np.sum(weights), abs=0.03)
    expected = np.average(scores, weights=np.concatenate(weights))
    assert scores[held].mean() == pytest.approx(expected, abs=0.03)


def test_an_outlier_among_many_alike_keeps_its_draws_and_leaves_their_median(monkeypatch):
    monkeypatch.delattr("kfjax.pooling.group.drawn_again")  # the stored draws must do
    fibers = group("a", [*np.exp(0.3 * stats.norm.ppf((np.arange(160) + 0.5) / 160)), 12.0], 0.4)
    pooled = kfjax.pool(together(fibers), parameter="F_ext")
    assert pooled.faults == []
    assert pooled.fibers.effective_draws.min() >= 10
    assert pooled.groups.lower[0] < 1.0 < pooled.groups.upper[0] < 1.1


def test_a_posterior_that_the_needles_window_cuts_is_made_whole():
    place, other = np.random.default_rng(0).normal(size=(2, 20_000))
    whole = {"place": 0.05 + 0.1 * place, "M_p": 0.3 * (0.6 * place + 0.8 * other)}
    whole["F_x"] = -0.3 * place + 0.1 * other
    cut = {name: values[whole["place"] > 0] for name, values in whole.items()}
    assert cut["M_p"].mean() > 0.08
    for name in ("M_p", "F_x"):
        values = uncut(cut, cut["place"])[name]
        expected = np.quantile(whole[name], LEVELS)
        assert np.quantile(values, LEVELS) == pytest.approx(expected, abs=0.04 * np.ptp(expected))


def test_exact_values_give_students_paired_test_and_least_squares():
    rng, cells, x = np.random.default_rng(0), list("abcdefgh"), np.arange(8.0) ** 2
    values = [np.tile(own, (3000, 1)) for own in (AFTER, BEFORE)]
    after, before = paired_medians(values, [cells, cells], True, rng)
    gaps = np.log(AFTER / BEFORE)
    expected = stats.t.ppf(LEVELS, 7, gaps.mean(), stats.sem(gaps))
    assert np.quantile(np.log(after / before), LEVELS) == pytest.approx(expected, abs=0.012)
    line = stats.linregress(x, np.log(AFTER))
    found = np.quantile(trend(values[0], x, cells, True, rng).slope, LEVELS)
    assert found == pytest.approx(stats.t.ppf(LEVELS, 6, line.slope, line.stderr), rel=0.04)


def test_stated_cells_are_paired_and_names_that_are_only_alike_are_not():
    alike = group("before", BEFORE) + group("after", AFTER)
    apart = kfjax.pool(together(alike), parameter="F_ext")
    assert "pool again with --paired" in apart.notes[0]
    assert "more cells in each group would settle" in findings(apart, "F_ext")[0]
    stated = together([replace(fiber, cell_is_stated=True) for fiber in alike])
    pooled, gaps = kfjax.pool(stated, parameter="F_ext"), np.log(AFTER / BEFORE)
    row, unpaired = pooled.contrasts.iloc[0], apart.contrasts.iloc[0]
    assert (row.paired, row.pairs, unpaired.paired, pooled.notes) == (True, 8, False, [])
    expected = stats.t.ppf(LEVELS, 7, gaps.mean(), stats.sem(gaps))
    assert logs(row) == pytest.approx(expected, abs=0.06)
    assert unpaired.lower < 1 < row.lower
    assert findings(pooled, "F_ext")[0].startswith("Paired within 8 cells")
    assert "compared within the cell" in study_methods(pooled)
    joined = [
        [
            len(line.get_xdata())
            for line in plot_groups(own, "F_ext").axes[0].lines
            if line.get_label() == "same cell"
        ]
        for own in (pooled, apart)
    ]
    assert joined == [[3 * 8], []]
    # Two groups of n cells, with a spread of s, differ by ln 2 with a power of 80% at this n.
    spread = np.std(np.log([BEFORE, AFTER]), axis=1, ddof=1).mean()
    spread *= stats.t.ppf(stats.norm.cdf(1), 7)  # it is known from 8 cells
    assert 8 + unpaired.more_cells == pytest.approx(2 * (2.49 * spread / np.log(2)) ** 2, rel=0.35)


def test_cells_without_a_partner_count_beside_the_pairs():
    rng, cells = np.random.default_rng(0), list("abcdefgh")
    values = [np.tile(own, (1000, 1)) for own in (AFTER, BEFORE)]

    def width(values, cells):
        return np.ptp(
            np.quantile(np.log(np.divide(*paired_medians(values, cells, True, rng))), LEVELS)
        )

    partly = width(values, [cells, list("aXcYeZgh")])
    assert width(values, [cells, cells]) < partly < 0.7 * width(values, [cells, list("ABCDEFGH")])


def test_a_slope_is_not_flattened_by_each_fibers_uncertainty():
    doses = np.linspace(0, 30, 12)
    forces = np.exp(0.05 * doses + 0.45 * np.tile([1, -1, -1, 1], 3))
    fibers = [
        replace(fiber, columns={"Dose nM": str(dose)})
        for fiber, dose in zip(group("a", forces, error=0.45), doses, strict=True)
    ]
    pooled = kfjax.pool(together([*fibers, *group("b", BEFORE[:3])]), against="dose_nm")
    row, line = pooled.slopes.iloc[0], stats.linregress(doses, np.log(forces))
    assert (row.group, row.parameter, row.against, row.kind) == ("a", "F_ext", "Dose nM", "ratio")
    assert logs(row) == pytest.approx(stats.t.ppf(LEVELS, 10, line.slope, line.stderr), abs=0.008)
    assert any("b has no trend with Dose nM" in note for note in pooled.notes)
    assert "for each unit of Dose nM, so it rises" in findings(pooled, "F_ext")[-1]
    assert "log scale" in plot_slopes(pooled, "F_ext").axes[0].get_ylabel()


def test_a_dose_for_each_group_gives_one_trend_and_fibers_may_differ_in_EI():
    fibers = group("low", BEFORE[2:6], columns={"dose": "0"}, EI=Rigidity(value=100))
    fibers += group("high", BEFORE[2:6], columns={"dose": "1"}, EI=Rigidity(value=300))
    (row,) = kfjax.pool(together(fibers), parameter="F_ext", against="dose").slopes.itertuples()
    assert (row.group, row.cells, row.estimate) == ("all groups", 8, pytest.approx(3, rel=0.1))


def test_a_shared_assumption_widens_a_median_and_mostly_cancels_in_a_ratio():
    shifts = {"F_ext": Shift(mean=-0.3, slopes={"softening": 0.8}, scatter=0.0)}
    fibers = group("a", BEFORE**0.5) + group("b", AFTER**0.5)
    fibers = [replace(fiber, fits=[with_totals(fiber.fits[0], shifts)]) for fiber in fibers]
    pooled = kfjax.pool(together(fibers), parameter="F_ext", paired=False)
    median, ratio = pooled.groups.iloc[0], pooled.contrasts.iloc[0]
    for row, move, share in ((median, -0.3, 0.7), (ratio, 0.0, 2 * 0.05)):
        assert logs(row, TOTALS)[0] - logs(row)[0] == pytest.approx(move, abs=0.1)
        expected = np.hypot(np.ptp(logs(row)), 3.29 * 0.8 * share**0.5)
        assert np.ptp(logs(row, TOTALS)) == pytest.approx(expected, rel=0.1)
    assert f"{median.estimate_total:.3g}" in median.in_words
    assert "-fold (" in group_table(pooled, ["F_ext"])[1][6]


def test_a_group_without_EI_keeps_its_place_in_the_figure():
    fibers = group("a", BEFORE[2:6], EI=Rigidity(value=400)) + group("b", AFTER[2:6])
    figure = plot_groups(kfjax.pool(together(fibers), parameter="F_ext", paired=False), "F_ext")
    labels = [axes.get_ylabel().splitlines()[-1] for axes in figure.axes]
    assert labels == ["F_ext (pN, log scale)", "F_ext / EI (1/µm², log scale)"]


@pytest.mark.parametrize(("summary", "kept"), [("first", "a0"), ("peak", "a1"), ("last", "a2")])
def test_a_track_enters_by_the_chosen_frame(summary, kept):
    frames = [
        replace(fiber, track="t", trace=replace(fiber.trace, plane=Plane(frame=frame)))
        for frame, fiber in enumerate(group("a", [1.0, 4.0, 2.0]), start=1)
    ]
    excluded = [{"fiber": "x", "group": "a", "reason": "out of focus"}]
    fibers, left_out = chosen_fibers(together(frames, excluded=excluded), summary)
    assert [fiber.name for fiber in fibers] == [kept]
    assert left_out[-1] == ("x", "a", "the sheet excludes it (out of focus)")


def test_what_cannot_be_asked_gets_a_remedy():
    fibers = group("a", BEFORE[:4], columns={"dose": "5", "speed": "fast"})
    cases = [
        ({"paired": True}, "--paired finds no cell"),
        ({"against": "time_s"}, "no pooled fiber has a column 'time_s'. Choose from dose, speed"),
        ({"against": "dose"}, "4 have it, with 1 value"),
        ({"against": "speed"}, "the speed of a0 is 'fast', which is no number"),
        ({"track_summary": "mean"}, "'first', 'peak' or 'last'"),
    ]
    for options, message in cases:
        with pytest.raises(kfjax.InputError, match=message):
            kfjax.pool(together(fibers), **options)
