"""Covariates recover planted effects in each kind of fit, and bad tables are named."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from epiconvex._model.model import declaration_of
from tests.helpers import near, refused

DAY = np.arange(100)
DATES = pd.date_range("2023-01-02", periods=DAY.size)
TABLE = pd.DataFrame({"closed": (DAY >= 35) & (DAY < 70), "cold": np.sin(DAY / 5)}, DATES)
INTERVAL, DELAY = ec.SerialInterval.gamma(5, 2.5), ec.Delay.gamma(4, 2)
ADAPTIVE = ec.presets.adaptive("instantaneous")


def world(log_R, seed=0, **options):
    R = pd.Series(1.2 * np.exp(np.asarray(log_R) + 0.1 * np.sin(DAY / 15)), DATES)
    options = {"peak": 3000, "weekly": "usa", "noise": "negbin", "dispersion": 300} | options
    return ec.simulate(R, form="instantaneous", serial_interval=INTERVAL, seed=seed, **options)


WORLD = world(TABLE.astype(float) @ [-0.5, 0.1])


def fit(model, cases=WORLD.cases, **options):
    return ec.fit(cases, model, serial_interval=INTERVAL, **options)


@pytest.fixture(scope="module")
def both_effects():
    return fit(ADAPTIVE.with_covariates(TABLE))


def assert_recovers(result, truth):
    table = result.estimate.table("effects")
    assert result.estimate.converged
    assert ((table["lower95"] < truth) & (truth < table["upper95"])).all()
    assert (table["sd"] < 0.1).all()


@pytest.mark.parametrize(
    "base",
    [
        ADAPTIVE,
        ec.presets.epiinvert("instantaneous"),
        ADAPTIVE.with_prior("smooth_R", lambda x: cp.diff(x.R)),
        ADAPTIVE.with_unknown("log_R").with_signal("R", lambda x: cp.exp(x.log_R)),
    ],
    ids=["adaptive", "epiinvert", "own prior", "own R"],
)
def test_effects_on_R(base, both_effects):
    found = both_effects if base is ADAPTIVE else fit(base.with_covariates(TABLE))
    assert_recovers(found, [-0.5, 0.1])
    changes = TABLE.astype(float) - TABLE.astype(float).iloc[0]
    explained = np.exp(changes @ found.unknowns["effects"])
    near(found.table["R"], found.signals["baseline_R"] * explained, 1e-9)


def test_the_summary_has_ratios_and_they_are_stored(both_effects, tmp_path):
    found = both_effects
    ratio = np.exp(found.estimate.table("effects").loc["closed"])
    line = f"closed: R × {ratio['estimate']:.4g} ({ratio['lower95']:.4g} to {ratio['upper95']:.4g})"
    found.save(tmp_path / "fit.nc")
    assert line in str(found.summary()) and line in str(ec.load(tmp_path / "fit.nc").summary())


def test_by_date_of_infection():
    means = DELAY.matrix(DAY.size) @ WORLD.table["true_incidence"]
    later = pd.Series(np.random.default_rng(0).poisson(means), DATES)[12:]
    assert_recovers(fit(ADAPTIVE.with_covariates(TABLE), later, delay=DELAY), [-0.5, 0.1])
    model = ec.presets.streams().with_covariates(TABLE)
    found = ec.fit_streams({"a": ec.Stream(later, DELAY)}, model=model, serial_interval=INTERVAL)
    assert_recovers(found, [-0.5, 0.1])


@pytest.mark.parametrize("weekly", [True, False])
def test_effects_on_the_reports(weekly):
    plain = world(-0.15, weekly="usa" if weekly else None)
    cases = (plain.cases * np.exp(-0.5 * TABLE["closed"])).round()
    model = ec.presets.adaptive("instantaneous", weekly=weekly)
    found = fit(model.with_covariates(TABLE["closed"], on="reports"), cases)
    assert_recovers(found, [-0.5])
    near(found.table["R"][14:-7], plain.table["true_R"][14:-7], 0.1)


def test_regions_with_their_own_dates():
    closed = {name: (30 + 12 * k <= DAY) & (60 + 9 * k > DAY) for k, name in enumerate("abc")}
    cases = {n: world(-0.5 * each, ord(n), peak=500).cases for n, each in closed.items()}
    table = pd.concat({n: pd.Series(each, DATES, name="closed") for n, each in closed.items()})
    long = table.rename_axis(["region", "date"]).reset_index()
    model, same = (ec.presets.regions().with_covariates(given) for given in (table, long))
    assert_recovers(ec.fit_jointly(cases, model=model, serial_interval=INTERVAL), [-0.5])
    one, other = (declaration_of(each).covariates["closed"].values for each in (model, same))
    pd.testing.assert_frame_equal(one, other, check_names=False)
    lacking = ec.presets.regions().with_covariates(long[long["region"] != "b"])
    failures = ec.fit_jointly(cases, model=lacking, jobs=1).failures
    assert "no value in 'b' on 100" in failures["b"]
    with refused("single R"):
        fit(ADAPTIVE.with_covariates(long))


def test_columns_are_added_replaced_and_removed(both_effects):
    model = ADAPTIVE.with_covariates(TABLE["closed"] * 0).with_covariates(TABLE["cold"])
    model = model.with_covariates(TABLE["closed"].iloc[::-1])
    near(fit(model).unknowns["effects"], both_effects.unknowns["effects"], 1e-6)
    assert list(fit(model.without("cold")).estimate.table("effects").index) == ["closed"]
    assert repr(model.without("cold", "closed")) == repr(model.without("effects")) == repr(ADAPTIVE)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE[5:], "'closed' has no value on 5 of the days fitted, from 2023-01-02 to 2023-01-06"),
        (TABLE.assign(cold=TABLE["cold"].mask(DAY == 9)), "'cold' has no value on 1 of"),
        (TABLE.assign(open=~TABLE["closed"]), "'closed', 'open' are collinear"),
        (TABLE.assign(one=1), "'one' is constant"),
        (TABLE.assign(season="winter"), "'season' does not hold numbers"),
        (TABLE.reset_index(drop=True), "Index the covariates by date"),
        (pd.concat([TABLE, TABLE]), "several rows for 2023-01-02"),
        (TABLE.to_numpy(), "DataFrame"),
    ],
)
def test_bad_tables(table, message):
    with refused(message):
        fit(ADAPTIVE.with_covariates(table))


def test_a_readers_notices_reach_the_fit_once():
    table = TABLE.copy()
    table.attrs["notices"] = ["The dates were read day first."]
    found = fit(ADAPTIVE.with_covariates(table), WORLD.cases[:50], interval="none")
    assert found.warnings.count("The dates were read day first.") == 1


def test_models_that_cannot_take_them():
    with refused("a term named 'smooth_R'"):
        fit(ADAPTIVE.without("smooth_R").with_covariates(TABLE))
    with refused("incidence is an unknown"):
        fit(ec.presets.epiinvert().with_covariates(TABLE, on="reports"))
    with refused("no R of its own"):
        ec.fit_ratio(WORLD.cases, WORLD.cases, model=ec.presets.ratio().with_covariates(TABLE))


def test_a_second_penalty_on_R_is_named():
    model = ADAPTIVE.with_covariates(TABLE)
    on_R, spared = (
        fit(model.with_prior("stiff", rows, scale=0.1), WORLD.cases[:50])
        for rows in (lambda x: cp.diff(x.R), lambda x: cp.diff(cp.log(x.baseline_R)))
    )
    assert "'stiff' acts on R with" in str(on_R.warnings) and not spared.warnings


def test_a_flattened_formula_for_R_warns():
    cases, closed = WORLD.cases[:50], TABLE["closed"][:50].to_numpy(float)
    own = ADAPTIVE.with_unknown("beta", 2).with_signal(
        "R", lambda x: cp.exp(x.beta[0] + x.beta[1] * closed)
    )
    with pytest.warns(ec.EpiconvexWarning, match="flattened by the prior 'smooth_R'.*'beta'"):
        fit(own, cases)
    assert "flattened" not in str(fit(own.without("smooth_R"), cases).warnings)


@pytest.mark.filterwarnings("ignore:No term or constraint reaches")
def test_a_signal_named_baseline_R_leaves_the_prior_of_R_alone():
    found = fit(ADAPTIVE.with_signal("baseline_R", lambda x: 2 * x.R), WORLD.cases[:30])
    near(found.signals["stabilised_R"], 1.5 * np.log((found.table["R"] + 0.5) / 1.5), 1e-9)


@pytest.mark.parametrize("own", [False, True])
def test_a_large_effect_gains_nothing_by_shrinking_a_rough_baseline(own):
    """R falls a long way by itself, and a delay hides whether it steps up on some day."""
    R, delay = np.interp(DAY, [0, 30, 60, 99], [2.5, 0.9, 0.6, 1.0]), ec.Delay.gamma(10, 4)
    truth = ec.simulate(R, form="instantaneous", serial_interval=INTERVAL, peak=5000).table
    means = delay.matrix(DAY.size) @ truth["true_incidence"]
    rng = np.random.default_rng(0)
    cases = pd.Series(rng.poisson(rng.gamma(30, means / 30)), DATES)[8:]
    base = ADAPTIVE.with_prior("smooth_R", lambda x: cp.diff(x.R)) if own else ADAPTIVE
    model = base.with_covariates(pd.Series(DAY > 14, DATES, name="idle"))
    effect = fit(model, cases, delay=delay).estimate.table("effects").iloc[0]
    assert effect["lower95"] < 0 < effect["upper95"]


def test_the_order_of_the_rows_and_the_days_not_fitted_change_nothing(both_effects):
    earlier = pd.DataFrame({"closed": False, "cold": 1e3}, [DATES[0] - pd.Timedelta(days=400)])
    result = fit(ADAPTIVE.with_covariates(pd.concat([earlier, TABLE])[::-1]))
    near(result.estimate.table("effects"), both_effects.estimate.table("effects"), 1e-6)
    assert result.warnings == both_effects.warnings
