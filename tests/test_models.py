"""Each model of the gallery runs from the command line, and shows its point."""

import runpy

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import epiconvex as ec
from epiconvex._cli.main import main
from tests.helpers import ROOT, near, rms

DAY = np.arange(84)


def gallery(name, attribute="model"):
    return runpy.run_path(str(ROOT / "models" / f"{name}.py"))[attribute]


def estimate(cases, model):
    fit = ec.fit(cases, model, interval="none", spikes="keep")
    assert fit.converged
    return fit.table["R"]


def error(simulation, model):
    return rms(estimate(simulation.cases, model) - simulation.table["true_R"])


def spiked(times):
    cases = ec.simulate(1.0, days=84, peak=1000).cases
    cases.iloc[50] *= times
    return cases


@pytest.mark.parametrize("path", sorted(ROOT.glob("models/*.py")), ids=lambda path: path.stem)
def test_runs_from_the_command_line(path):
    joint = "--jointly" in path.read_text()
    options = ["--all-regions", "--jointly"] if joint else ["--interval", "none"]
    result = CliRunner().invoke(main, ["fit", "--example", "--model", str(path), *options])
    assert result.exit_code == 0 and "NOT CONVERGED" not in result.stdout, result.output
    assert ("1 region fitted" if joint else ": converged") in result.stdout


def test_total_variation_is_piecewise_constant():
    step = ec.simulate(np.where(DAY < 40, 1.4, 0.7))
    replaced = ec.presets.epiinvert().with_term("smooth_R", lambda x: 2 * cp.norm1(cp.diff(x.R)))
    assert (abs(estimate(step.cases, replaced).diff()) > 1e-4).sum() <= 14
    assert (abs(estimate(step.cases, gallery("total_variation")).diff()) > 1e-4).sum() <= 5
    assert error(step, gallery("total_variation")) < error(step, "epiinvert")


def test_trend_filter_is_piecewise_linear():
    ramps = ec.simulate(np.interp(DAY, [0, 40, 83], [1.4, 0.7, 1.3]))
    assert (abs(estimate(ramps.cases, gallery("trend_filter")).diff().diff()) > 1e-4).sum() <= 6
    assert error(ramps, gallery("trend_filter")) < error(ramps, "epiinvert")


def test_huber_resists_a_spike():
    replaced = ec.presets.epiinvert().with_term(
        "fidelity", lambda x: cp.sum(cp.huber(x.residual, 0.1))
    )
    plain = (estimate(spiked(6), "epiinvert") - 1).max()
    for model in (replaced, gallery("huber")):
        assert (estimate(spiked(6), model) - 1).max() < plain / 3


def test_exponential_power_weighs_days_by_their_noise():
    """Its energy is minus the log density of paper 2's law, up to a constant."""
    fit = ec.fit(spiked(3), gallery("exponential_power"), interval="none", spikes="keep")
    epsilon = (fit.table["bias_corrected"] - fit.table["restored"]) / fit.table["restored"] ** 0.75
    assert fit.trace["fidelity"].iloc[-1] == pytest.approx(
        (abs(epsilon / 0.4) ** 1.25).sum(), rel=1e-3
    )
    assert fit.table["R"].max() - 1 < (estimate(spiked(3), "epiinvert").max() - 1) / 2


def test_poisson_outliers_finds_a_delayed_report():
    cases = ec.simulate(1.0, days=84, peak=1000).cases
    cases.iloc[50:52] += [-800, 800]
    fit = ec.fit(cases, gallery("poisson_outliers"), interval="none")
    assert list(np.flatnonzero(abs(fit.unknowns["outliers"]) > 30)) == [50, 51]
    near(fit.table["R"], 1, 0.04)


def test_interventions_jump_on_their_date():
    step = ec.simulate(np.where(DAY < 40, 1.4, 0.7))
    model = gallery("interventions", "interventions")([step.cases.index[40]])
    assert estimate(step.cases, model).diff().iloc[40] == pytest.approx(-0.7, abs=0.03)


