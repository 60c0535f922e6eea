"""Declared models against statsmodels and closed forms."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import epiconvex as ec
from benchmarks import survey
from tests.helpers import daily, near

RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(200), RNG.normal(size=200), RNG.random(200)])
TRIALS = RNG.integers(20, 200, 200)
BETA = np.array([-1, 0.5, 1])


def regression(values, link, law, **options):
    model = ec.Model().with_unknown("beta", 3)
    return ec.estimate(
        model.with_observation("y", values, lambda x: link(X @ x.beta), law=law, **options)
    )


def expit(eta):
    return 1 / (1 + cp.exp(-eta))


def agrees(found, reference, tolerance=0.02):
    table = found.table("beta")
    assert found.converged and not found.warnings
    near((table["estimate"] - reference.params) / reference.bse, 0, tolerance)
    np.testing.assert_allclose(table["sd"], reference.bse, rtol=tolerance)
    near((table[["lower95", "upper95"]] - reference.conf_int()).div(reference.bse, axis=0), 0, 0.25)


@pytest.mark.parametrize("law", ["normal", "poisson"])
@pytest.mark.parametrize(
    ("origins", "units"),
    [
        pytest.param([0, 0, 0], [1, 1e8, 1e-3], id="a population and a rare share"),
        pytest.param([0, 0, 7.4e5], [1, 1, 60], id="dates as day numbers"),
        pytest.param([0, 0, 1.7e9], [1, 1, 5e6], id="dates in seconds"),
    ],
)
def test_regressors_of_any_size_and_origin(law, origins, units):
    """The slopes follow from those on the plain regressors, and the scale is the same."""
    rng, design = np.random.default_rng(1), X * units + origins
    if law == "normal":
        y, link = X @ BETA + rng.normal(0, 0.1, 200), lambda eta: eta
        reference = sm.OLS(y, X).fit()
    else:
        y, link = rng.poisson(np.exp(4 + X @ BETA)), cp.exp
        reference = sm.GLM(y, X, sm.families.Poisson()).fit()
    model = ec.Model().with_unknown("beta", 3)
    estimate = ec.estimate(model.with_observation("y", y, lambda x: link(design @ x.beta), law=law))
    slopes = estimate.table("beta").mul(units, axis=0).iloc[1:]
    assert estimate.converged and not estimate.warnings
    near((slopes["estimate"] - reference.params[1:]) / reference.bse[1:], 0, 0.02)
    np.testing.assert_allclose(slopes["sd"], reference.bse[1:], rtol=0.03)


@pytest.mark.parametrize("offset", [0, 1e-16, 1e-13, 1e-9, 1e-6, 1e-3])
def test_a_prior_that_the_start_all_but_meets_does_not_hold_the_unknown_there(offset):
    """The mean of 20 values of 5 with an sd of 1, under a prior of 1 ± 1, is 101 / 21."""
    model = ec.Model().with_unknown("b", 1).with_signal("mean", lambda x: cp.exp(x.b))
    model = model.with_prior("near_1", lambda x: x.mean - 1 + offset, scale=1)
    model = model.with_observation(
        "y", np.full(20, 5.0), lambda x: x.mean[0] + np.zeros(20), law="normal", scale=1
    )
    estimate = ec.estimate(model.with_unknown("c", 1).with_prior("p", lambda x: x.c - 3, scale=1))
    assert estimate.converged
    near(estimate.table("mean")["estimate"], 101 / 21, 1e-3)


def test_binomial_regression():
    y = np.random.default_rng(1).binomial(TRIALS, 1 / (1 + np.exp(-X @ BETA)))
    glm = sm.GLM(np.column_stack([y, TRIALS - y]), X, sm.families.Binomial()).fit()
    found = regression(y, expit, "binomial", trials=TRIALS)
    agrees(found, glm, 1e-3)
    assert found.trace["energy"].iloc[-1] == pytest.approx(-2 * glm.llf)


@pytest.mark.parametrize("level", [0.5, 50, 1e6])
def test_poisson_regression_with_missing_values(level):
    y = np.random.default_rng(2).poisson(level * np.exp(X @ BETA)).astype(float)
    y[::9] = np.nan
    agrees(
        regression(y, cp.exp, "poisson"),
        sm.GLM(y, X, sm.families.Poisson(), missing="drop").fit(),
        1e-3,
    )


@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_normal_regression_in_any_unit(unit):
    y = unit * np.random.default_rng(3).normal(X @ BETA, 0.3)
    ols, found = sm.OLS(y, X).fit(), regression(y, lambda eta: eta, "normal")
    agrees(found, ols)
    assert found.parameters.loc["y.scale", "estimate"] == pytest.approx(ols.scale**0.5, rel=0.005)
    assert found.parameters.loc["y.scale", "sd"] == pytest.approx(
        (ols.scale / 394) ** 0.5, rel=0.03
    )


def test_lognormal_regression():
    y = np.random.default_rng(4).lognormal(X @ BETA, 0.4)
    agrees(regression(y, cp.exp, "lognormal"), sm.OLS(np.log(y), X).fit())


def test_beta_binomial_dispersion():
    rng, p = np.random.default_rng(5), 1 / (1 + np.exp(-X @ BETA))
    y = rng.binomial(TRIALS, rng.beta(30 * p, 30 * (1 - p)))

    def cost(z):
        p, k = 1 / (1 + np.exp(-X @ z[:3])), np.exp(z[3])
        return -stats.betabinom.logpmf(y, TRIALS, k * p, k * (1 - p)).sum()

    best = optimize.minimize(cost, [*BETA, 3]).x
    found = regression(y, expit, "beta_binomial", trials=TRIALS)
    near(found.table("beta")["estimate"], best[:3], 0.02)
    assert found.parameters.loc["y.dispersion", "estimate"] == pytest.approx(
        np.exp(best[3]), rel=0.05
    )


def test_autoregressive_errors():
    errors = sm.tsa.ArmaProcess([1, -0.6]).generate_sample(
        200, 0.2, np.random.default_rng(6).normal
    )
    reference = sm.tsa.ARIMA(X @ BETA + errors, X, (1, 0, 0), trend="n").fit()
    found = regression(X @ BETA + errors, lambda eta: eta, "normal", correlated=True)
    near(found.table("beta")["estimate"], reference.params[:3], 0.005)
    near(found.parameters.loc["y.correlation", "estimate"], reference.params[3], 0.02)


def walk(seen, **options):
    model = ec.Model().with_unknown("level")
    model = model.with_observation("y", daily(seen), lambda x: x.level, law="normal")
    return model.with_prior("walk", lambda x: cp.diff(x.level), **options)


def likeliest_sds(values, variances, start):
    """For independent normal values whose `variances` are a function of some sds' squares."""

    def cost(logs):
        each = variances(*np.exp(2 * logs))
        return np.sum(np.log(each) + values**2 / each)

    return np.exp(optimize.minimize(cost, np.log(start), method="Nelder-Mead").x)


