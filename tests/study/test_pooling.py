"""Pooling, on fibers whose likelihood is normal in log F_ext, so that the answer is known."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from xarray import DataTree

import kfjax
from kfjax.cli import main
from kfjax.inference.result import Estimate, Fit
from kfjax.models.landmarks import Landmarks
from kfjax.pooling.medians import summarise
from kfjax.pooling.members import member_of
from kfjax.pooling.reweighting import reweight
from kfjax.report import plot_groups
from kfjax.results.units import Rigidity
from tests.study.fakes import arch, run, write_arch
from tests.study.synthetic import one_chain, together

ERROR = 0.3  # of log F_ext, as one trace measures it
ENDS = ["estimate", "lower", "upper"]


def measuring(trace, model, method, settings, seed, progress=None):
    """The trace's height is a measurement of F_ext, and a mirrored trace measures nothing.

    The others show slack and M_p closely. For the mirrored ones, a constraint rules out the lower
    third of the default prior of F_ext.
    """
    rng, chosen, height = np.random.default_rng(seed), settings.model_named(model), peak(trace)
    priors = chosen.priors(Landmarks())
    raw = {name: prior.quantile(rng.random(40_000)) for name, prior in priors.items()}
    allowed = expit(6.0 * np.log(raw["F_ext"] / 1.3)) if height < 0 else np.ones(40_000)
    fits = allowed if height < 0 else stats.norm.pdf(np.log(raw["F_ext"] / height), 0, ERROR)

    def drawn(weights):
        rows = rng.choice(40_000, 2000, p=weights / weights.sum())
        numbers = {name: values[rows] for name, values in raw.items()}
        return numbers | {"F_x": -0.5 * numbers["F_ext"]}

    draws = drawn(fits)
    if height > 0:
        draws |= {n: rng.normal(rng.uniform(0.1, 0.4), 0.015, 2000) for n in ("slack", "M_p")}
    groups = {"posterior": draws, "free_numbers": draws, "prior": drawn(allowed)}
    groups["unconstrained_prior"] = {n: v[:1000] for n, v in (raw | {"allowed": allowed}).items()}
    estimates = {
        name: Estimate(*np.quantile(draws[name], [0.5, 0.05, 0.95]), "1/µm²", "data")
        for name in ("F_ext", "F_x")
    }
    diagnostics = {"log_evidence": 0.0, "log_evidence_error": 0.0, "ess_bulk_min": 2000.0}
    diagnostics |= {"log_prior_mass": np.log(allowed.mean()), "fit_p_value": float(height < 9)}
    tree = DataTree.from_dict({name: one_chain(own) for name, own in groups.items()})
    return Fit(
        trace.name,
        model,
        method,
        "ok",
        "",
        0.0,
        0.0,
        estimates,
        diagnostics=diagnostics,
        posterior=tree,
    )


def peak(trace):
    return trace.points_um[np.abs(trace.points_um[:, 1]).argmax(), 1]


def fitted(heights, group="", **config):
    traces = [kfjax.Trace(f"{group}{i}", arch(h, 21)) for i, h in enumerate(heights)]
    results = run(traces, fitter=measuring, models=["needle"], methods=["nuts"], **config)
    return [replace(fiber, group=group) for fiber in results]


def median(pooled, name="F_ext", group=None):
    rows = pooled.groups.query("parameter == @name and statistic == 'median'")
    return (rows if group is None else rows[rows["group"].eq(group)]).iloc[0]


HEIGHTS = 3.5 * np.exp(0.5 * stats.norm.ppf((np.arange(12) + 0.5) / 12))


@pytest.mark.parametrize("prior", [{"center": 2.0, "scale": 1.0}, {"center": 1.5, "scale": 0.8}])
def test_the_median_is_students_whatever_the_fibers_prior(prior):
    pooled = kfjax.pool(
        together(fitted(HEIGHTS, priors={"F_ext": {"family": "lognormal", **prior}}))
    )
    logs, found = np.log(HEIGHTS), median(pooled)
    expected = stats.t.ppf([0.5, 0.05, 0.95], 11, logs.mean(), stats.sem(logs))
    assert np.log(found[ENDS].astype(float)).to_numpy() == pytest.approx(expected, abs=0.06)
    assert (found.verdict, found.decided_by, found.cells) == ("ok", "data", 12)
    rows = pooled.fibers.query("parameter == 'F_ext'")
    assert np.mean(rows.pooled_upper / rows.pooled_lower) < np.mean(rows.upper / rows.lower)


def test_draws_without_information_give_the_prior_despite_a_constraint():
    pooled = kfjax.pool(together(fitted(-np.linspace(1, 2, 12))))
    means = pooled.populations["all"].draws.means["F_ext"]
    assert (means.mean(), means.std()) == pytest.approx((0.0, 1.0), abs=0.35)
    assert set(pooled.groups["decided_by"]) == {"prior"}


def test_cells_count_as_in_a_balanced_analysis_of_variance():
    rng = np.random.default_rng(0)
    cell_means = rng.normal(size=6)
    values = np.exp(np.repeat(cell_means, 5) + 0.02 * rng.normal(size=30))
    found = summarise(np.tile(values, (2000, 1)), np.repeat(list("abcdef"), 5), True, rng)
    expected = stats.t.interval(0.9, 5, cell_means.mean(), stats.sem(cell_means))
    assert np.log(np.quantile(found.median, [0.05, 0.95])) == pytest.approx(expected, abs=0.06)


def test_one_EI_widens_a_median_and_cancels_in_a_ratio():
    fibers = fitted(HEIGHTS, "a") + fitted(HEIGHTS / 2, "b")
    plain = kfjax.pool(together(fibers))

    def with_EI(**values):
        def stated(own):
            EI = Rigidity(value=values[own.group], relative_uncertainty=1.0)
            return own._replace(EI=EI)

        own = {g: stated(q) for g, q in plain.quantities["F_ext"].items()}
        return replace(plain, quantities={"F_ext": own})

    shared, apart = with_EI(a=400, b=400), with_EI(a=400, b=800)
    ratio = plain.contrasts.iloc[0]
    assert (ratio.kind, ratio.group, ratio.reference) == ("ratio", "b", "a")
    assert ratio.lower < 0.5 < ratio.upper < 1
    assert list(shared.contrasts.iloc[0][ENDS]) == pytest.approx(list(ratio[ENDS]))
    assert apart.contrasts.iloc[0].estimate == pytest.approx(2 * ratio.estimate, rel=0.1)
    assert apart.contrasts.iloc[0].upper > 5
    widths = [np.log(median(p).upper / median(p).lower) for p in (plain, shared)]
    assert widths[1] == pytest.approx(np.hypot(widths[0], 3.29 * np.log(2) ** 0.5), rel=0.06)
    assert median(shared).unit == "pN"


@pytest.mark.parametrize("effective", [2000.0, 4.0])
def test_too_few_draws_are_drawn_again_or_else_unreliable(monkeypatch, effective):
    def again(trace, model, method, settings, seed):
        asked.append((trace.name, settings.nuts.chains * settings.nuts.draws))
        fit = measuring(trace, model, method, settings, seed)
        return replace(fit, diagnostics=fit.diagnostics | {"ess_bulk_min": effective})

    fibers, asked = fitted(HEIGHTS[::2]), []
    monkeypatch.setattr("kfjax.pooling.members.fit_with_jax", again)
    fibers[2].fits[0].diagnostics["ess_bulk_min"] = 4.0
    found = median(kfjax.pool(together(fibers), parameter="F_ext"))
    assert asked == [("2", 8000)]
    assert fibers[2].fits[0].diagnostics["ess_bulk_min"] == 4.0
    assert found.verdict == ("ok" if effective > 10 else "unreliable")
    assert ("keep under 10 effective draws" in found.message) == (effective < 10)


def test_the_error_from_finite_draws_sees_chains_that_disagree():
    fibers = fitted(HEIGHTS[::2])
    members = [member_of(fiber, None) for fiber in fibers]
    assert reweight(members, np.random.default_rng(0)).error < 0.03
    for member in members:
        member.models[0].scores["F_ext"][:1000] += 1.5
    assert reweight(members, np.random.default_rng(0)).error > 0.05


def test_the_command_writes_tables_and_a_page_that_only_a_changed_fit_removes(tmp_path, capsys):
    names, out = ["<b>$wild$", "=drug"], tmp_path / "out"
    for folder, heights in (("0", [*HEIGHTS[:5], HEIGHTS[0], 9.9]), ("1", HEIGHTS[5:10])):
        for index, height in enumerate(heights):
            write_arch(tmp_path / folder / f"{folder}{index}.csv", height)
    groups = {name: {"files": [f"{tmp_path}/{i}/*.csv"]} for i, name in enumerate(names)}
    config = {"models": ["needle"], "methods": ["nuts"], "groups": groups, "EI": 400}
    config["confirm"] = True  # so tall an arch looks like a jump
    run([], out, measuring, **config)
    with pytest.raises(SystemExit) as ended:
        main(["pool", str(out), "--reference", names[1], "--parameter", "F_ext"])
    printed = capsys.readouterr()
    assert not ended.value.code
    assert "times that of =drug, so it is lower" in printed.out
    assert "05 has the same points as 00" in printed.err
    assert list(pd.read_csv(out / "groups.csv")["fibers"]) == [6, 6, 5, 5]
    left_out = pd.read_csv(out / "pooled.csv", dtype=str).dropna(subset="left_out")
    assert left_out[["fiber", "left_out"]].to_numpy().tolist() == [["06", "its model does not fit"]]
    assert "&lt;b&gt;$wild$" in (out / "study.html").read_text("utf-8")
    run([], out, measuring, **config)
    assert len([*out.glob("study*"), *out.glob("groups.csv")]) == 4
    sheet = pd.read_excel(out / "results.xlsx", "groups")
    assert list(sheet["group"]) == [names[0]] * 2 + [names[1]] * 2
    assert list(sheet["estimate"]) == pytest.approx(
        list(pd.read_csv(out / "groups.csv")["estimate"])
    )
    run([], out, measuring, **config, seed=1)
    assert not [*out.glob("study*"), *out.glob("groups.csv")]
    assert "groups" not in pd.read_excel(out / "results.xlsx", None)


def test_a_superplot_saves_as_pdf(tmp_path):
    figure = plot_groups(kfjax.pool(together(fitted(HEIGHTS[:4]))), "F_x")
    figure.savefig(tmp_path / "plot.pdf")
    assert figure.axes[0].get_xticklabels()[0].get_text() == "all\n4 fibers\n4 cells"


def test_what_cannot_be_pooled_gets_a_remedy(tmp_path):
    fibers = fitted(HEIGHTS[:3], "a")
    old = shutil.copytree(Path(__file__).with_name("format1"), tmp_path / "old")
    cases = [
        (together(fibers[:2]), {}, "too few fibers to pool: 2 usable"),
        (together(fibers), {"reference": "b"}, "no group 'b'. Choose from a"),
        (together(fibers), {"parameter": "F_c"}, "parameter 'F_c'. Choose from F_ext"),
        (run([kfjax.Trace("t", arch())], methods=["gradient"]), {}, "--method nuts"),
        (old, {}, "Fit the same traces again"),
    ]
    for results, options, message in cases:
        with pytest.raises(kfjax.InputError, match=message):
            kfjax.pool(results, **options)
