import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from benchmarks.scenarios import scenarios
from tests.helpers import FORMS, PRESETS, daily, near

each_preset = pytest.mark.parametrize("preset", PRESETS)


def steady(last=(), level=1000, weekly=None):
    """Poisson counts, with the last days scaled by these shares."""
    cases = ec.simulate(1.0, days=70, peak=level, weekly=weekly).cases
    cases.iloc[70 - len(last) :] *= np.array(last)
    return cases.round()


def fitted(cases, model="epiinvert", **options):
    """Doubts need neither limits nor the last digits of R."""
    return ec.fit(cases, model, interval="none", tolerance=1e-2, **options)


def text(fit):
    return " ".join(str(fit.summary()).split())


@each_preset
@pytest.mark.parametrize("weekly", [None, "usa"])
@pytest.mark.parametrize("shares", [(0.64, 0.3, 0.035), (0.4,), (0.6, 0.6, 0.5, 0.5, 0.4)])
def test_incomplete_last_days(preset, weekly, shares):
    cases = steady(shares, weekly=weekly)
    fit = fitted(cases, preset)
    doubts = fit.doubts
    assert all(word in doubts[0] for word in ("incomplete", "completeness", "--until", "nowcast"))
    assert (f"last {len(shares)} days" if shares[1:] else "last day") in doubts[0]
    assert "backlog" not in " ".join(fit.warnings)
    assert not fitted(cases, preset, completeness=shares).doubts


@each_preset
def test_an_incomplete_last_week_of_weekly_totals(preset):
    weeks = steady().resample("W").sum()
    assert not fitted(weeks, preset).doubts
    weeks.iloc[-1] *= 0.5
    assert "last 7 days look incomplete" in fitted(weeks, preset).doubts[0]


def test_a_declared_holiday_is_not_incomplete():
    cases = steady([0.2])
    assert fitted(cases).doubts and not fitted(cases, festive_days=cases.index[-1:]).doubts


@each_preset
@pytest.mark.parametrize(("shares", "left_out"), [((8,), True), ((2.5,), False), ((6, 1, 1), True)])
def test_a_spike_in_the_last_days(preset, shares, left_out):
    cases = steady(shares)
    fit = fitted(cases, preset)
    assert f"{cases.index[-len(shares)]:%Y-%m-%d} is a spike" in fit.doubts[0]
    assert ("left out" in fit.doubts[0]) == left_out and len(fit.table) == 70
    assert "spike" in fitted(cases, preset, spikes="keep").doubts[0]


def test_R_at_a_bound():
    model = ec.presets.periodic().with_constraint("cap", lambda x: x.R <= 0.95)
    assert "at a bound (cap)" in ec.fit(steady(), model).doubts[0]
    falling = ec.presets.periodic().with_constraint("falling", lambda x: cp.diff(x.R) <= 0)
    assert not ec.fit(steady(), falling).doubts


def test_R_far_from_the_plain_growth_names_adaptive():
    pulled = ec.presets.periodic().with_term("pull", lambda x: 99 * cp.square(x.R[-1] - 1.6))
    (doubt,) = fitted(steady(), pulled).doubts
    assert "plain growth" in doubt and "'adaptive'" in doubt


def test_doubts_stand_beside_the_number_and_are_stored(tmp_path):
    cases = steady((0.6, 0.3, 0.1))
    cases.iloc[20] = np.nan
    fit = ec.fit(cases)
    assert fit.doubts == fit.warnings[: len(fit.doubts)] == fit.summary()["doubts"]
    assert "unobserved" in fit.warnings[-1] and "unobserved" not in " ".join(fit.doubts)
    report = text(fit)
    assert report.index("IN DOUBT") < report.index("incomplete") < report.index("Restored")
    assert report.count("look incomplete") == 1 and "incomplete" in fit.plot().get_supxlabel()
    fit.save(tmp_path / "fit.nc")
    assert ec.load(tmp_path / "fit.nc").doubts == fit.doubts
    with pytest.warns(ec.EpiconvexWarning):
        assert "did not converge" in ec.fit(steady(), max_sweeps=1).doubts[0]


def test_clean_series_are_seldom_doubted():
    flagged = []
    for form, seed in itertools.product(FORMS, (8, 9, 10)):
        for each in scenarios(form, seed).values():
            given = {"serial_interval": each.serial_interval, "festive_days": each.festive_days}
            fit = fitted(each.cases, form=form, **given)
            flagged.append(bool(fit.doubts) or "taken for a backlog" in " ".join(fit.warnings))
    assert np.mean(flagged) < 0.02


@pytest.mark.parametrize("state", ["Texas", "Florida", "Indiana", "Missouri"])
def test_states_with_bunched_reports(shared, state):
    cases = shared.regions(shared.NYT)[state]
    fit = fitted(cases, last_days=120)
    assert fit.doubts or 0.6 < fit.table["R"].iloc[-1] < 1.2


def test_the_shared_file_with_incomplete_last_days(shared):
    cases = ec.read_incidence(shared.FOLDER / "inputs/incomplete_last_days.csv")
    for preset in PRESETS:
        assert "last 3 days look incomplete" in fitted(cases, preset).doubts[0]


def test_imported_cases_do_not_make_R_look_far_off():
    fit = ec.fit(daily([50] * 60), imported=pd.Series(100.0, daily([0] * 60).index))
    near(fit.table["R"], 1 / 3, 0.01)
    assert not fit.doubts
