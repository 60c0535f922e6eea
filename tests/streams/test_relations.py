"""The same data in another form must give the same answer."""

import pandas as pd

import epiconvex as ec
from tests.helpers import near, refused
from tests.kinds import CASES, DELAY, LATER, TRIANGLE

FLAT = 0 * CASES + 1000


def test_weekly_imports_lower_the_R_of_streams_as_daily_ones_do():
    weekly = FLAT.resample("W").sum()
    fit = ec.fit_streams({"a": ec.Stream(FLAT, [1])}, imported=weekly, serial_interval="influenza")
    near(fit.table["R"], 0.5, 0.02)
    assert any("taken as weekly totals" in text for text in fit.warnings)


def test_imports_lower_the_first_R_of_a_joint_region_too():
    regions = {"a": FLAT[-28:], "b": FLAT[-35:]}
    fits = ec.fit_jointly(regions, imported={"a": FLAT}, draws=2, jobs=1)
    near(fits["a"].table["R"], 0.5, 0.05)


def test_imports_go_to_their_own_region_alone():
    regions, options = {"a": FLAT, "b": FLAT}, {"jobs": 1, "interval": "none"}
    fits = ec.fit_many(regions, imported=FLAT.to_frame("a"), **options)
    near([fit.table["R"].iloc[30] for fit in fits.values()], [0.5, 1], 0.01)
    with refused("imported names 'c'"):
        ec.fit_many(regions, imported={"a": FLAT, "c": FLAT}, **options)


def test_a_time_zone_moves_no_date_of_a_nowcast():
    triangle = ec.read_triangle(TRIANGLE)
    zoned = triangle.copy()
    for column in ("reference_date", "report_date"):
        zoned[column] = zoned[column].dt.tz_localize("Asia/Tokyo")
    tables = [ec.nowcast(given, as_of=CASES.index[-1]).table for given in (triangle, zoned)]
    pd.testing.assert_frame_equal(*tables)


def test_a_time_zone_moves_no_date_of_own_data():
    model = ec.Model().with_unknown("level", start=500.0)
    observed = CASES[:14].tz_localize("Asia/Tokyo")
    model = model.with_observation("counts", observed, lambda x: x.level, law="poisson")
    near(ec.estimate(model, draws=2).table("level").iloc[:, 0][CASES.index[:14]], CASES[:14], 0.1)


def test_the_ratio_is_reported_for_a_day_that_the_second_stream_has_shown():
    fit = ec.fit_ratio(CASES, LATER[:"2021-02-24"], max_delay=14)
    day = pd.Timestamp("2021-02-24") - pd.Timedelta(days=round(fit.mean_delay))
    assert f"on {day:%Y-%m-%d}," in repr(fit)


def test_options_of_counts_are_idle_among_levels():
    level = ec.Stream(LATER[::3], DELAY, kind="level", gaps="zero")
    fit = ec.fit_streams({"a": level}, holidays="FR", horizon=0, draws=2)
    assert sum("No stream is of counts" in text for text in fit.warnings) == 2
