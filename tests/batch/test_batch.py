import os
import signal
import threading
from functools import partial

import cvxpy as cp
import distributed
import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from epiconvex._parallel import run
from epiconvex._problems.regions import separately as regions_module
from tests.helpers import flat, near, refused

REGIONS = pd.DataFrame(
    {f"r{seed}": ec.simulate(days=70, weekly="usa", seed=seed).cases for seed in range(6)}
)


def penalised(weight=9):
    return ec.presets.epiinvert().with_term(
        "smooth_R", lambda x: weight * cp.sum_squares(cp.diff(x.R))
    )


def values(fits):
    return fits.table.set_index(["region", "date"]).sort_index().astype(float)


@pytest.fixture(scope="module")
def serial():
    return ec.fit_many(REGIONS, penalised(), jobs=1)


def test_parallel_equals_serial_and_a_failure_costs_no_other(serial):
    fits = ec.fit_many(REGIONS.iloc[:, ::-1].assign(empty=0.0), penalised(), jobs=2)
    assert list(fits) == list(REGIONS)[::-1] and "All counts are zero" in fits.failures["empty"]
    near(values(fits), values(serial), 1e-6)
    near(fits["r2"].table["R"], ec.fit(REGIONS["r2"], penalised()).table["R"], 1e-6)


def test_dask_with_a_worker_killed_midway(serial, tmp_path):
    marker = str(tmp_path / "killed")

    def square(number):
        if number == 3 and not os.path.exists(marker):
            os.mkdir(marker)
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        # The worker dies before it has taken seconds to import the package for the fits.
        squares = run(square, {k: (k,) for k in range(6)}, None, cluster.scheduler_address, False)
        fits = ec.fit_many(REGIONS, penalised(), client=cluster.scheduler_address)
        with distributed.Client(cluster) as client:
            replayed = ec.replay(REGIONS["r0"], days=21, client=client)
    assert os.path.exists(marker) and squares.results == {k: k**2 for k in range(6)}
    assert not fits.failures
    near(values(fits), values(serial), 1e-6)
    near(replayed["R"], ec.replay(REGIONS["r0"], days=21, jobs=1)["R"], 1e-6)


def test_interrupt_keeps_what_is_finished_and_a_rerun_resumes(serial, tmp_path, monkeypatch):
    fitted, real = [], regions_module.fit_quietly

    def counted(cases, *rest):
        if len(fitted) == 2 and interrupt.is_set():
            raise KeyboardInterrupt
        fitted.append(cases.name)
        return real(cases, *rest)

    interrupt = threading.Event()
    interrupt.set()
    monkeypatch.setattr(regions_module, "fit_quietly", counted)
    with pytest.warns(ec.EpiconvexWarning, match="2 of 6"):
        fits = ec.fit_many(REGIONS, penalised(), jobs=1, checkpoint=tmp_path)
    assert list(fits) == ["r0", "r1"] and len(fits.unfinished) == 4
    interrupt.clear()
    fits = ec.fit_many(REGIONS, penalised(), jobs=1, checkpoint=tmp_path)
    assert fitted == list(REGIONS)
    near(values(fits), values(serial), 1e-9)
    assert fits["r0"].summary() == serial["r0"].summary()

    fitted.clear()
    ec.fit_many(REGIONS.assign(r4=REGIONS["r4"] + 1), penalised(), jobs=1, checkpoint=tmp_path)
    ec.fit_many(REGIONS[["r0"]], penalised(10), checkpoint=tmp_path)
    ec.fit_many(REGIONS[["r1"]], penalised(), checkpoint=tmp_path, holidays="FR")
    assert fitted == ["r4", "r0", "r1"]


def test_options_by_region():
    fits = ec.fit_many(REGIONS[["r0", "r1"]], by_region={"r1": {"last_days": 30}}, jobs=1)
    assert [len(fit.table) for fit in fits.values()] == [70, 30]
    with refused("nearest are: 'holidays'"):
        ec.fit_many(REGIONS, holiday="FR")


