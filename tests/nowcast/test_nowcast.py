from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import epiconvex as ec
from benchmarks.nowcast import simulated
from epiconvex._cli.main import main
from tests.helpers import lines, near, refused

DAY = pd.Timestamp("2021-04-07")


def nowcast(triangle, **options):
    """With fewer draws, which are a third of its time."""
    return ec.nowcast(triangle, draws=200, **options)


def made(level=1000, seed=0, **options):
    return simulated(np.random.default_rng(seed), np.full(100, level), **options)


def eventual(triangle, found):
    return (
        triangle.groupby("reference_date")["count"].sum().reindex(found.draws.index, fill_value=0)
    )


def covered(triangle, found):
    table = found.table.loc[found.draws.index]
    return eventual(triangle, found).between(table["lower95"], table["upper95"]).mean()


@pytest.fixture(scope="module")
def triangle():
    return made(weekend=0.6)


@pytest.fixture(scope="module")
def found(triangle):
    return ec.nowcast(triangle, as_of=DAY)


def test_a_flat_epidemic_is_completed(triangle, found):
    table = found.table
    assert found.converged and not found.doubts and table.index[-1] == DAY
    assert table["reported"].sum() == triangle.query("report_date <= @DAY")["count"].sum()
    assert table["reported"].iloc[-1] < 100 and covered(triangle, found) > 0.8
    near(table["cases"], 1000, 120)
    assert (table["reported"] <= table["lower95"]).all()
    assert f"max_delay was chosen as {found.max_delay} days" in found.warnings[-1]


def test_without_noise_it_is_the_chain_ladder():
    dates, sizes = pd.date_range("2021-01-04", periods=60), 1e6 * 1.02 ** np.arange(60)
    rows = [(day, day + pd.Timedelta(days=lag), size * share)
            for day, size in zip(dates, sizes, strict=True)
            for lag, share in enumerate([0.5, 0.3, 0.2])]  # fmt: skip
    table = pd.DataFrame(rows, columns=["date", "report_date", "count"])
    near(nowcast(table, as_of=dates[-1], max_delay=2).table["cases"] / sizes, 1, 0.005)


def test_nothing_after_as_of_changes_anything(triangle, found):
    later = triangle["report_date"] > DAY
    for other in (triangle[~later], triangle.assign(count=triangle["count"].mask(later, 7))):
        again = ec.nowcast(other, as_of=DAY)
        pd.testing.assert_frame_equal(again.draws, found.draws)
        assert again.warnings == found.warnings


def test_sums_come_from_joint_draws(found):
    week = found.sums(7).iloc[-1]
    totals = found.draws.iloc[-7:].sum()
    near(week[["lower95", "cases", "upper95"]], totals.quantile([0.025, 0.5, 0.975]), 1e-6)
    assert week["reported"] == found.table["reported"].iloc[-7:].sum()
    hub = found.hubverse("DE", periods=7).query("horizon == 0 and output_type_id == 0.5")
    assert hub[["target_end_date", "value"]].values.tolist() == [["2021-04-07", week["cases"]]]


@pytest.mark.parametrize("law", [[0, 0, 3, 4, 2, 1], [4, 0, 3, 0, 0, 2]])
def test_a_delay_that_is_always_empty(law):
    triangle = made(law=law).query("count > 0")
    found = nowcast(triangle, as_of=DAY)
    assert found.converged and found.max_delay == 5
    near(found.table["cases"].iloc[-5:], 1000, 100)


def test_withdrawals_lower_the_eventual_count():
    triangle = made(law=[5, 3, 2])
    withdrawn = triangle.drop_duplicates("reference_date").assign(count=-150)
    withdrawn["report_date"] += pd.Timedelta(days=5)
    both = pd.concat([triangle, withdrawn])
    found = nowcast(both, as_of=DAY, max_delay=5)
    near(found.table["cases"].iloc[-5:], eventual(both, found), 70)
    assert found.table["cases"].iloc[-4] < found.table["reported"].iloc[-4]


