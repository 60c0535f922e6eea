import runpy

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import epiconvex as ec
from benchmarks import maps
from epiconvex._cli.main import main
from epiconvex._problems.regions.borders import groups_of, read_borders
from tests.helpers import ROOT, daily, near, refused, rms


@pytest.fixture(scope="module")
def world():
    return maps.simulated("waves", "flare", np.random.default_rng(1), 3, 3, 100)


@pytest.fixture(scope="module")
def small(world):
    return world[0].iloc[:56, :6]


@pytest.fixture(scope="module")
def fits(world):
    return ec.fit_jointly(world[0], neighbours=world[2], serial_interval=world[3])


def test_regions_borrow_strength_and_a_flare_shows(world, fits):
    _, true, _, _, flaring = world
    joint, alone = maps.scores(fits, true, flaring), maps.separately(*world)
    assert joint["converged"] == 1 and joint["coverage"] > 0.88
    assert joint["rmse"] < 0.8 * alone["rmse"]
    peak = (true[flaring] / true.median(axis=1)).idxmax()
    day = fits[flaring].table.loc[peak]
    assert day["prob_above_shared"] > 0.975 and day["R"] > 1.2 * day["shared_R"]
    assert rms((fits.shared["R"] - true.median(axis=1)).iloc[28:]) < 0.06
    assert fits.plot_departures().axes[1].get_yticklabels()[0].get_text() == flaring


@pytest.mark.parametrize(("seed", "columns"), [(0, 3), (1, 2)])
def test_with_borders_the_shared_curve_lies_among_the_regions(seed, columns):
    cases, _, pairs, interval, _ = maps.simulated(
        "lockdown", "smooth", np.random.default_rng(seed), 2, columns, 100
    )
    fits = ec.fit_jointly(cases, neighbours=pairs, serial_interval=interval, draws=20, jobs=1)
    R = pd.DataFrame({name: fit.table["R"] for name, fit in fits.items()})
    assert fits.shared["R"].between(R.min(axis=1), R.max(axis=1)).mean() > 0.95


@pytest.mark.parametrize(
    ("last_days", "options", "doubt"),
    [
        ([0.8, 0.5, 0.25, 0.05], {}, "sum of all regions looks incomplete"),
        ([1, 1, 6, 1], {}, "sum of all regions has a spike"),
        ([1, 1, 0.3, 0.3], {"festive_days": ["2021-02-27"]}, None),
        ([1, 1, 1, 1], {}, None),
    ],
)
def test_what_only_the_sum_of_small_regions_shows(last_days, options, doubt):
    means = np.outer(np.r_[np.ones(52), last_days], np.full(10, 5))
    dates = pd.date_range(end="2021-02-28", periods=56)
    regions = pd.DataFrame(np.random.default_rng(0).poisson(means), dates)
    fits = ec.fit_jointly(regions.assign(early=regions[0].iloc[:30]), draws=20, **options)
    assert len(fits.warnings) == bool(doubt) and not fits["early"].doubts
    if doubt:
        assert all(doubt in fit.doubts[-1] for name, fit in fits.items() if name != "early")


def test_a_region_has_no_energy_of_its_own(fits):
    with refused("no energy of its own"):
        fits["0-0"].problem("R")


def test_running_totals_get_a_notice(small):
    fits = ec.fit_jointly(small.iloc[:, :2].cumsum(), draws=2)
    assert all("as if they were cumulative" in " ".join(fit.warnings) for fit in fits.values())


@pytest.mark.parametrize("form", ["instantaneous", "case"])
def test_steady_growth_gives_euler_and_lotkas_R(form):
    rates, week = {"a": 0.03, "b": 0.0, "c": -0.02}, np.resize([1.2, 1.2, 1.1, 1, 1, 0.8, 0.7], 70)
    regions = {n: daily(1e5 * np.exp(r * np.arange(70)) * week).round() for n, r in rates.items()}
    for name, fit in ec.fit_jointly(regions, form=form, draws=20).items():
        near(
            fit.table["R"].iloc[21:-14], fit.serial_interval.reproduction_number(rates[name]), 0.005
        )
        near(fit.weekday_factors, 1 / week[:7], 0.01)


def test_order_cores_and_dask_change_nothing(world, small):
    distributed = pytest.importorskip("distributed")
    pairs = [pair for pair in world[2] if {*pair} <= {*small}]
    options = {"neighbours": pairs, "group_size": 3, "draws": 50}
    first = ec.fit_jointly(small, jobs=1, **options)
    others = [ec.fit_jointly(small.iloc[:, ::-1], jobs=2, **options | {"neighbours": pairs[::-1]})]
    with distributed.Client(
        processes=False, threads_per_worker=1, dashboard_address=None
    ) as client:
        others.append(ec.fit_jointly(small, client=client, **options))
    for other in others:
        for name in small:
            pd.testing.assert_frame_equal(other[name].table, first[name].table, atol=1e-7)


def test_groups_come_near_the_whole(world, fits):
    cases, _, pairs, interval, _ = world
    parts = ec.fit_jointly(
        cases, neighbours=pairs, serial_interval=interval, group_size=4, jobs=1, draws=20
    )
    assert rms((parts.table["R"] - fits.table["R"]).iloc[28:]) < 0.03


def test_groups_cover_a_large_map_compactly():
    cases, _, pairs, _, _ = maps.simulated("waves", "smooth", np.random.default_rng(0), 20, 20, 30)
    groups = groups_of(read_borders(pairs, list(cases))[0], cases.sum().to_numpy(), 30)
    assert sorted(np.concatenate([each.own for each in groups])) == list(range(400))
    assert (
        max(each.own.size for each in groups) <= 30
        and np.mean([g.around.size for g in groups]) < 25
    )