@pytest.mark.parametrize("last_days", [None, 60])
def test_replay_is_the_fit_of_each_past_day(example, last_days):
    table = ec.replay(example.cases, days=24, depth=5, last_days=last_days, jobs=1)
    assert len(table) == 24 * 6 and ((table["as_of"] - table["date"]).dt.days == table["k"]).all()
    for as_of in example.cases.index[[-24, -4]]:
        then = ec.fit(example.cases.loc[:as_of], last_days=last_days).table.iloc[-6:]
        rows = table[table["as_of"] == as_of]
        near(rows["R"], then["R"], 1e-4)
        near(rows["R_upper95"], then["R_upper95"], 5e-3)


@pytest.mark.parametrize(
    "study",
    [
        partial(ec.replay, days=1),
        partial(ec.select_weight, weights=[5]),
        partial(ec.compare_noise, laws=["poisson", "negative_binomial"], jobs=1),
    ],
)
def test_options_of_the_posterior_are_named_where_they_have_no_effect(study):
    with pytest.warns(ec.EpiconvexWarning) as caught:
        study(REGIONS["r0"][:40], interval="posterior", serial_interval_draws=["ma"], seed=0)
    named = {str(warning.message).partition(" has no effect")[0] for warning in caught}
    assert named == {"interval", "serial_interval_draws"}


def test_a_model_with_labelled_unknowns_is_replayed():
    model = penalised().with_unknown("beta", pd.Index(["a", "b"]))
    model = model.with_term("mine", lambda x: cp.sum_squares(x.beta - 1))
    assert len(ec.replay(REGIONS["r0"], model, days=1, depth=0)) == 1


def test_calibrated_band_covers_as_it_says(example):
    replayed = ec.replay(example.cases[:90], days=40, depth=8, jobs=1)
    again = ec.replay(example.cases[:90], ec.calibrate_band(replayed), days=40, depth=8, jobs=1)
    pairs = again[again["k"] < 8].merge(again.loc[again["k"] == 8, ["date", "R"]], on="date")
    for level in (90, 95):
        inside = pairs["R_y"].between(pairs[f"R_lower{level}"], pairs[f"R_upper{level}"])
        assert inside.mean() == pytest.approx(level / 100, abs=0.01)
    with refused("Replay more days"):
        ec.calibrate_band(replayed.iloc[:30])


def test_scores_have_their_closed_forms():
    simulation = ec.simulate(np.linspace(1.4, 0.8, 101))
    truth = simulation.table["true_R"]

    def late(cases, interval):
        R = truth.shift(2)
        return pd.DataFrame({"R": R, "R_lower95": R - 0.01, "R_upper95": R + 0.01})

    def broken(cases, interval):
        raise RuntimeError("no")

    study = ec.study([late, broken], simulation, jobs=1)
    scores = study.summary().loc["late", ["rmse", "rmse_last", "lag", "coverage", "interval_score"]]
    near(scores, [0.012, 0.012, 2, 0, 0.02 + 40 * 0.002], 1e-9)
    assert study.failures == {("broken", 0): "RuntimeError: no"}


def test_real_data_is_judged_by_revision(example):
    scores = ec.study(["epiinvert", ec.cori], example.cases, replay_days=5, jobs=1).summary()
    assert scores.loc["cori", "rmse"] == pytest.approx(0, abs=1e-12)  # it never revises
    assert 0 < scores.loc["epiinvert", "rmse"] < 0.15


def test_peers_scores_are_the_published_table(shared):
    published = {
        "EpiInvert": (0.069, 0.126, 0.04, 1.87),
        "EpiEstim": (0.086, 0.080, 0.44, 1.28),
        "rtestim": (0.107, 0.096, 0.87, 1.32),
        "EpiLPS": (0.038, 0.044, 0.93, 0.29),
    }
    for form, peers in shared.peers().items():
        series = {name: each for name, each in shared.truth().items() if each.form == form}
        for name, row in ec.study(peers, series, jobs=1).summary().iterrows():
            ours = (
                *row[["rmse", "rmse_last"]].round(3),
                *row[["coverage", "interval_score"]].round(2),
            )
            assert ours == published.pop(name)
    assert not published


def test_figures_name_their_rows(example):
    regions = ec.fit_many({"calm": flat(), "$x": example.cases}, jobs=1).plot()
    assert [label.get_text() for label in regions.axes[0].get_yticklabels()] == [
        r"\$x",
        "calm (ends 2021-03-28)",
    ]
    study = ec.study(["epiinvert", ec.cori], example, jobs=1).plot()
    assert [label.get_text() for label in study.axes[0].get_yticklabels()] == ["epiinvert", "cori"]