def test_missing_snapshots_are_no_zeros():
    triangle, gaps = made(), [DAY - pd.Timedelta(days=k) for k in (0, 3, 4, 20)]
    while (late := triangle["report_date"].isin(gaps)).any():
        triangle.loc[late, "report_date"] += pd.Timedelta(days=1)
    triangle = triangle.groupby(list(triangle)[:2], as_index=False).sum()
    found = nowcast(triangle, as_of=DAY)
    near(found.table["cases"].iloc[-8:], 1000, 100)
    assert any("Nothing was published" in each for each in found.warnings)


@pytest.mark.parametrize("days", [1, 5, 20])
def test_a_stale_file_is_no_end_of_the_epidemic(days):
    triangle = made()
    silent = triangle["report_date"] > DAY - pd.Timedelta(days=days)
    for stale in (triangle[~silent], triangle.assign(count=triangle["count"].mask(silent, 0))):
        found = nowcast(stale, as_of=DAY)
        last = found.table.iloc[-1]
        assert 500 < last["lower95"] < 1000 < last["upper95"]
        assert found.doubts[0].startswith("Nothing has been reported since")


@pytest.mark.parametrize("gap", [7, 12])
def test_reports_in_batches(gap):
    triangle = made()
    triangle["report_date"] += pd.to_timedelta((DAY - triangle["report_date"]).dt.days % gap, "D")
    found = nowcast(triangle.groupby(list(triangle)[:2], as_index=False).sum(), as_of=DAY)
    near(found.table["cases"].iloc[-8:], 1000, 120)
    assert not found.doubts


def test_an_epidemic_that_has_ended_has_no_reports_to_wait_for():
    sizes = 200 * 0.7 ** np.arange(-50, 50).clip(0)
    found = nowcast(simulated(np.random.default_rng(0), sizes).query("count > 0"), as_of=DAY)
    assert found.table["upper95"].iloc[-1] < 1 and not found.doubts


