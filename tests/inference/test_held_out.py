"""Held-out scores, comparisons, checks and new data, against closed forms and planted faults."""

import arviz as az
import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import epiconvex as ec
from epiconvex._inference.held_out import error_of_sum
from epiconvex._model.laws.densities import NormalDensity
from tests.helpers import near, refused
from tests.kinds import CASES, KINDS

SIZE = 200
DAYS = pd.date_range("2024-01-01", periods=SIZE)


def level(values, law="normal", **options):
    """The estimate of one mean for all values."""
    start = np.mean(values) / options.get("trials", 1)
    start = np.log(start) if law in ("poisson", "negative_binomial", "lognormal") else start
    link = cp.exp if law in ("poisson", "negative_binomial", "lognormal") else lambda each: each
    model = ec.Model(weekly="none").with_unknown("b", 1, start=start)
    series = pd.Series(values, DAYS[: len(values)])
    return ec.estimate(model.with_observation("y", series, lambda x: link(x.b), law=law, **options))


def ar1(rng, correlation, size=SIZE):
    return np.linalg.cholesky(linalg.toeplitz(correlation ** np.arange(size))) @ rng.normal(
        size=size
    )


def failed(estimate):
    table = estimate.check().table
    return set(table.index[~table["passed"]].get_level_values("test"))


@pytest.mark.parametrize("correlated", [False, True])
def test_scores_are_the_conditional_densities_of_a_gaussian_process(correlated):
    rng, size = np.random.default_rng(0), 40
    y = 0.3 * rng.normal(size=size).cumsum() + 0.5 * ar1(rng, 0.6, size)
    model = (
        ec.Model(weekly="none")
        .with_unknown("f", size)
        .with_prior("walk", lambda x: cp.hstack([x.f[:1], cp.diff(x.f)]), scale=0.3)
        .with_observation("y", y, lambda x: x.f, law="normal", scale=0.5, correlated=correlated)
    )
    found, days = ec.estimate(model), np.arange(size)
    correlation = found.parameters["estimate"].get("y.correlation", 0.0)
    whole = 0.09 * (np.minimum.outer(days, days) + 1) + 0.25 * linalg.toeplitz(correlation**days)
    expected = []
    for day in days:
        kept = (days < day) | (days >= day + 7)
        weights = np.linalg.solve(whole[np.ix_(kept, kept)], whole[kept, day])
        sd = np.sqrt(whole[day, day] - weights @ whole[kept, day])
        expected.append(stats.norm.logpdf(y[day], weights @ y[kept], sd))
    near(found.check().pointwise["log_score"], expected, 1e-4)


def test_scores_of_counts_are_those_of_the_conjugate_law():
    y = np.random.default_rng(1).poisson(30, 60)
    kept = np.array(
        [(y[:day].sum() + y[day + 7 :].sum(), day + y[day + 7 :].size) for day in range(60)]
    )
    expected = stats.nbinom.logpmf(y, kept[:, 0], kept[:, 1] / (kept[:, 1] + 1))
    near(level(y, "poisson").check().pointwise["log_score"], expected, 0.01)


def test_a_narrow_law_around_a_wide_random_effect_is_scored_as_that_effect():
    y = np.random.default_rng(1).normal(1e6, 1e5, 50).round()
    model = (
        ec.Model(weekly="none")
        .with_unknown("u", 50, start=1)
        .with_prior("effect", lambda x: x.u - 1, scale=0.1)
        .with_observation("y", y, lambda x: 1e6 * x.u, law="poisson")
    )
    near(ec.estimate(model).check().pointwise["log_score"], stats.norm.logpdf(y, 1e6, 1e5), 0.05)


@pytest.mark.parametrize("limit", [1.5, np.inf])
def test_hubers_density_is_one(limit):
    def law(values):
        return NormalDensity(np.array(values), np.array([2.0]), limit, np.array([False]))

    area = integrate.quad(lambda value: np.exp(law([value]).log(1.0)[0]), -60, 6)[0]
    near(law([6]).cdf(np.array([6.0]), 1.0), area, 1e-7)
    near(law([6]).quantile(np.array([area]), 1.0), 6, 1e-3)


