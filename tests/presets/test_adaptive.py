import numpy as np
import pytest

import epiconvex as ec
from benchmarks.scenarios import scenarios
from tests.helpers import FORMS, rms


@pytest.mark.parametrize("form", FORMS)
def test_beats_epiinvert_with_intervals_that_cover(form):
    series = dict(list(scenarios(form, seed=77).items())[::4])
    scores = ec.study(["adaptive", "epiinvert"], series, jobs=1).summary()
    assert scores.loc["adaptive", "converged"] == len(series)
    assert scores.loc["adaptive", "rmse"] < 0.85 * scores.loc["epiinvert", "rmse"]
    assert 0.88 < scores.loc["adaptive", "coverage"] < 0.995


@pytest.mark.parametrize("peak", [20, 100_000])
def test_needs_no_tuning_at_any_level(peak):
    simulation = ec.simulate(1 + 0.2 * np.cos(np.arange(150) / 15), peak=peak, weekly="japan")
    fit = ec.fit(simulation.cases, "adaptive")
    assert rms(fit.table["R"] - simulation.table["true_R"]) < (0.1 if peak == 20 else 0.01)


def test_learns_the_planted_noise(adaptive_fit):
    c1, c2 = adaptive_fit.learnt["noise"]
    assert c1 * 1000 + c2 * 1000**2 == pytest.approx(1000 + 1000**2 / 200, rel=0.35)


def test_learns_whether_the_weekly_pattern_drifts():
    cases = ec.simulate(1.0, days=150, weekly="japan").cases
    fading = np.where(cases.index.day_of_week == 6, np.linspace(1, 0.4, 150), 1)
    steady, drifting = (ec.fit(c, "adaptive", interval="none") for c in (cases, cases * fading))
    assert drifting.learnt["drift"] > 4 * steady.learnt["drift"]
    assert rms(drifting.table["bias_corrected"] / drifting.table["restored"] - 1) < 0.02