@pytest.mark.parametrize(("factor", "doubt"), [(0.3, "reporting has slowed"), (3, "is a spike")])
def test_an_odd_last_report_is_doubted_up_to_R(triangle, factor, doubt):
    counts = triangle["count"].mask(triangle["report_date"] == DAY, triangle["count"] * factor // 1)
    found = nowcast(triangle.assign(count=counts), as_of=DAY)
    assert len(found.doubts) == 1 and doubt in found.doubts[0] and "2021-04-07" in found.doubts[0]
    assert doubt in ec.fit(found, interval="none").doubts[-1]


def test_zeros_so_far_borrow_from_the_days_before():
    triangle = made(level=4, law=[0.02, 1, 2, 3, 2, 1]).query("count > 0")
    last = nowcast(triangle, as_of=DAY).table.iloc[-1]
    assert last["reported"] == 0 and 2 <= last["cases"] <= 6 < last["upper95"] < 16


def test_the_limits_cover_under_a_drifting_law():
    triangles = [made(300, seed, drift=0.005, weekend=0.5) for seed in range(6)]
    assert np.mean([covered(t, nowcast(t, as_of=DAY)) for t in triangles]) > 0.88


@pytest.mark.parametrize(
    ("model", "options"),
    [("adaptive", {}), ("epiinvert", {}), ("adaptive", {"delay": "gamma:4,2"})],
)
def test_R_reaches_the_last_day(found, model, options):
    fit = ec.fit(found, model, form="instantaneous", serial_interval="nishiura", **options)
    last = fit.table.iloc[-1]
    assert fit.converged and not fit.doubts and fit.interval == "posterior" and last.name == DAY
    assert abs(last["R"] - 1) < 0.05 and last["R_lower95"] < 1 < last["R_upper95"]


def test_a_vaguer_nowcast_widens_the_limits_of_R(found):
    cases = found.table["cases"]
    factor = np.exp(np.random.default_rng(0).normal(0, 0.3, found.draws.shape[1]))
    draws = found.draws.copy()
    draws.iloc[-5:] = np.outer(cases.iloc[-5:], factor)
    fits = [ec.fit(each, form="instantaneous") for each in (found, replace(found, draws=draws))]
    narrow, wide = (fit.draws["R"][:, -1].std() for fit in fits)
    assert wide > 3 * narrow
    with refused("posterior"):
        ec.fit(found, interval="revision")


def test_weekly_counts():
    triangle = made(500, step=7, law=[1, 5, 3, 1])
    found = nowcast(triangle, as_of="2022-06-08")
    assert (found.step, found.max_delay) == (7, 3) and found.table.index[-1].day == 6
    near(found.table["cases"].iloc[-3:], 500, 80)
    near(ec.fit(found, "adaptive", last_days=140).table["R"].iloc[-1], 1, 0.08)


def test_a_short_history_is_doubted_or_refused():
    triangle = made(law=np.ones(25))
    assert "too short" in nowcast(triangle, as_of="2021-01-19").doubts[0]
    with refused("Lower it"):
        nowcast(triangle, as_of="2021-01-19", max_delay=24)
    with refused("Nothing was reported"):
        nowcast(triangle, as_of="2020-01-01")
    assert "Raise max_delay" in nowcast(triangle, as_of=DAY, max_delay=10).warnings[-1]


def test_the_wrong_column_of_report_dates_is_refused(triangle):
    with refused("look swapped"):
        ec.nowcast(ec.read_triangle(triangle, report_column="reference_date", cumulative=False))


def test_its_errors_are_never_dropped_silently(found):
    with refused("cannot carry the errors of the nowcast 'a'"):
        ec.fit_jointly({"a": found, "b": found.cases})
    with refused(r"its \.cases"):
        ec.fit_streams({"a": ec.Stream(found, "gamma:4,2")})


def test_a_checkpoint_is_not_reused_for_other_draws(found, tmp_path):
    def sd_of_R(cases):
        options = {"checkpoint": tmp_path, "last_days": 30, "draws": 50, "tolerance": 1e-2}
        return ec.fit_many({"a": cases}, **options)["a"].draws["R"][:, -1].std()

    vaguer = found.draws.mul(np.linspace(0.5, 1.5, found.draws.shape[1]))
    assert sd_of_R(found) < sd_of_R(replace(found, draws=vaguer))


def test_a_term_is_replaced_in_a_line(triangle, found):
    model = ec.presets.nowcast().with_term(
        "report_weekdays", lambda x: 1e6 * cp.sum_squares(x.report_weekday)
    )
    blind = nowcast(triangle, as_of=DAY, model=model)
    assert blind.converged and blind.learnt["shocks_sd"] > 2 * found.learnt["shocks_sd"]


def test_it_is_stored_plotted_and_backtested(triangle, found, tmp_path):
    found.save(tmp_path / "n.json")
    again = ec.load(tmp_path / "n.json")
    pd.testing.assert_frame_equal(again.sums(7), found.sums(7))
    assert (
        str(again) == str(found)
        and {"nowcast", "eventual"} <= lines(again.plot(triangle).axes[0]).keys()
    )
    scored = ec.backtest_nowcast(triangle, [DAY], jobs=1).set_index("date")
    near(scored["cases"], found.table["cases"].loc[scored.index], 0)
    assert (scored["score"] > 0).any() and scored["horizon"].iloc[-1] == 0


def test_the_command(triangle, found, tmp_path):
    triangle.to_csv(tmp_path / "t.csv", index=False)
    options = ["--as-of", "2021-04-07", "--fit", "--location", "=DE", "--out", str(tmp_path)]
    result = CliRunner().invoke(main, ["nowcast", str(tmp_path / "t.csv"), *options])
    assert result.exit_code == 0 and "R on 2021-04-07" in result.output
    near(pd.read_csv(tmp_path / "nowcast.csv")["cases"], found.table["cases"], 1e-6)
    assert set(pd.read_csv(tmp_path / "hubverse.csv")["location"]) == {"'=DE"}


def test_german_admissions_beat_baselinenowcast(shared):
    triangle = ec.read_triangle(shared.FOLDER / "data/triangle_germany_hosp.csv")
    theirs = shared.reference("nowcast_germany.csv", "origin")
    theirs = theirs[theirs["origin"].isin(theirs["origin"].unique()[::25])]
    ours = ec.backtest_nowcast(
        triangle, theirs["origin"].unique(), periods=7, max_delay=40, jobs=1, draws=200
    )
    ours = ours.merge(theirs[["origin", "horizon", "truth", "median"]])
    near(ours["eventual"], ours["truth"], 0)
    assert ours["error"].mean() < abs(ours["median"] - ours["truth"]).mean()