def test_covariate_recovers_its_coefficients():
    z = np.sin(DAY / 5)
    simulation = ec.simulate(1.05 + 0.3 * z, peak=300)
    model = gallery("covariate", "covariate")(pd.Series(z, simulation.cases.index))
    near(ec.fit(simulation.cases, model).unknowns["beta"], [1.05, 0.3], 0.08)
    assert error(simulation, model) < 0.7 * error(simulation, "epiinvert")


def test_monotone_stretch():
    simulation = ec.simulate(np.linspace(1.15, 0.9, 84), peak=40)
    model = gallery("monotone", "monotone")("2023-01-02", "2023-03-26")
    assert estimate(simulation.cases, "epiinvert").diff().max() > 0.005
    assert estimate(simulation.cases, model).diff().max() < 1e-8
    assert error(simulation, model) < error(simulation, "epiinvert")


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("log_smooth", 15),
        ("additive_weekday", 15),
        ("interval_mixture", 15),
        ("age_groups", 30),
        ("unknown_delay", 30),
    ],
)
def test_models_with_signals_are_short(name, lines):
    source = (ROOT / "models" / f"{name}.py").read_text().split('"""', 2)[2]
    code = [line for line in map(str.strip, source.splitlines()) if line and line[0] != "#"]
    assert len(code) <= lines


def test_log_smooth_follows_R_over_a_wide_range():
    interval = ec.SerialInterval.gamma(8, 3)
    R = np.exp(np.interp(DAY, [20, 45], np.log([6, 1])))
    simulation = ec.simulate(R, serial_interval=interval, peak=1e6)
    ours, papers = (
        rms(np.log(ec.fit(simulation.cases, each, serial_interval=interval).table["R"] / R))
        for each in (gallery("log_smooth"), ec.presets.epiinvert().without("restored_cases"))
    )
    assert ours < 0.03 and ours < 0.7 * papers


def test_additive_weekday_recovers_the_planted_cases():
    planted = np.array([300, 100, 0, 0, 0, -150, -250])
    simulation = ec.simulate(np.linspace(1.25, 0.85, DAY.size), peak=3000)
    cases = simulation.cases + planted[simulation.cases.index.day_of_week]
    fit = ec.fit(cases, gallery("additive_weekday"))
    assert fit.converged
    near(fit.unknowns["added"], -planted, 25)
    assert rms(fit.table["R"] - simulation.table["true_R"]) < 0.02


@pytest.mark.parametrize("planted", [(0.7, 0.3, 0.0), (0.1, 0.3, 0.6)])
def test_interval_mixture_recovers_its_weights(planted):
    parts = [ec.SerialInterval.gamma(mean, 2) for mean in (4, 7, 10)]
    mass = sum(
        w * np.bincount(si.lags, si.probabilities, 40) for w, si in zip(planted, parts, strict=True)
    )
    R = np.select([DAY < 30, DAY < 55], [1.6, 0.6], 1.3)
    simulation = ec.simulate(
        R, form="instantaneous", serial_interval=mass, peak=50_000, weekly="japan"
    )
    dates = simulation.cases.index[[30, 55]].strftime("%Y-%m-%d")
    fit = ec.fit(simulation.cases, gallery("interval_mixture", "interval_mixture")(parts, dates))
    assert fit.converged
    near(fit.unknowns["mix"], planted, 0.06)
    assert rms(fit.table["R"] - R) < 0.02


def test_draws_of_shares_on_their_bounds_still_sum_to_one(example):
    fit = ec.fit(example.cases[:70], gallery("interval_mixture"), interval="posterior")
    shares = fit.estimate.draws("mix")
    near(shares.sum(axis=1), 1, 1e-4)
    assert shares.min() >= 0 and 0.05 < (shares < 1e-4).mean() < 0.6
