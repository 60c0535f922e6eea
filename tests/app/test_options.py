"""The page's controls keep in step with the library's options and with its advice."""

import dataclasses
import inspect
import re
from typing import get_args

import pytest

import epiconvex as ec
from epiconvex._app.options import DISEASES, OPTIONS, PRESETS, names_option
from epiconvex._app.page import page
from epiconvex._data.read.options import Options
from epiconvex._model.serial_interval import NAMES
from epiconvex._studies.forecast.forecast import Method
from tests.cli.test_advice import phrases
from tests.helpers import ROOT

BY_NAME = {option.name: option for option in OPTIONS}
TAKEN = {
    "fit": set(inspect.signature(ec.fit).parameters),
    "reader": {field.name for field in dataclasses.fields(Options)},
    "report": {"limit", "report_column"},
    "preset": {
        name for each in PRESETS for name in inspect.signature(getattr(ec.presets, each)).parameters
    },
}
OWN_CONTROLS = {"cases", "region", "serial_interval", "first_lag"}
# Only a caller in Python can be told of these: they concern lists of draws.
PYTHON_ONLY = {"serial_interval_draws", "delay_draws", "draws"}
FLAGS = {
    "daily": "cumulative",
    "monthfirst": "dayfirst",
    "no_weekly": "weekly",
    "totals": "daily_means",
}
PACKAGES = (
    "_data/read", "_data/clean", "_engine/steps", "_problems/cases", "_studies/noise",
    "_studies/forecast", "_inference", "presets",
)  # fmt: skip


@pytest.fixture(scope="module")
def messages():
    """Every phrase in the code that the page runs, docstrings apart."""
    paths = (path for name in PACKAGES for path in (ROOT / "epiconvex" / name).glob("*.py"))
    return [text for path in paths for text in phrases(path) if " " in text]


def test_every_option_that_advice_names_has_a_control(messages):
    known = set().union(*TAKEN.values())
    named = {name for name in known if any(names_option(text, name) for text in messages)}
    flags = {each.replace("-", "_") for each in re.findall(r"--([a-z][a-z-]+)", " ".join(messages))}
    named |= {FLAGS.get(flag, flag) for flag in flags}
    assert {"completeness", "until", "spikes", "gaps", "max_sweeps", "weekly", "column"} <= named
    assert not named - BY_NAME.keys() - OWN_CONTROLS - PYTHON_ONLY


def test_every_value_that_advice_names_can_be_chosen(messages):
    for name, value in re.findall(r"(\w+)='?(\w+)", " ".join(messages)):
        if name == "method" and value in get_args(Method):  # that of a forecast, not of the solver
            continue
        if name in BY_NAME and (choices := BY_NAME[name].choices):
            assert any(words.startswith(value) for words in choices.values()), (name, value)


def test_every_control_is_an_option_and_carries_its_name():
    html = str(page())
    for option in OPTIONS:
        assert option.goes_to == "page" or option.name in TAKEN[option.goes_to]
        assert option.name.lower() in option.label.lower() and option.label in html
        assert html.count(f' id="{option.name}"') == 1


def test_the_menus_agree_with_the_library():
    assert set(DISEASES) == set(NAMES) and set(PRESETS) == set(ec.presets.__all__)


def test_an_everyday_word_is_not_taken_for_an_option():
    assert not names_option("The weekly totals have gaps in that column.", "weekly")
    assert not names_option("The weekly totals have gaps in that column.", "gaps")
    assert names_option("The model 'adaptive' is steadier.", "model")


def test_entries_become_arguments():
    assert BY_NAME["completeness"].value("[0.9, 0.6]") == [0.9, 0.6]
    assert BY_NAME["weekly"].value("False") is False and BY_NAME["holidays"].value(" ") is None
    with pytest.raises(ec.EpiconvexError, match="Write shares"):
        BY_NAME["completeness"].value("most")
