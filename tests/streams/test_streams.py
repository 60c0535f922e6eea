import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import epiconvex as ec
from benchmarks import streams
from epiconvex._cli.main import main
from epiconvex._problems.streams.doubts import stream_doubts
from epiconvex._problems.streams.stream import observations
from tests.helpers import daily, flat, near, refused, rms

DELAY = ec.Delay.gamma(8, 4)


@pytest.fixture(scope="module")
def world():
    return streams.simulated("waves", 2000, True, np.random.default_rng(3))


@pytest.fixture(scope="module")
def fitted(world):
    return streams.together(*world)


def error(fit, table):
    return rms((fit.table["R"] - table["true_R"]).iloc[20:130])


def test_a_shift_in_testing_is_told_from_transmission(world, fitted):
    table = world[0]
    assert fitted.converged and not fitted.doubts and fitted.reference == "admissions"
    assert error(fitted, table) < min(0.045, 0.6 * error(streams.alone(*world), table))
    near((fitted.streams["cases"]["ratio"] * 0.02 / table["true_ascertainment"]).iloc[10:], 1, 0.2)
    inside = table["true_R"].between(fitted.table["R_lower95"], fitted.table["R_upper95"])
    assert inside.mean() > 0.85


@pytest.mark.parametrize("kind", ["count", "level"])
def test_steady_growth_gives_euler_and_lotkas_R(kind):
    values, interval = (
        daily(1e4 * np.exp(0.03 * np.arange(90))).round(),
        ec.SerialInterval([0, 1, 2, 1]),
    )
    fit = ec.fit_streams(
        {"a": ec.Stream(values, DELAY, kind=kind)}, serial_interval=interval, draws=20
    )
    near(fit.table["R"].iloc[:-14], interval.reproduction_number(0.03), 0.005)
    behind = DELAY.probabilities @ np.exp(-0.03 * DELAY.lags)
    near((fit.table["infections"] * behind / values).iloc[:-14], 1, 0.02)


def test_each_stream_has_its_own_days_and_its_forecast(world):
    table, delays, interval = world
    fit = ec.fit_streams(
        {
            "weekly": ec.Stream(
                table["admissions"].rolling(7).sum().iloc[6:134:7], delays["admissions"]
            ),
            "early": ec.Stream(table["cases"].iloc[:100], delays["cases"], ratio="drifting"),
            "water": ec.Stream(
                table["wastewater"].iloc[30:136], delays["wastewater"], kind="level"
            ),
        },
        serial_interval=interval,
    )
    assert fit.converged and error(fit, table) < 0.06
    for name, column in (("weekly", "admissions"), ("early", "cases"), ("water", "wastewater")):
        both = fit.forecasts[name].join(table[column]).dropna()
        assert len(both) > 4 and both[column].between(both["lower95"], both["upper95"]).mean() > 0.8
    assert fit.forecasts["early"].index[0] == table.index[100]