@pytest.mark.parametrize(
    ("step", "noise", "seed"), [(0.1, 0.5, 0), (1, 1, 1), (300, 100, 2), (0.05, 1, 3)]
)
def test_both_scales_of_a_random_walk_in_noise(step, noise, seed):
    rng = np.random.default_rng(seed)
    seen = 5 + rng.normal(0, step, 200).cumsum() + rng.normal(0, noise, 200)
    D, found = np.diff(np.eye(200), axis=0), ec.estimate(walk(seen))
    # The differences have the covariance noise² D Dᵀ + step² I, which these axes make diagonal.
    spectrum, axes = np.linalg.eigh(D @ D.T)
    start = [np.diff(seen).std()] * 2
    scales = likeliest_sds(axes.T @ D @ seen, lambda noise, step: noise * spectrum + step, start)
    assert found.converged
    np.testing.assert_allclose(
        found.parameters.loc[["y.scale", "walk.scale"], "estimate"], scales, rtol=0.03
    )
    covariance = np.linalg.inv(np.eye(200) / scales[0] ** 2 + D.T @ D / scales[1] ** 2)
    # The limits are wider than those at known scales, most where the walk is faint.
    assert 0.99 < (found.table("level")["sd"] / np.diag(covariance) ** 0.5).mean() < 1.2


def test_dependent_rows_do_not_count_twice():
    """Each step is declared three times over, so its scale must be √3 times as large."""
    rng = np.random.default_rng(7)
    seen = rng.normal(0, 0.3, 150).cumsum() + rng.normal(0, 0.5, 150)
    thrice = walk(seen).with_prior("walk", lambda x: cp.hstack([cp.diff(x.level)] * 3))
    once, again = (ec.estimate(m).parameters["estimate"] for m in (walk(seen), thrice))
    near(again / once, [1, 3**0.5], 0.03)