def test_the_error_of_a_sum_grows_with_the_correlation():
    rng, previous = np.random.default_rng(0), np.arange(SIZE) - 1
    series = [ar1(rng, 0.4) for _ in range(300)]
    errors = [error_of_sum(each, previous) for each in series]
    near(np.mean(errors) / np.std(np.sum(series, axis=1)), 1, 0.15)


def test_the_comparison_finds_the_law_of_counts(tmp_path):
    y = np.random.default_rng(2).negative_binomial(2, 0.1, SIZE) + 1
    found = ec.compare({law: level(y, law) for law in ("poisson", "normal", "negative_binomial")})
    table = found.table
    assert list(table.index) == ["negative_binomial", "normal", "poisson"]
    assert (-table["difference"] > 2 * table["difference_se"]).iloc[1:].all()
    assert len(found.plot().axes) == 3 and "200 held-out values" in repr(found)
    found.save(tmp_path / "comparison.json")
    pd.testing.assert_frame_equal(ec.load(tmp_path / "comparison.json").table, table)


def test_heavy_tails_gain_nothing_where_the_truth_has_none():
    rng, gains = np.random.default_rng(0), []
    for _ in range(4):
        y = 0.3 * rng.normal(size=SIZE).cumsum() + rng.normal(size=SIZE)
        model = ec.Model(weekly="none").with_unknown("f", SIZE)
        model = model.with_observation("y", y, lambda x: x.f, law="normal")
        fits = {
            law: ec.estimate(model.with_prior("walk", lambda x: cp.diff(x.f), law=law))
            for law in ("normal", "student_t")
        }
        scores = ec.compare(fits).table["log_score"]
        gains.append(scores["student_t"] - scores["normal"])
    assert np.mean(gains) < 0.5


def test_a_law_of_logarithms_is_scored_on_the_values_themselves():
    y = np.exp(np.random.default_rng(3).normal(5, 0.01, SIZE))
    found = ec.compare({law: level(y, law) for law in ("normal", "lognormal")})
    near(found.table["difference"], 0, 1)


@pytest.mark.parametrize("law", ["normal", "negative_binomial"])
def test_correlation_is_found_by_the_check_and_gains_its_entropy(law):
    y = stats.nbinom.ppf(stats.norm.cdf(ar1(np.random.default_rng(4), 0.6)), 30, 0.1)
    fits = {"correlated": level(y, law, correlated=True), "independent": level(y, law)}
    assert failed(fits["independent"]) == {"autocorrelation"} and fits["correlated"].check().passed
    gain = -SIZE / 2 * np.log(1 - np.corrcoef(y[1:], y[:-1])[0, 1] ** 2)
    near(ec.compare(fits).table["difference"], [0, -gain], 5)


def test_the_check_finds_tails_and_a_wrong_width():
    rng = np.random.default_rng(5)
    assert "tails" in failed(level(rng.laplace(size=SIZE) ** 3))
    assert failed(level(rng.normal(size=SIZE), scale=3)) == {"calibration"}
    check = level(rng.negative_binomial(2, 0.1, SIZE), "poisson").check()
    assert not check.passed and "Try another law" in repr(check) and len(check.plot().axes) == 3


def test_the_check_doubts_the_approximation_at_very_low_counts():
    assert failed(level(np.array([0, 1, 0, 0]), "poisson")) == {"approximation"}
    assert level(np.array([95, 110, 104, 91]), "poisson").check().passed


@pytest.mark.parametrize(
    ("law", "options", "truth"),
    [
        ("normal", {}, stats.norm(3, 2)),
        ("lognormal", {}, stats.lognorm(0.4, scale=20)),
        ("poisson", {}, stats.poisson(4)),
        ("negative_binomial", {}, stats.nbinom(3, 0.2)),
        ("binomial", {"trials": 50}, stats.binom(50, 0.2)),
        ("beta_binomial", {"trials": 50}, stats.betabinom(50, 4, 16)),
    ],
)
def test_data_from_the_law_pass_and_are_simulated_again(law, options, truth):
    y = truth.rvs(SIZE, random_state=6)
    found = level(y, law, **options)
    new = pd.concat([found.simulate(seed)["y"] for seed in range(10)])
    assert found.check().passed and new.index[:SIZE].equals(DAYS)
    near([new.mean() / y.mean(), new.std() / y.std()], 1, 0.1)
    assert found.simulate(1)["y"].equals(found.simulate(1)["y"])