def test_flows_and_a_limit_of_detection_are_undone():
    rng, load = np.random.default_rng(0), daily(1e3 * np.exp(-0.03 * np.arange(140)))
    flow = daily(np.where(np.arange(140) // 20 % 2, 3, 1))
    level = load / flow * np.exp(rng.normal(0, 0.4, 140))
    stream = ec.Stream(level.where(level > 20, 0), DELAY, kind="level", flow=flow, limit=20)
    fit = ec.fit_streams({"water": stream}, serial_interval="influenza", draws=20)
    assert fit.converged and (level <= 20).sum() > 25
    near(np.log(fit.streams["water"]["fitted"] / load).iloc[:125], 0, 0.35)
    near(fit.learnt["noise"][0, 1] ** 0.5, 0.4, 0.08)


def test_a_wrongly_constant_ratio_is_doubted(world):
    table, delays, interval = world
    both = {name: ec.Stream(table[name], delays[name]) for name in ("cases", "admissions")}
    fit = ec.fit_streams(both, serial_interval=interval, draws=200)
    assert "let its ratio drift" in fit.doubts[0]
    near(fit.streams["cases"][["ratio", "ratio_lower95", "ratio_upper95"]], 1, 0.01)


def test_an_unfinished_fit_and_incomplete_days_are_doubted():
    cases = flat(level=1000)
    cases.iloc[-3:] = [500, 200, 30]
    with pytest.warns(ec.EpiconvexWarning, match="did not converge"):
        model = ec.presets.streams().with_term(
            "never", lambda x: 1e6 * cp.sum(cp.exp(-x.log_infections))
        )
        fit = ec.fit_streams({"a": ec.Stream(cases, DELAY)}, model=model, max_sweeps=1, draws=20)
    assert not fit.converged and "NOT CONVERGED" in str(fit) and "incomplete" in fit.doubts[1]


def test_a_term_is_replaced_in_a_line_and_delays_may_be_uncertain(world, fitted):
    table, delays, interval = world
    one = {"a": ec.Stream(table["admissions"], delays["admissions"])}
    model = ec.presets.streams().with_constraint("cap", lambda x: x.R <= 1.1)
    near(
        ec.fit_streams(one, serial_interval=interval, model=model, draws=20).table["R"].max(),
        1.1,
        1e-5,
    )
    draws = {"a": [ec.Delay.gamma(mean, 5) for mean in (8, 18)]}
    fits = [ec.fit_streams(one, serial_interval=interval, delay_draws=each) for each in ({}, draws)]
    narrow, wide = (fit.draws["R"][:, 20:130].std(axis=0).mean() for fit in fits)
    assert wide > 1.2 * narrow


def test_a_spike_in_the_last_week_is_doubted():
    cases = flat()
    cases.iloc[-2] *= 12
    fit = ec.fit_streams({"cases": ec.Stream(cases, DELAY)}, draws=20)
    assert f"{cases.index[-2]:%Y-%m-%d} in 'cases' is a spike" in fit.doubts[0]
    near(fit.table["R"].iloc[-1], 1, 0.05)


def last_sample_times(factor, growth):
    noise = np.random.default_rng(0).normal(0, 0.25, 70)
    levels = daily(np.exp(10 + growth * np.arange(70) + noise))[::3].copy()
    levels.iloc[-1] *= factor
    return ec.Stream(levels, DELAY, kind="level")


@pytest.mark.parametrize("growth", [0, 0.1])
@pytest.mark.parametrize("factor", [0.05, 1, 20])
def test_an_outlying_last_sample_is_doubted(growth, factor):
    stream = observations("water", last_sample_times(factor, growth))
    doubts = stream_doubts(stream, np.zeros(stream.values.size))
    assert any("last sample of 'water'" in each for each in doubts) == (factor != 1)


def test_that_doubt_reaches_the_fit():
    fit = ec.fit_streams({"water": last_sample_times(20, 0.1)}, draws=20)
    assert "last sample of 'water'" in fit.doubts[0]


def test_running_totals_get_a_notice():
    fit = ec.fit_streams({"cases": ec.Stream(flat().cumsum(), DELAY)}, draws=2)
    assert "cases: The counts hardly ever fall" in " ".join(fit.warnings)


def test_it_is_stored_and_plotted(fitted, tmp_path):
    fitted.save(tmp_path / "s.json")
    again = ec.load(tmp_path / "s.json")
    pd.testing.assert_frame_equal(again.table, fitted.table)
    pd.testing.assert_frame_equal(again.streams["cases"], fitted.streams["cases"])
    assert str(again) == str(fitted) and len(again.plot().axes) == 5
    with refused("epiconvex ratio"):
        ec.RatioFit.load(tmp_path / "s.json")
    (tmp_path / "s.json").write_bytes((tmp_path / "s.json").read_bytes()[:500])
    with refused("damaged"):
        ec.load(tmp_path / "s.json")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: {"a": ec.Stream(flat(), DELAY, ratio="drifting")}, "more infections or more"),
        (lambda: {"a": flat()}, "must map names"),
        (lambda: {"a": ec.Stream(0 * flat(), DELAY, kind="level")}, "'a'.*limit of detection"),
        (lambda: {"a": ec.Stream(flat(), DELAY, limit=3)}, "kind='level'"),
        (lambda: {"a": ec.Stream(flat(5), DELAY)}, "'a'.*too short"),
        (lambda: {n: ec.Stream(daily([9] * 30, n), DELAY) for n in ("2020", "2021")}, "no day"),
    ],
)
def test_refusals(build, message):
    with refused(message):
        ec.fit_streams(build())


def test_the_command(world, tmp_path):
    world[0][["cases", "wastewater"]].to_csv(tmp_path / "s.csv")
    arguments = ["streams", str(tmp_path / "s.csv"), "--stream", "cases=gamma:9,4", "--drifting"]
    more = ["cases", "--stream", "wastewater=gamma:6,3", "--level", "wastewater"]
    result = CliRunner().invoke(main, [*arguments, *more, "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    stored = ec.load(tmp_path / "streams.json")
    near(pd.read_csv(tmp_path / "estimates.csv")["R"], stored.table["R"], 1e-8)
    assert "is not a stream" in CliRunner().invoke(main, [*arguments, "deaths"]).output


def test_zurichs_wastewater_agrees_with_episewer(shared):
    fit, inside = streams.wastewater()
    assert fit.converged and inside >= 0.9
