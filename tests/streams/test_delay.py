"""Delays, and `fit` by date of infection."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import epiconvex as ec
from benchmarks import streams
from epiconvex._app.options import OPTIONS
from epiconvex._cli.main import main
from tests.helpers import flat, lines, near, refused, rms


@pytest.fixture(scope="module")
def world():
    return streams.simulated("waves", 1000, False, np.random.default_rng(5))


@pytest.fixture(scope="module")
def delayed(world):
    return streams.alone(*world)


@pytest.mark.parametrize("law", ["gamma", "lognormal"])
@pytest.mark.parametrize(("mean", "sd"), [(0.6, 0.5), (5, 2), (12, 7)])
def test_a_law_is_the_difference_of_two_dates(law, mean, sd):
    rng, spread = np.random.default_rng(0), np.log1p((sd / mean) ** 2)
    waits = {
        "gamma": rng.gamma((mean / sd) ** 2, sd**2 / mean, 10**6),
        "lognormal": rng.lognormal(np.log(mean) - spread / 2, spread**0.5, 10**6),
    }[law]
    counted = np.bincount((rng.random(10**6) + waits).astype(int), minlength=400) / 10**6
    delay = getattr(ec.Delay, law)(mean, sd)
    near(delay.probabilities, counted[delay.lags], 2e-3)
    near(delay.mean, mean, 0.02)


def test_delays_add_and_are_read(tmp_path):
    total = ec.Delay([0, 1, 1]) + ec.Delay([1, 3])
    near(total.probabilities, [0, 1 / 8, 4 / 8, 3 / 8], 1e-12)
    (tmp_path / "d.csv").write_text("lag,probability\n2,0.25\n4,0.75\n")
    near(ec.Delay.read(tmp_path / "d.csv").probabilities, [0, 0, 0.25, 0, 0.75], 1e-12)


@pytest.mark.parametrize("delay", [5, [0, 0], [1, -1], "weibull:3,2", "gamma:0,1", "gamma:900,9"])
def test_a_bad_delay_is_refused(delay):
    with refused("delay"):
        ec.fit(flat(), "adaptive", delay=delay)


@pytest.mark.parametrize("preset", ["epiinvert", "periodic"])
def test_other_presets_name_the_one_that_can(preset):
    with refused("'adaptive'"):
        ec.fit(flat(), preset, delay=[0, 1])


@pytest.mark.parametrize("lag", [0, 6])
def test_a_fixed_lag_moves_the_undelayed_fit(example, adaptive_fit, lag):
    moved = ec.fit(
        example.cases, "adaptive", holidays="FR", delay=np.eye(lag + 1)[lag], interval="none"
    )
    near(moved.table["R"].iloc[7 : 150 - lag], adaptive_fit.table["R"].iloc[7 + lag :], 0.015)
    assert moved.table["extrapolated"].sum() == lag


def test_R_is_by_date_of_infection_and_its_limits_widen(world, delayed):
    table, true = delayed.table, world[0]["true_R"]
    assert delayed.converged and table.index.equals(true.index)
    assert rms((table["R"] - true).iloc[14:140]) < 0.05
    assert true.between(table["R_lower95"], table["R_upper95"]).mean() > 0.85
    width = table["R_upper95"] - table["R_lower95"]
    assert width.iloc[-1] > 2 * width.iloc[20:130].median()
    reports = np.convolve(table["infections"], world[1]["cases"].probabilities)[:150]
    np.testing.assert_allclose(reports[60:], table["restored"].iloc[60:], rtol=1e-6)


def test_it_is_marked_stored_and_used_further(delayed, tmp_path):
    assert "extrapolated" in str(delayed.summary())
    curves, R, _ = delayed.plot().axes
    assert "infections" in lines(curves) and "extrapolated" in R.get_legend_handles_labels()[1]
    delayed.save(tmp_path / "fit.nc")
    again = ec.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.table, delayed.table)
    assert str(again.summary()) == str(delayed.summary())
    near(again.delay.probabilities, delayed.delay.probabilities, 1e-15)
    near(ec.forecast(again).table["restored"].iloc[0] / delayed.table["restored"].iloc[-1], 1, 0.2)


def test_draws_of_the_delay_widen_the_limits(world, delayed):
    table, delays, interval = world
    plausible = [ec.Delay.gamma(delays["cases"].mean + k, 4) for k in (-5, 5)]
    wider = ec.fit(table["cases"], "adaptive", form="instantaneous", serial_interval=interval,
                   delay=delays["cases"], delay_draws=plausible)  # fmt: skip
    steepest = 20 + np.argmax(abs(np.diff(table["true_R"].iloc[20:130])))
    spreads = [
        np.ptp(np.quantile(f.draws["R"][:, steepest], [0.25, 0.75])) for f in (delayed, wider)
    ]
    assert spreads[1] > 1.3 * spreads[0]


@pytest.mark.parametrize("change", ["term", "noise", "weekly totals"])
def test_a_changed_model_takes_a_delay(world, change):
    (table, delays, interval), model = world, ec.presets.adaptive("instantaneous")
    cases = table["cases"]
    if change == "term":
        model = model.with_term("smooth_R", lambda x: 2e4 * cp.sum_squares(cp.diff(x.R, 2)))
    elif change == "noise":
        model = model.with_noise("negative_binomial")
    else:
        cases = cases.rolling(7).sum().iloc[9::7]
    fit = ec.fit(cases, model, serial_interval=interval, delay=delays["cases"], interval="none")
    assert fit.converged and rms((fit.table["R"] - table["true_R"]).iloc[20:135]) < 0.07


def test_the_command_and_the_page_take_a_delay(tmp_path):
    arguments = ["fit", "--example", "--model", "adaptive", "--delay", "gamma:5,2+lognormal:4,3"]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0 and "9.0 days before the report" in result.output
    (box,) = (each for each in OPTIONS if each.name == "delay")
    (tmp_path / "d.csv").write_text("0.5\n0.5\n")
    assert box.value(" gamma:9,4 ") == "gamma:9,4"
    with refused("gamma:MEAN,SD"):
        box.value(str(tmp_path / "d.csv"))