def test_priors_that_share_an_unknown():
    rng, D = np.random.default_rng(8), np.diff(np.eye(300), axis=0)
    level = np.linalg.solve(
        np.linalg.cholesky(D.T @ D / 0.09 + np.eye(300)).T, rng.normal(size=300)
    )
    seen = level + rng.normal(0, 0.2, 300)
    spectrum, axes = np.linalg.eigh(D.T @ D)
    best = likeliest_sds(
        axes.T @ seen,
        lambda noise, step, pull: noise + 1 / (spectrum / step + 1 / pull),
        [0.2, 0.3, 1],
    )
    found = ec.estimate(walk(seen).with_prior("pull", lambda x: x.level))
    np.testing.assert_allclose(found.parameters["estimate"], best, rtol=0.05)


@pytest.mark.parametrize(
    "options", [{"law": "laplace"}, {"law": "student_t"}, {"scale": ec.Scale(memory=3)}], ids=str
)
def test_heavy_tails_follow_jumps_better(options):
    truth = np.repeat([0, 3, 1, 4], 40)
    seen = np.random.default_rng(9).normal(truth, 0.3)
    heavy, normal = (ec.estimate(walk(seen, **each)) for each in (options, {}))
    errors = [
        np.std(each.table("level")["estimate"].to_numpy() - truth) for each in (heavy, normal)
    ]
    assert heavy.converged and errors[0] < 0.85 * errors[1]


def test_a_known_scale_gives_the_conjugate_posterior():
    model = ec.Model().with_unknown("mean", 1).with_prior("prior", lambda x: x.mean - 1, scale=0.5)
    found = ec.estimate(
        model.with_observation("y", [2, 3, 4], lambda x: x.mean, law="normal", scale=2)
    )
    near(found.table("mean").iloc[0, :2], [(4 + 9 / 4) / 4.75, 4.75**-0.5], 1e-5)
    assert found.parameters.empty


def test_a_scale_that_the_data_push_to_zero_leaves_limits_with_a_width():
    model = ec.Model().with_unknown("effect", 1).with_prior("shrunk", lambda x: x.effect)
    found = ec.estimate(
        model.with_observation("y", [-1, 1, -1, 1], lambda x: x.effect, law="normal", scale=1)
    )
    assert found.converged and 0.3 < found.table("effect")["sd"].item() < 0.7


def test_functions_share_the_draws_and_labels_are_kept():
    names = pd.Index(["low", "high"], name="group")
    model = (
        ec.Model().with_unknown("log_rate", names).with_signal("rate", lambda x: cp.exp(x.log_rate))
    )
    found = ec.estimate(model.with_observation("y", [400, 900], lambda x: x.rate, law="poisson"))
    assert list(found.table("rate").index) == ["low", "high"]
    ratio = found.table(lambda v: np.log(v.rate[1] / v.rate[0])).iloc[0]
    near(ratio[["estimate", "sd"]], [np.log(9 / 4), (1 / 400 + 1 / 900) ** 0.5], 1e-5)
    near(np.log(found.draws("rate")), found.draws("log_rate"), 1e-9)


def test_R_from_counts_with_the_renewal_equation():
    cases = daily(np.random.default_rng(10).poisson(200 * np.exp(0.04 * np.arange(60))))
    interval = ec.SerialInterval([0, 1, 2, 1])
    model = ec.Model("instantaneous").with_prior("smooth_R", lambda x: cp.diff(x.R))
    model = model.with_observation(
        "cases", cases[5:], lambda x: x.renew(x.R, cases.to_numpy()), law="poisson"
    )
    table = ec.estimate(model, dates=cases.index, serial_interval=interval).table("R")
    assert table.index.equals(cases.index)
    near(table["estimate"], interval.reproduction_number(0.04), 0.03)


def test_a_prevalence_survey_gives_the_share_found():
    """benchmarks/survey.py runs 40."""
    table = pd.DataFrame([survey.scored(seed) for seed in range(8)])
    assert table["converged"].all() and table["covered"].sum() >= 7
    assert abs(table["relative error"].mean()) < 0.06 and table["relative sd"].mean() < 0.15