def test_odd_regions_cost_no_other(small):
    regions = {name: small[name] for name in small} | {
        "none": 0 * small["0-0"],
        "late": small["0-1"].iloc[25:],
        "weekly": small["0-2"].rolling(7).sum().iloc[6::7],
        "one case": daily(np.arange(56) == 30),
        "backlog": small["1-0"].mask(small.index == small.index[40], 1e6),
    }
    with pytest.warns(ec.EpiconvexWarning) as caught:
        found = ec.fit_jointly(
            regions, neighbours=[("0-0", "0-1"), ("0-0", "Atlantis"), ("none", "late")]
        )
    assert list(found.failures) == ["none"] and all(fit.converged for fit in found.values())
    assert "'Atlantis'" in found.warnings[0] and "'late'" in found.warnings[1] and len(caught) == 2
    assert found["late"].table.index.equals(small.index[25:])
    assert (
        rms((found["1-1"].table["R"] - ec.fit_jointly(small, draws=20)["1-1"].table["R"]).iloc[14:])
        < 0.06
    )


def test_a_group_that_fails_is_taken_apart(small):
    def fussy(x):
        if "0-1" in x.regions:
            raise ValueError("not this one")
        return 0

    found = ec.fit_jointly(small.iloc[:, :3], model=ec.presets.regions().with_term("fussy", fussy))
    assert list(found) == ["0-0", "0-2"] and "not this one" in found.failures["0-1"]


def test_the_coupling_is_replaced_in_a_line(small):
    tied = ec.presets.regions().with_term("coupling", lambda x: 1e6 * cp.sum_squares(x.departure))
    table = ec.fit_jointly(small, model=tied, draws=20).table
    near(table["R"], table["shared_R"], 0.01)


def test_abry_and_pascals_energy_reaches_cvxpys_minimum(small):
    cases, interval = small.iloc[:30, :3] + 5, ec.SerialInterval([0, 1])
    model = runpy.run_path(str(ROOT / "models/abry_pascal.py"))["model"]
    kept = {}
    model = model.with_term("spy", lambda x: kept.update(infectors=x.infectors) or 0)
    pairs = [("0-0", "0-1"), ("0-1", "0-2")]
    found = ec.fit_jointly(cases, neighbours=pairs, model=model, serial_interval=interval)
    near(kept["infectors"][1:], cases.iloc[:-1], 1e-9)
    R, counts = cp.Variable(cases.shape, nonneg=True), cases.to_numpy()
    misfit = cp.kl_div(counts + 0.01, cp.multiply(R, kept["infectors"]) + 0.01) @ (
        1 / counts.std(0)
    )
    rough = 3.5 * cp.sum(cp.abs(cp.diff(R, 2))) + 0.025 * cp.sum(cp.abs(cp.diff(R, axis=1)))
    cp.Problem(cp.Minimize(cp.sum(misfit) + rough)).solve("CLARABEL")
    near(np.column_stack([fit.table["R"] for fit in found.values()]), R.value, 5e-3)
    assert found["0-0"].converged and found["0-0"].interval == "none"


def test_the_fits_are_stored_and_used_as_any_other(fits, tmp_path):
    two = ec.Fits({name: fits[name] for name in ("0-0", "1-1")}, {"x": "why"}, [], fits.shared)
    two.save(tmp_path / "fits.json")
    again = ec.load(tmp_path / "fits.json")
    pd.testing.assert_frame_equal(again.table, two.table)
    pd.testing.assert_frame_equal(again.shared, fits.shared)
    assert again.failures == {"x": "why"} and "regions" in str(again["0-0"].summary())
    assert len(again["0-0"].plot().axes) == 3 and len(ec.forecast(again["0-0"]).table) == 28


def test_a_map_without_any_fit_gives_the_reason(small):
    fits = ec.fit_jointly(small, last_date="2021-02-20")
    for use in (fits.plot, fits.plot_departures, fits.to_arviz):
        with refused("No region was fitted. '0-0' failed: last_date is for counts without dates"):
            use()


def test_refusals(small):
    for options, message in [
        ({"neighbours": [("A", "B")]}, "No pair of neighbours"),
        ({"neighbours": ["0-0", "0-1"]}, "must be pairs"),
        ({"delay_draws": [[0, 1]]}, "does not take delay_draws"),
        ({"model": "adaptive"}, r"presets.regions\(\)"),
        ({"by_region": {"0-0": {"serial_interval": "du"}}}, "one serial_interval"),
    ]:
        with refused(message):
            ec.fit_jointly(small, **options)
    with refused("fit_jointly"):
        ec.fit_many(small.iloc[:, :1]).plot_departures()


def test_the_command(small, tmp_path):
    small.set_axis(["01", "02", "2A", "2B", "10", "11"], axis=1).to_csv(tmp_path / "cases.csv")
    (tmp_path / "pairs.csv").write_text("a;b\n1;02\n2a;2B\n10;11\n")
    arguments = ["fit", str(tmp_path / "cases.csv"), "--jointly", "--out", str(tmp_path)]
    more = ["--all-regions", "--neighbours", str(tmp_path / "pairs.csv")]
    result = CliRunner().invoke(main, arguments + more)
    assert result.exit_code == 0 and "Warnings" not in result.output, result.output
    assert "prob_above_shared" in pd.read_csv(tmp_path / "estimates.csv")
    assert (tmp_path / "departures.png").exists() and len(
        pd.read_csv(tmp_path / "shared.csv")
    ) == 56
    assert CliRunner().invoke(main, arguments).exit_code == 2
