"""Limits where the estimate lies on an inequality, or at the end of the range of a mean."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

import epiconvex as ec
from tests.helpers import near
from tests.kinds import CASES

TIME = np.linspace(0, 1, 60)
LINE = (
    ec.Model()
    .with_unknown("b", 2)
    .with_observation(
        "y",
        np.random.default_rng(0).normal(1 + 2 * TIME, 0.1),
        lambda x: x.b[0] + x.b[1] * TIME,
        law="normal",
    )
)


@pytest.mark.parametrize("trials", [20, 401, 1_000_000])
@pytest.mark.parametrize("share", [0, 1])
def test_none_or_all_of_the_trials_have_the_limits_of_clopper_and_pearson(share, trials):
    model = ec.Model().with_unknown("p", 1, start=0.5)
    model = model.with_observation(
        "y", [share * trials], lambda x: x.p, law="binomial", trials=trials
    )
    draws = ec.estimate(model).draws("p")
    assert ((draws >= 0) & (draws <= 1)).all()
    exact = stats.beta.ppf(0.975, 1, trials)
    assert np.quantile(abs(draws - share), 0.975) == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize("count", [1, 60, 500])
def test_counts_of_zero_have_the_exact_upper_limit(count):
    model = ec.Model().with_unknown("mean", 1).with_constraint("positive", lambda x: x.mean >= 0)
    model = model.with_observation("y", np.zeros(count), lambda x: x.mean, law="poisson")
    limits = ec.estimate(model).table("mean").iloc[0]
    assert limits["upper95"] == pytest.approx(-np.log(0.025) / count, rel=0.15)


def test_a_probability_on_its_edge_leaves_another_alone():
    model = ec.Model().with_unknown("p", 2, start=0.5)
    model = model.with_observation("y", [0, 300], lambda x: x.p, law="binomial", trials=[20, 1000])
    near(ec.estimate(model).table("p")["sd"].iloc[1], np.sqrt(0.21 / 1000), 1e-4)


def test_draws_keep_a_linear_inequality():
    estimate = ec.estimate(LINE.with_constraint("total", lambda x: cp.sum(x.b) <= 2.95))
    totals = estimate.draws("b").sum(axis=1)
    assert totals.max() <= 2.95 and totals.min() < 2.9 and not estimate.warnings


def test_draws_keep_a_monotone_stretch():
    model = ec.presets.adaptive().with_constraint("falling", lambda x: cp.diff(x.R[12:32]) <= 0)
    fit = ec.fit(CASES, model)
    assert np.diff(fit.estimate.draws("R")[:, 12:32]).max() < 1e-6
    assert "'falling'" not in str(fit.warnings)


def test_an_inequality_that_the_draws_break_is_named():
    tight, loose = (
        ec.estimate(LINE.with_constraint("ball", lambda x, radius=radius: cp.norm(x.b) <= radius))
        for radius in (1, 10)
    )
    assert "break the constraint 'ball'" in str(tight.warnings) and not loose.warnings
    with pytest.warns(ec.EpiconvexWarning, match="break the constraint 'ball'"):
        tight.table(lambda v: np.linalg.norm(v.b))


@pytest.mark.parametrize(
    ("mean", "law"),
    [
        (lambda x: cp.exp(x.b), {"law": "poisson"}),
        (lambda x: 1 / (1 + cp.exp(-x.b)), {"law": "binomial", "trials": 5}),
    ],
)
def test_an_estimate_that_runs_off_to_infinity_has_no_limits(mean, law):
    model = ec.Model().with_unknown("b", 1).with_observation("y", 0 * TIME, mean, **law)
    with pytest.warns(ec.EpiconvexWarning, match="do not determine 'b'"):
        assert ec.estimate(model).table("b")["sd"].isna().all()
