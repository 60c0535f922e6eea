import numpy as np
import pytest

import epiconvex as ec
from benchmarks.noise_laws import ar1
from benchmarks.scenarios import scenarios
from tests.helpers import FORMS, rms


@pytest.mark.parametrize("form", FORMS)
def test_beats_epiinvert_with_intervals_that_cover(form):
    series = dict(list(scenarios(form, seed=77).items())[::4])
    ours = ec.study(["adaptive"], series, jobs=1).summary().iloc[0]
    papers = ec.study(["epiinvert"], series, jobs=1, interval="none").summary().iloc[0]
    assert ours["converged"] == len(series)
    assert ours["rmse"] < 0.85 * papers["rmse"]
    assert 0.88 < ours["coverage"] < 0.995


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


def test_correlated_reporting_is_learnt_and_the_limits_still_cover():
    rng, covered, learnt = np.random.default_rng(0), [], []
    for phase in range(6):
        R = 1 + 0.3 * np.sin(np.arange(150) / 15 + phase)
        truth = ec.simulate(R, form="instantaneous", peak=4000, noise="none")
        cases = (truth.cases * np.exp(0.12 * ar1(rng, 150, 0.5))).round()
        fit = ec.fit(cases, "adaptive", form="instantaneous")
        covered.append(
            truth.table["true_R"].between(fit.table["R_lower95"], fit.table["R_upper95"])
        )
        learnt.append(fit.estimate.parameters.loc["fidelity.correlation", "estimate"])
    assert np.mean(covered) > 0.9 and 0.35 < np.mean(learnt) < 0.6
