"""The studies in models/ recover what was planted, and the declarations that they rest on hold."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from benchmarks import studies
from benchmarks.studies import DATES, INTERVAL, gallery
from tests.helpers import near, refused

SCENARIOS = "variants faster_variant age_groups share_found changing_interval tests survey"


def fit(cases, model, **options):
    return ec.fit(cases, model, serial_interval=INTERVAL, **options)


@pytest.mark.filterwarnings("error::epiconvex.EpiconvexWarning")
@pytest.mark.parametrize("name", [*SCENARIOS.split(), "unknown_delay"])
def test_the_parameter_is_recovered(name):
    cases, model, quantity, truth = getattr(studies, name)(np.random.default_rng(0))
    found = fit(cases, model)
    table = found.estimate.table(quantity)
    assert found.converged and "'usual_mean'" not in str(found.warnings)
    assert (abs(table["estimate"] - truth) < 3 * table["sd"]).all()
    assert (table["sd"] < 0.25 * np.abs(truth)).all()


def test_steady_growth_does_not_tell_a_delay():
    fits = [fit(*studies.steady_growth(np.random.default_rng(seed))[:2]) for seed in range(3)]
    limits = pd.concat([found.estimate.table("mean_delay") for found in fits])
    assert (limits["upper95"] > 3 * limits["lower95"]).all()
    assert sum("those of the prior 'usual_mean'" in str(found.warnings) for found in fits) >= 2


def test_shares_alone_give_the_advantage_of_euler_and_lotka():
    share = 1 / (1 + np.exp(4 - 0.08 * np.arange(100)))
    counts = pd.DataFrame({"old": 1e4 * (1 - share), "new": 1e4 * share}, DATES[:100]).round()
    model = gallery("variants")(counts, base=ec.Model())
    found = ec.estimate(model, serial_interval=[0, 0, 0, 0, 1]).table("advantage")
    assert list(found.index) == ["new"]
    near(found["estimate"], np.exp(0.08 * 4), 0.002)


def test_labels_must_agree():
    counts = pd.DataFrame(5, DATES, ["a", "b"])
    with refused("no column"):
        gallery("variants")(counts, {"c": INTERVAL})
    with refused("Label the rows and columns"):
        gallery("age_groups")(counts, pd.DataFrame(np.ones((2, 2))))


def test_growth_follows_the_curve_under_depletion():
    cases, model = studies.depleted(np.random.default_rng(0))
    cases = cases[:120]
    weekly = np.log(cases[-7:].sum() / cases[-14:-7].sum()) / 7
    found = fit(cases, model)
    near(found.table["growth_rate"].iloc[-8], weekly, 0.015)
    assert found.table["R_upper95"].iloc[-1] < 1 and not found.doubts
    # Here R is that without immunity, so it is above 1 while the curve falls.
    basic = (
        ec.presets.epiinvert("instantaneous")
        .with_signal("susceptible", lambda x: 1 - cp.cumsum(x.bias_corrected) / 2.5e5)
        .with_signal("restored", lambda x: cp.multiply(x.susceptible, x.renewal))
    )
    found = fit(cases, basic)
    near(found.table["growth_rate"].iloc[-8], weekly, 0.015)
    assert found.table["R"].iloc[-1] > 1 and "its curve moves as with an R of 0." in found.doubts[0]


@pytest.mark.parametrize("form", ["case", "instantaneous"])
@pytest.mark.parametrize("by_day", [False, True])
def test_an_interval_as_an_expression_renews_as_a_fixed_one(form, by_day):
    cases, weights = ec.example().cases[:60], np.array([0, 0.2, 0.5, 0.3])
    given = cp.Constant(np.tile(weights, (60, 1)) if by_day else weights)
    base = ec.presets.epiinvert(form)
    own = base.with_signal("renewal", lambda x: x.renew(x.R, x.bias_corrected, given))
    fixed = base.with_signal("renewal", lambda x: x.renew(x.R, x.bias_corrected))
    ours, usual = (
        ec.fit(cases, model, serial_interval=weights, imported=cases / 10, interval="none").table
        for model in (own, fixed)
    )
    near(ours[["R", "growth_rate"]], usual[["R", "growth_rate"]], 1e-6)


def test_a_multinomial_has_its_textbook_errors():
    counts = np.random.default_rng(0).multinomial(50, [0.5, 0.3, 0.2], 20).astype(float)
    counts[3] = 0

    def weights(x):
        return np.ones((20, 1)) @ cp.hstack([np.ones(1), cp.exp(x.odds)])[None]

    model = ec.Model().with_unknown("odds", 2)
    table = ec.estimate(model.with_observation("y", counts, weights, law="multinomial")).table(
        "odds"
    )
    totals = counts.sum(axis=0)
    near(table["estimate"], np.log(totals[1:] / totals[0]), 1e-4)
    near(table["sd"], np.sqrt(1 / totals[1:] + 1 / totals[0]), 2e-3)
    with refused("two kinds or more"):
        model.with_observation("y", counts[:, 0], weights, law="multinomial")


def test_a_number_does_not_borrow_the_label_of_another():
    cases, model = studies.depleted(np.random.default_rng(0))
    idle = pd.Series(np.arange(150) > 60, DATES, name="idle")
    estimate = fit(cases, model.with_covariates(idle)).estimate
    assert list(estimate.table("effects").index) == ["idle"]
    assert list(estimate.table("basic_R").index) == [0]
    assert list(estimate.table(lambda v: np.exp(v.log_found)).index) == [0]
