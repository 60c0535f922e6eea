import functools

import numpy as np
import pytest

import epiconvex as ec
from epiconvex import compat
from tests.helpers import PRESETS, daily, near

each_preset = pytest.mark.parametrize("preset", PRESETS)


def dumps(fit):
    return [note for note in fit.warnings if "taken for a backlog" in note]


def steady():
    return ec.simulate(1.0, days=98, peak=1000, weekly="japan").cases


def R_alone(cases, preset, **options):
    """That of a fit to compare with, which needs no limits."""
    return ec.fit(cases, preset, interval="none", **options).table["R"]


@functools.cache
def steady_R(preset):
    return R_alone(steady(), preset)


@each_preset
def test_turkey(shared, preset):
    cases = shared.regions(shared.JHU)["Turkey"].loc[:"2021-02-15"].iloc[-150:]
    replaced = cases.copy()
    replaced["2020-12-10"] = cases["2020-12-03"]
    fit = ec.fit(cases, preset)
    # On 2020-11-25 Turkey changed what it counted, and `adaptive` follows that up to an R of 4.5.
    days = slice("2020-12-01" if preset == "adaptive" else None, None)
    near(fit.table["R"][days], R_alone(replaced, preset)[days], 0.05)
    assert "2020-12-10, with 823,225 cases" in dumps(fit)[0] and not fit.doubts
    assert fit.table["observed"]["2020-12-10"] == 823_225


@each_preset
@pytest.mark.parametrize("days", [[50], [50, 51], [0], [20, 60]])
def test_a_dump_makes_no_wave(preset, days):
    cases = steady()
    cases.iloc[days] += 9000
    fit = ec.fit(cases, preset)
    near(fit.table["R"], steady_R(preset), 0.03)
    assert all(f"{day:%Y-%m-%d}" in dumps(fit)[0] for day in cases.index[days])
    assert list(fit.table["observed"]) == list(cases) and "unobserved" not in str(fit.warnings)
    assert fit.plot("curves").axes[0].get_ylim()[1] < 2000


def test_a_dump_in_weekly_totals_or_after_a_weekend():
    weeks = steady().resample("W").sum()
    weekdays = daily([100] + [100, 100, 100, 100, 0, 0, 300] * 12)
    for cases, place in ((weeks, 6), (weekdays, 42)):
        cases.iloc[place] *= 8
        fit = ec.fit(cases)
        assert f"{cases.index[place]:%Y-%m-%d}" in dumps(fit)[0]
        near(fit.table["R"], 1, 0.05)


def test_keep_and_the_r_interface_fit_the_dump():
    cases = steady()
    cases.iloc[50] += 9000
    kept = ec.fit(cases, spikes="keep", interval="none")
    assert not dumps(kept) and abs(kept.table["R"] - 1).max() > 0.3
    near(compat.EpiInvert(cases.values, cases.index[-1]).Rt, kept.table["R"], 1e-9)


@each_preset
@pytest.mark.parametrize("lasted", [2, 5, 40])
def test_a_fourfold_rise_that_lasts_is_followed(preset, lasted):
    cases = daily(np.random.default_rng(0).poisson([500] * 60 + [2000] * lasted))
    fit = ec.fit(cases, preset, interval="none")
    assert not dumps(fit)
    near(fit.table["R"], R_alone(cases, preset, spikes="keep"), 0)
    assert lasted < 40 or fit.table["restored"].iloc[-10:].between(1800, 2200).all()


@pytest.mark.parametrize(
    "counts",
    [
        [100, 100, 100, 100, 100, 100, 900] * 10,
        ([100] * 13 + [900]) * 5,
        [3] * 30 + [30] + [3] * 30,
        [0] * 20 + [300] + [0] * 20 + [1, 2, 1],
    ],
    ids=["weekly batch", "fortnightly batch", "a small cluster", "a lone outbreak"],
)
def test_what_is_no_dump(counts):
    assert not dumps(ec.fit(daily(counts), interval="none"))
