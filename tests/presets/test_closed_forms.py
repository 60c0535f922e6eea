import cvxpy as cp
import numpy as np
import pytest

import epiconvex as ec
from tests.helpers import FORMS, PRESETS, daily, flat, near

pytestmark = [pytest.mark.parametrize("preset", PRESETS), pytest.mark.parametrize("form", FORMS)]
SHARES = np.array([0.6, 1.3, 1.2, 1.2, 1.1, 0.9, 0.7])


def test_flat_counts(preset, form):
    fit = ec.fit(flat(), preset, form=form)
    assert fit.converged and not fit.warnings
    near(fit.table["R"], 1, 1e-6)


@pytest.mark.parametrize(("rate", "name"), [(0.08, "ma"), (-0.05, "ma"), (0.05, "du")])
def test_euler_lotka_from_first_day_to_last(preset, form, rate, name):
    interval = ec.SerialInterval.named(name)
    expected = 1 / (interval.probabilities * np.exp(-rate * interval.lags)).sum()
    cases = daily(20_000 * np.exp(rate * np.arange(80)))
    near(ec.fit(cases, preset, form=form, serial_interval=name).table["R"] / expected, 1, 0.011)


def test_doubling_every_serial_interval(preset, form):
    cases = daily(100 * 2 ** (np.arange(45) / 3))
    near(ec.fit(cases, preset, form=form, serial_interval=[0, 0, 0, 1]).table["R"], 2, 2e-3)


def test_planted_weekly_pattern(preset, form):
    cases = daily(1000 * np.tile(SHARES, 14))
    fit = ec.fit(cases, preset, form=form)
    near(fit.weekday_factors * SHARES, 1, 0.005)
    near(fit.table["restored"], 1000, 10)
    uncorrected = ec.fit(cases, getattr(ec.presets, preset)(form, weekly=False)).table
    assert (uncorrected["seasonality"] == 1).all() and list(uncorrected["bias_corrected"]) == list(
        cases
    )


def test_planted_holiday(preset, form):
    cases = flat(level=1000)
    cases.iloc[60:64] = 200, 900, 1500, 1400
    table = ec.fit(cases, preset, form=form, festive_days={cases.index[60]: 3}).table
    near(table["festive_corrected"], 1000, 1)
    near(table["R"], 1, 1e-3)


def test_holiday_on_the_last_day_is_not_a_decline(preset, form):
    cases = daily([1000] * 60 + [200])
    near(ec.fit(cases, preset, form=form, festive_days=cases.index[-1:]).table["R"], 1, 1e-3)


def test_any_preset_takes_an_l1_penalty(preset, form):
    model = getattr(ec.presets, preset)(form).with_term(
        "smooth_R", lambda x: cp.norm1(cp.diff(x.R))
    )
    near(ec.fit(flat(30), model, interval="none").table["R"], 1, 1e-4)
