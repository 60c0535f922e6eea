"""The words and figures that the page makes of a summary, and its scores of a simulation."""

import re

import numpy as np
import pytest

import epiconvex as ec
from epiconvex._app import results, scores
from tests.helpers import near


def text(tag):
    return " ".join(re.sub("<[^>]*>", " ", str(tag)).split())


@pytest.mark.parametrize("value", [1.63e-16, -1.63e-16])
def test_no_figure_has_an_exponent_or_a_negative_zero(adaptive_fit, value):
    summary = adaptive_fit.summary()
    summary.update({name: value for name, each in summary.items() if isinstance(each, float)})
    shown = text(results.headline(summary, example=False)) + text(results.numbers(summary))
    assert not re.search(r"\de[-+]\d|-0\.0+\b", shown)


def test_a_fit_without_an_estimate_shows_no_empty_figures(adaptive_fit):
    summary = adaptive_fit.summary()
    summary.update({name: None for name, each in summary.items() if isinstance(each, float)})
    shown = text(results.headline(summary, example=False)) + text(results.numbers(summary))
    assert "R cannot be told" in shown and not re.search("None|nan", shown)


def test_a_doubt_is_shown_once_and_beside_R(fit):
    summary = fit.summary() | {"doubts": ["<b>Late."], "warnings": ["<b>Late.", "Routine."]}
    assert "&lt;b&gt;Late." in text(results.headline(summary, example=False))
    assert "Late" not in text(results.notices(summary))
    assert "Routine." in text(results.notices(summary))


def test_a_weekday_with_few_reports_reads_as_fewer(fit, example):
    means = example.cases.groupby(example.cases.index.strftime("%a")).mean()
    shown = text(results.numbers(fit.summary()))
    assert re.search(rf"{means.idxmin()} \d+% fewer", shown)
    assert re.search(rf"{means.idxmax()} \d+% more", shown)


@pytest.mark.parametrize(
    ("trend", "days", "words"),
    [
        ("growing", 12, "12 days for cases to double"),
        ("shrinking", -4, "4.0 days for cases to halve"),
    ],
)
def test_a_time_to_double_or_halve_needs_a_direction(fit, trend, days, words):
    summary = fit.summary() | {"direction": trend, "doubling_time": days, "doubts": []}
    assert words in text(results.numbers(summary))
    assert "for cases to" not in text(results.numbers(summary | {"direction": "uncertain"}))
    assert "for cases to" not in text(results.numbers(summary | {"doubts": ["Late."]}))


@pytest.mark.parametrize("interval", ["ma", "nishiura"])
def test_the_instantaneous_truth_gives_back_the_same_epidemic(interval):
    case = ec.simulate(serial_interval=interval)
    again = ec.simulate(
        scores.instantaneous_R(case), form="instantaneous", serial_interval=interval
    )
    near(again.table["true_incidence"] / case.table["true_incidence"], 1, 0.02)


def test_epiestim_is_scored_against_the_instantaneous_R():
    simulation = ec.simulate(serial_interval="nishiura")
    fit = ec.fit(simulation.cases, serial_interval="nishiura", interval="none")
    cori, case = ec.cori(simulation.cases, "nishiura")["R"], simulation.table["true_R"]

    def rmse(errors):
        return np.sqrt((errors[28:] ** 2).mean())

    ours, theirs = scores.errors(simulation, fit)
    near(
        [ours, theirs],
        [rmse(fit.table["R"] - case), rmse(cori - scores.instantaneous_R(simulation))],
        1e-9,
    )
    assert theirs < 0.8 * rmse(cori - case)
