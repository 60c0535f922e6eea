"""Where the curve turns, reporting speeds up, or reports are revised."""

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from benchmarks.nowcast import FIRST, as_rows, last_days, outbreak


@pytest.mark.parametrize(("faster", "share"), [(1, 0.6), (3, 1)])
def test_after_the_peak_it_beats_the_counts_as_reported(faster, share):
    made = (outbreak(np.random.default_rng(seed), faster) for seed in range(2000, 2010))
    means = pd.concat(
        last_days(triangle, [peak + pd.Timedelta(days=5 + k)], draws=300)
        for k, (triangle, peak) in enumerate(made)
    ).mean()
    assert means["error"] < share * means["uncorrected"] and means["inside95"] > 0.85


def test_reporting_that_starts_late_shows_delays_longer_than_its_span():
    rows = as_rows(np.random.default_rng(0).poisson(5, (30, 16)))
    rows = rows[rows["report_date"] >= FIRST + pd.Timedelta(days=15)]
    day = FIRST + pd.Timedelta(days=24)
    found = ec.nowcast(rows, as_of=day)
    assert found.max_delay == 15 and "too low or too high" in found.doubts[0]
    assert found.table["cases"].iloc[-10:].between(55, 105).all()
    assert ec.nowcast(rows, as_of=day, max_delay=15).table.equals(found.table)


def test_withdrawals_in_batches_are_inside_the_limits():
    rng = np.random.default_rng(0)
    cells = rng.poisson([4000, 1000, 0], (80, 3))
    cells[:, 2] = -500 * (rng.random(80) < 0.25)
    origins = FIRST + pd.to_timedelta(7 * np.arange(50, 70), "D")
    triangle = ec.read_triangle(as_rows(cells, 7), cumulative=False)
    assert last_days(triangle, origins, 2, max_delay=2, draws=300)["inside95"].mean() > 0.9
