"""The forecast that continues the model, and its scenarios."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from tests.helpers import FORMS, daily, flat, near, refused

INTERVAL, DELAY = ec.SerialInterval.gamma(5, 2), ec.Delay.gamma(4, 2)
ADAPTIVE = ec.presets.adaptive("instantaneous", weekly=False)
CASES = daily(np.random.default_rng(0).poisson(np.full(70, 2000)))
AHEAD = pd.date_range(CASES.index[-1], periods=61)[1:]


def fit_of(model, cases=CASES, **options):
    return ec.fit(cases, model, serial_interval=INTERVAL, **options)


def projected(result, **options):
    return ec.forecast(result, **{"paths": 200, "method": "model"} | options)


def implied_R(restored):
    return INTERVAL.reproduction_number(np.log(restored.iloc[-1] / restored.iloc[-8]) / 7)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("preset", ["epiinvert", "adaptive"])
def test_a_constant_R_gives_its_growth_rate_and_leaves_the_past(preset, form):
    fit = fit_of(preset, form=form)
    before = fit.table.copy()
    table = projected(fit, R=1.3, days=40).table
    near(implied_R(table["restored"]), 1.3, 0.005)
    near(table[["R_lower95", "R_upper95"]], 1.3, 1e-9)
    assert len(table) == 40 and fit.table.equals(before)


def test_the_true_future_R_gives_the_true_counts():
    R = np.interp(np.arange(110), [0, 60, 85, 90, 110], [1.2, 1.1, 1.1, 0.7, 0.9])
    options = {"form": "instantaneous", "serial_interval": INTERVAL, "holidays": "FR"}
    truth = ec.simulate(R, weekly="france", noise="negbin", start="2023-02-01", **options).table
    fit = ec.fit(truth["cases"][:82], "adaptive", **options)
    result, later = ec.forecast(fit, R=truth["true_R"], paths=500), truth["cases"][82:]
    near(result.table["cases"].sum() / later.sum(), 1, 0.08)
    assert later.between(result.table["lower95"], result.table["upper95"]).mean() > 0.85


def test_a_dated_scenario_starts_on_its_date():
    table = projected(fit_of(ADAPTIVE), R={AHEAD[10]: 0.5, AHEAD[20]: 0.8}).table
    near(table["R"].iloc[:10], 1, 0.05)
    near(table["R"].iloc[10:], [0.5] * 10 + [0.8] * 8, 1e-9)
    assert table["R_lower95"].iloc[9] < 0.99


@pytest.mark.parametrize(("law", "variance"), [("normal", 1), ("laplace", 2)])
def test_an_own_random_walk_spreads_as_it_must(law, variance):
    """Its variance grows by that of a step each day, from one stage to the next too."""
    fit = fit_of(ADAPTIVE.with_prior("smooth_R", lambda x: cp.diff(x.R), law=law, scale=0.01))
    result = ec.forecast(fit, days=45, paths=1000)
    sd = (result.table["R_upper95"] - result.table["R_lower95"]) / 3.92
    expected = np.sqrt(fit.draws["R"][:, -1].var() + variance * 1e-4 * np.array([14, 45]))
    assert result.method == "model"
    near(sd.iloc[[13, 44]] / expected, 1, 0.12)


def test_bounds_hold_ahead_and_the_curve_follows_them():
    model = ADAPTIVE.with_constraint("ceiling", lambda x: x.R <= 1.02)
    table = projected(fit_of(model)).table
    assert table["R_upper95"].max() <= 1.02 and table["restored_upper95"].iloc[-1] < 2000 * 1.2


def test_an_own_signal_depletes_the_susceptibles():
    def renewal(x):
        left = 1 - cp.cumsum(x.restored) / 1e6
        return x.renew(cp.multiply(x.R, left), x.restored, past=x.past_factor[0])

    table = projected(fit_of(ADAPTIVE.with_signal("renewal", renewal)), R=2, days=60).table
    left = 1 - (CASES.sum() + table["restored"].iloc[:-4].sum()) / 1e6
    assert table["restored"].idxmax() < AHEAD[-7]
    near(implied_R(table["restored"]), 2 * left, 0.05)


def test_a_scenario_overrules_a_formula_for_R():
    model = (
        ADAPTIVE.with_unknown("level", start=1)
        .with_unknown("left", start=1)
        .with_signal("R", lambda x: cp.multiply(x.level, x.left))
        .with_constraint(
            "used", lambda x: [x.left[0] == 1, cp.diff(x.left) == -x.restored[1:] / 1e6]
        )
    )
    table = projected(fit_of(model), R={AHEAD[3]: 0.8}, days=40).table
    near(implied_R(table["restored"]), 0.8, 0.01)
    assert table["restored_upper95"].iloc[-1] < 1.5 * table["restored_lower95"].iloc[-1]


def test_observations_of_the_past_need_not_reach_ahead():
    share = np.tril(np.ones((70, 70))) / 1e6
    model = ADAPTIVE.with_signal("immune", lambda x: share @ x.restored).with_observation(
        "survey", pd.Series([0.1], CASES.index[[49]]), lambda x: x.immune, law="normal", scale=0.01
    )
    near(projected(fit_of(model), R=1).table["restored"], 2000, 60)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (ADAPTIVE.with_term("jumps", lambda x: cp.norm1(cp.diff(x.R))), "'jumps' is no sum"),
        (
            ADAPTIVE.with_prior("near", lambda x: x.R - np.ones(70), scale=1),
            "near.*days of x.dates",
        ),
        (ADAPTIVE.with_constraint("falls", lambda x: cp.diff(x.R) <= 0), "constraint 'falls'"),
        (
            ADAPTIVE.with_observation("fidelity", None, lambda x: x.restored / 2, law="poisson"),
            "'fidelity' has a mean of its own",
        ),
    ],
)
def test_a_model_that_cannot_go_on_is_named(model, reason):
    fit = fit_of(model, interval="none")
    with refused(f"(?s)cannot be continued.*{reason}"):
        projected(fit)
    usual = ec.forecast(fit, paths=100)
    assert usual.method == "ensemble"
    assert ("ignores your model" in " ".join(usual.warnings)) == ("near" in model.terms)


@pytest.mark.parametrize(
    ("model", "is_told"),
    [
        (ADAPTIVE.with_prior("smooth_R", lambda x: x.stabilised_R, scale=0.01), True),
        (ADAPTIVE.with_covariates(daily(np.arange(98) // 14 % 2).rename("closed")), True),
        (ec.presets.epiinvert().with_signal("restored", lambda x: 1.01 * x.renewal), True),
        (ADAPTIVE.with_prior("smooth_R", lambda x: x.stabilised_R, correlated=True), True),
        (ec.presets.epiinvert(), False),
        (ADAPTIVE, False),
    ],
)
def test_a_loaded_fit_says_that_its_own_parts_are_ignored(model, is_told, tmp_path):
    fit_of(model, interval="none").save(tmp_path / "fit.json")
    result = ec.forecast(ec.load(tmp_path / "fit.json"), paths=100)
    assert result.method == "ensemble" and ("no code to continue" in repr(result)) == is_told


def test_a_column_does_not_make_a_fit_part_of_a_map():
    fit = fit_of("epiinvert", interval="none")
    before = projected(fit, days=7).table
    fit.table["shared_R"] = 1.0
    assert projected(fit, days=7).table.equals(before)


def test_a_term_about_the_last_day_stays_there():
    model = ADAPTIVE.with_constraint("now", lambda x: x.R[-1] == 1)
    assert projected(fit_of(model)).table["R_upper95"].iloc[-1] > 1.02


def test_future_covariates_move_R_by_their_effect():
    closed = daily(np.arange(98) // 14 % 2).rename("closed")
    R = 1.15 * 0.75 ** closed[:70]
    cases = ec.simulate(R, form="instantaneous", serial_interval=INTERVAL).cases
    fit = fit_of(ADAPTIVE.with_covariates(closed), cases)
    planned = ec.forecast(fit, paths=200)
    near(planned.table["R"], 1.15 * 0.75 ** closed[70:], 0.03)
    opened = ec.forecast(fit, covariates=0 * closed[70:77], paths=200)
    near(opened.table["R"], 1.15, 0.03)
    assert "keeps its last value" in " ".join(opened.warnings) and not planned.warnings
    with refused("no covariate 'masks'"):
        ec.forecast(fit, covariates=closed.rename("masks"))
    with refused("the days that are forecast"):
        ec.forecast(fit, covariates=closed[90:], days=7)
    # The plan stands until the scenario begins, and this one only repeats it.
    assert ec.forecast(fit, covariates=closed[90:], paths=200).table.equals(planned.table)


def test_a_delay_postpones_the_scenario_and_plausible_intervals_widen_it():
    restored = projected(fit_of(ADAPTIVE, delay=DELAY), R=0.5).table["restored"]
    assert restored.iloc[0] > 1900 and abs(implied_R(restored) - 0.5) < 0.02
    others = [ec.SerialInterval.gamma(mean, 2) for mean in (4, 6)]
    sure, unsure = (
        projected(fit_of(ADAPTIVE, serial_interval_draws=draws), R=1.3).table.iloc[-1]
        for draws in ((), others)
    )
    assert unsure["upper95"] / unsure["lower95"] > 1.4 * sure["upper95"] / sure["lower95"]


def test_streams_go_on_from_their_own_last_days(tmp_path):
    streams = {
        "cases": ec.Stream(CASES, DELAY),
        "water": ec.Stream(CASES[:64:3] / 400.0, DELAY, kind="level"),
    }
    fit = ec.fit_streams(streams, serial_interval=INTERVAL)
    usual, halved = ec.forecast(fit, days=35, paths=1000), projected(fit, R=0.5)
    for name, own in fit.forecasts.items():
        table = usual[name].table
        assert len(table) == 35 and table.index[0] == own.index[0]
        near(table.loc[own.index[:10], ["lower50", "upper50"]] / own.iloc[:10, 1:3], 1, 0.03)
    near(implied_R(halved["cases"].table["restored"]), 0.5, 0.02)
    near(usual["water"].weekly()["cases"][1], 5, 0.2)
    fit.save(tmp_path / "streams.json")
    with refused("Use its .forecasts"):
        ec.forecast(ec.load(tmp_path / "streams.json"))


def test_a_map_goes_on_in_groups():
    rng = np.random.default_rng(1)
    sizes = {"a": 300, "b": 600, "c": 900}
    regions = {name: daily(rng.poisson(np.full(56, size))) for name, size in sizes.items()}
    fits = ec.fit_jointly(regions, serial_interval=INTERVAL, group_size=2, jobs=1)
    usual = projected(fits)
    changed = projected(
        fits, R=pd.DataFrame({"a": 0.7, "b": 1.3, "c": 1.0}, usual["a"].table.index)
    )
    near([usual[name].table["cases"].iloc[6] / size for name, size in sizes.items()], 1, 0.08)
    near([implied_R(changed[name].table["restored"]) for name in sizes], [0.7, 1.3, 1], 0.005)


@pytest.mark.parametrize("R", [None, 1])
def test_a_holiday_ahead_moves_reports_as_past_ones_did(R, tmp_path):
    cases, holidays = flat(70, 1000), [CASES.index[20], CASES.index[45], AHEAD[8]]
    cases.iloc[[20, 21, 45, 46]] = [300, 1700, 300, 1700]
    fit = ec.fit(cases, festive_days=holidays)
    fit.save(tmp_path / "fit.json")
    table = ec.forecast(fit if R else ec.load(tmp_path / "fit.json"), R=R, paths=200).table
    near((table["cases"] / table["restored"]).iloc[7:12], [1, 0.3, 1.7, 1, 1], 0.03)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"R": -1}, "0 or more"),
        ({"R": [1, 1]}, "by date"),
        ({"R": {"2020-01-01": 1}}, "cannot change the past"),
        ({"R": 1, "method": "flat"}, "Leave out method"),
        ({"days": 40, "method": "median"}, "covers 28 days"),
        ({"days": 0}, "days"),
    ],
)
def test_bad_requests(fit, options, reason):
    with refused(reason):
        ec.forecast(fit, **options)


@pytest.mark.parametrize("kind", ["curve", "streams", "map"])
def test_future_covariates_move_the_share_reported(kind):
    tests = daily(np.arange(70) // 10 % 2).rename("tests")
    cases = daily(np.random.default_rng(0).poisson(2000 * 1.5**tests))
    if kind == "curve":
        result = fit_of(ADAPTIVE.with_covariates(tests, on="reports"), cases)
    elif kind == "streams":
        model = ec.presets.streams().with_covariates(tests, on="reports")
        streams = {"a": ec.Stream(cases, DELAY)}
        result = ec.fit_streams(streams, serial_interval=INTERVAL, model=model)
    else:
        model = ec.presets.regions().with_covariates(tests, on="reports")
        result = ec.fit_jointly({"a": cases, "b": CASES * 1.5**tests // 1}, model=model, jobs=1)
    future = pd.Series(np.arange(14) // 7, AHEAD[:14], name="tests")
    forecast = projected(result, covariates=future, days=14)
    near(
        (forecast if kind == "curve" else forecast["a"]).weekly()["cases"] / 14_000, [1, 1.5], 0.08
    )