def test_simulated_data_keep_the_correlation():
    found = level(ar1(np.random.default_rng(7), 0.7), correlated=True)
    new = np.mean([found.simulate(seed)["y"].autocorr() for seed in range(10)])
    near(new, found.parameters.loc["y.correlation", "estimate"], 0.06)


@pytest.mark.parametrize("name", list(KINDS)[1:])
def test_every_kind_of_fit_is_compared_checked_and_simulated(name, usual_fit):
    kind, usual = KINDS[name], usual_fit(name)
    narrow = kind.fit(kind.preset().with_noise("poisson"))
    table = ec.compare({"usual": usual, "poisson": narrow}).table
    assert np.isfinite(table["log_score"]).all() and table.loc["usual", "coverage"] > 0.85
    check, new = usual.estimate.check(), usual.estimate.simulate(0)["fidelity"]
    assert not check.untested and check.plot().axes
    near(new.sum() / check.pointwise["observed"].sum(), 1, 0.1)


def test_what_cannot_be_compared_is_refused(usual_fit):
    fit = usual_fit("adaptive")
    with refused("not fitted to the same observations"):
        ec.compare({"a": fit, "b": ec.fit(CASES + 1, "adaptive")})
    papers = usual_fit("epiinvert")
    with refused("'b' cannot be scored.*with_noise"):
        ec.compare({"a": fit, "b": papers})
    check = papers.estimate.check()
    assert not check.passed and "Not tested" in repr(check)
    with refused("two results or more"):
        ec.compare([fit, fit])


@pytest.mark.filterwarnings("ignore")
def test_arviz_has_what_loo_and_predictive_plots_need():
    intervals = [ec.SerialInterval.gamma(mean, 3) for mean in (3, 9)]
    fit = ec.fit(CASES, "adaptive", serial_interval=intervals[0], serial_interval_draws=intervals)
    data = fit.to_arviz()
    assert float(az.ess(data, var_names=["R"])["R"].min()) > 500
    assert float(az.ess(data, var_names=["smooth_R.scale"])["smooth_R.scale"]) > 500
    near(data.posterior_predictive["cases"].mean() / CASES.mean(), 1, 0.03)
    y = np.random.default_rng(8).negative_binomial(2, 0.1, SIZE)
    fits = {law: level(y, law) for law in ("poisson", "negative_binomial")}
    assert az.compare({k: v.to_arviz() for k, v in fits.items()}).index[0] == "negative_binomial"
    sampled = fits["negative_binomial"].to_arviz().posterior["y.dispersion"]
    row = fits["negative_binomial"].parameters.loc["y.dispersion", ["lower95", "upper95"]]
    near(np.quantile(sampled, [0.025, 0.975]) / row, 1, 0.04)
    loo = az.loo(fits["negative_binomial"].to_arviz())
    score = ec.compare(fits).table.loc["negative_binomial", "log_score"]
    near(loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo, score, 2)
    if hasattr(az, "plot_ppc"):
        assert az.plot_ppc(data, num_pp_samples=5).size == 2


def test_the_papers_energy_is_scored_by_refits_and_so_are_its_rivals(usual_fit):
    laws = ["poisson", "negative_binomial"]
    fits = {law: ec.fit(CASES, ec.presets.epiinvert().with_noise(law)) for law in laws}
    found = ec.compare(fits | {"adaptive": usual_fit("adaptive")}).table
    assert found.index[-1] == "poisson" and found["converged"].all()
    by_law = ec.compare_noise(CASES, laws, jobs=1).table
    near(found.loc[laws, "log_score"], by_law.loc[laws, "log_score"], 0.5)


@pytest.mark.parametrize(("mean", "vague"), [(1000, False), (0.3, True)])
def test_a_scale_that_the_data_hardly_tell_is_named(mean, vague):
    counts = np.random.default_rng(0).poisson(mean * np.exp(0.3 * np.sin(np.arange(40) / 6)))
    model = (
        ec.Model()
        .with_unknown("f", 40)
        .with_prior("walk", lambda x: cp.diff(x.f), scale=ec.Scale(0.08))
        .with_observation("y", counts, lambda x: mean * cp.exp(x.f), law="poisson")
    )
    assert ("scale" in failed(ec.estimate(model))) == vague
