import numpy as np
import pytest

import epiconvex as ec
from tests.helpers import PRESETS, daily, flat, near, rms


@pytest.mark.parametrize("name", ["FRA", "Flu2009", "SARS2003", "Measles1861"])
def test_epiestim_to_1e6(shared, name):
    theirs = shared.reference("epiestim.csv").query("case == @name")
    lags = shared.reference("epiestim_serial_intervals.csv").query("case == @name")
    cases, interval = daily(theirs["cases"]), ec.SerialInterval(lags["probability"])
    ours = ec.cori(cases, interval)[["R", "R_lower95", "R_upper95"]]
    near(ours, theirs[["cori_mean", "cori_q025", "cori_q975"]], 1e-6)  # NaN on the same days too
    ours, theirs = ec.wallinga_teunis(cases, interval)["R"].values, theirs["wallinga_teunis"].values
    given = ~np.isnan(theirs)
    near(ours[given], theirs[given], 1e-6)
    # EpiEstim gives no value for the first day; we do.
    assert np.isfinite(ours[0]) and not given[0]
    assert name == "FRA" or list(np.isnan(ours[1:])) == list(~given[1:])


def test_lags_up_to_zero_are_dropped():
    cases = daily(np.arange(10, 50))
    near(ec.cori(cases, ec.SerialInterval([2, 2, 1, 3], -1)), ec.cori(cases, [0, 1, 3]), 1e-12)


def test_gaps_are_cleaned_with_a_notice():
    table = ec.cori(flat().mask(np.arange(84) == 70), [0, 1])
    near(table["R"].iloc[7:], 1, 0.002)
    assert "2021-03-15" in table.attrs["notices"][0]


def test_case_R_of_the_instantaneous_truth_is_wallinga_teunis():
    interval = ec.SerialInterval([0, 1, 3, 3, 2, 1])
    simulation = ec.simulate(form="instantaneous", serial_interval=interval, noise="none")
    converted = ec.case_from_instantaneous(simulation.table["true_R"], interval)
    near(converted.iloc[6:-6], ec.wallinga_teunis(simulation.cases, interval)["R"].iloc[6:-6], 1e-9)


def test_indicators_have_their_closed_forms():
    summary = ec.fit(daily([50, 150, 100, 100, 100, 100, 100] * 12)).summary()
    assert summary["variability_observed"] == pytest.approx(200 / 700)
    assert summary["variability_corrected"] < 1e-3 and summary["efficiency"] < 0.01
    assert summary["advice"] is None
    doubling = ec.fit(
        daily(np.diff(100 * 2 ** (np.arange(40) / 3), prepend=0)), serial_interval=[0, 0, 0, 1]
    )
    assert doubling.summary()["R0"] == pytest.approx(2)


def test_advice_where_there_is_no_weekly_pattern_and_following_it_helps():
    errors = []
    for seed in range(12):
        cases = ec.simulate(1.0, peak=200, days=84, seed=seed).cases
        fits = [
            ec.fit(cases, ec.presets.periodic(weekly=w), interval="none") for w in (True, False)
        ]
        if "weekly=False" in (fits[0].summary()["advice"] or ""):
            errors.append([rms(fit.table["R"][28:] - 1) for fit in fits])
    before, after = np.mean(errors, axis=0)
    assert len(errors) >= 8 and after < before


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("peak", [30, 300])
def test_no_advice_to_drop_a_correction_that_is_needed(preset, peak):
    cases = ec.simulate(peak=peak, weekly="france", days=100).cases
    assert ec.fit(cases, preset, interval="none").summary()["advice"] is None


def test_shift_is_half_of_coris_window():
    interval = ec.SerialInterval([0, 1, 2, 1])
    R = 1 + 0.05 * np.sin(np.arange(150) / 12)
    cases = ec.simulate(R, form="instantaneous", serial_interval=interval, noise="none").cases
    summary = ec.fit(cases, form="instantaneous", serial_interval=interval).summary()
    assert summary["shift"] == pytest.approx(3, abs=0.15) and summary["shift_rmse"] < 0.005
