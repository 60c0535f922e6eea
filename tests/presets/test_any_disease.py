"""`adaptive` on small outbreaks, long and short generations, and chance that infects."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from benchmarks.outbreaks import branch, outbreaks


def gamma(mean):
    return ec.SerialInterval(ec.SerialInterval.gamma(mean, 0.4 * mean).probabilities[1:], 1)


def fitted(cases, serial_interval, model=None, **options):
    series = pd.Series(cases, pd.date_range("2021-01-01", periods=len(cases)))
    model = model or ec.presets.adaptive("instantaneous")
    return ec.fit(series, model, serial_interval=serial_interval, **options)


def test_covers_where_chance_feeds_back():
    series = dict(list(outbreaks(7).items())[::7])
    scores = ec.study(["adaptive"], series, skip=7, jobs=1).summary().iloc[0]
    assert scores["converged"] == len(series) and 0.85 < scores["coverage"] < 0.99


@pytest.mark.parametrize("mean", [5, 12, 22])
@pytest.mark.parametrize("noise", ["poisson", "superspreading"])
def test_an_outbreak_that_was_stopped_two_weeks_ago_ends_below_one(mean, noise):
    R = np.repeat([8, 0.1], [int(2.5 * mean), 14])
    cases, _ = branch(R, gamma(mean), noise, 0, np.random.default_rng(mean))
    table = fitted(cases, gamma(mean), interval="none").table
    assert cases.sum() > 50 and table["R"].max() > 3 and table["R"].dropna().iloc[-1] < 1


def test_the_generations_of_an_outbreak_are_not_taken_for_correlated_noise():
    R = np.repeat([8, 0.1], [55, 14])
    draws = (branch(R, gamma(22), "superspreading", 0, np.random.default_rng(k)) for k in range(12))
    fits = [fitted(cases, gamma(22), interval="none") for cases, _ in draws if cases.sum() > 50]
    found = np.array([fit.table["R"] for fit in fits])
    assert 6 < np.median(found[:, 25:50]) < 10 and (found[:, -1] < 1).all()


@pytest.mark.parametrize("past", [0, 1])
def test_a_true_start_is_told_from_a_window(past):
    interval, rng = gamma(14), np.random.default_rng(0)
    cases, _ = branch(np.full(70, 2.5), interval, "poisson", 300, rng)
    if not past:  # cases come in from outside for a week, and none came before
        cases = np.r_[np.full(7, 30.0), np.zeros(63 + interval.lags[-1])]
        for day in range(7, 70):
            cases[day] = rng.poisson(2.5 * cases[day - interval.lags] @ interval.probabilities)
    fit = fitted(cases[:70], interval)
    assert abs(fit.unknowns["past_factor"][0] - past) < 0.5
    early = fit.table.iloc[10:28]
    assert ((early["R_lower95"] < 2.5) & (early["R_upper95"] > 2.5)).mean() > 0.8


def test_the_share_of_the_noise_that_infects_is_learnt():
    rng, R = np.random.default_rng(0), np.full(400, 1.0)
    infecting, _ = branch(R, gamma(4), "poisson", 2000, rng)
    shares = [
        fitted(c, gamma(4), interval="none").learnt["share"]
        for c in (infecting, rng.poisson(2000 * R))
    ]
    assert shares[0] > 0.6 and shares[1] < 0.3


@pytest.mark.parametrize("last", [400, 2000])
def test_an_odd_last_day_may_be_an_outlier_or_a_step(last):
    cases = np.append(np.random.default_rng(0).poisson(1000, 60), last)
    table = fitted(cases, gamma(6)).table
    low, high = table[["R_lower95", "R_upper95"]].iloc[-1]
    assert low < min(1, last / 1000) + 0.1 and high > max(1, last / 1000) - 0.2
    assert (table["R_upper95"] - table["R_lower95"]).iloc[-10] < 0.15


def test_draws_of_a_learnt_constant_mix_their_posteriors():
    """Two equally likely centres, each with a normal law of sd 0.01 around it."""

    def pull(x):
        return cp.sum_squares(100 * (x.R - x.frozen(lambda v: v.learnt.get("centre", 1.0))))

    def learn(v, posterior):
        return {"centre": 1.0, "centre_draws": [0.8, 1.4]}

    model = ec.Model("instantaneous", weekly="none", interval="posterior")
    fit = fitted(np.full(40, 100), gamma(5), model.with_term("pull", pull, learn=learn))
    limits = fit.table[["R_lower95", "R", "R_upper95"]].mean()
    np.testing.assert_allclose(limits, [0.8 - 0.01645, 1, 1.4 + 0.01645], atol=1e-3)
    assert fit.learnt["centre"] == 1


@pytest.mark.parametrize("term", ["renewal", "fidelity", "smooth_R"])
def test_each_learnt_term_can_be_replaced(term):
    own = {
        "renewal": lambda x: cp.sum_squares(x.restored - x.renewal),
        "fidelity": lambda x: 1e3 * cp.sum_squares(x.residual),
        "smooth_R": lambda x: 1e3 * cp.sum_squares(cp.diff(x.R)),
    }
    model = ec.presets.adaptive("instantaneous").with_term(term, own[term])
    fit = fitted(np.random.default_rng(0).poisson(1000, 60), gamma(5), model)
    assert fit.converged and abs(fit.table["R"].iloc[14:] - 1).max() < 0.1


def covered_around_an_import(seed):
    interval, rng = gamma(6), np.random.default_rng(seed)
    cases = np.full(120 + interval.lags[-1], 500.0)
    for day in range(120):
        due = cases[day - interval.lags] @ interval.probabilities
        cases[day] = rng.poisson(due + 1500 * (60 <= day < 63))
    week = np.resize([1.2, 1.2, 1.1, 1.1, 1, 0.8, 0.6], 120)
    table = fitted(rng.poisson(cases[:120] * week), interval).table.iloc[55:72]
    return ((table["R_lower95"] < 1) & (table["R_upper95"] > 1)).mean()


def test_the_limits_allow_that_a_jump_was_an_import():
    assert np.mean([covered_around_an_import(seed) for seed in range(5)]) > 0.8
