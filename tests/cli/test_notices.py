"""An option without effect is named, and no warning of the library is lost."""

import warnings

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from tests.cli.running import run
from tests.helpers import daily

CASES = daily(np.random.default_rng(0).poisson(200, 35)).rename("cases").rename_axis("date")
HISTORY = pd.concat(
    pd.DataFrame({"report_date": CASES.index + pd.Timedelta(days=lag), "count": CASES // (1 + lag)})
    for lag in (0, 1)
)


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("fit - --draws 50 --seed 1", ["--draws", "--seed"]),
        ("fit - --all-regions --seed 0", ["--seed"]),
        ("fit - --draws 50 --seed 1 --interval posterior", []),
        ("fit --example --last-days 30 --monthfirst --decimal ,", ["--dayfirst", "--decimal"]),
        ("forecast - --method flat --samples 5", ["--samples"]),
        ("simulate --dispersion 3", ["dispersion"]),
        ("simulate --noise none --seed 1", ["--seed"]),
    ],
)
def test_an_option_without_effect_is_named_once(command, names):
    lines = run(*command.split(), input=CASES.to_csv()).stderr.splitlines()
    assert [line.split()[0] for line in lines if "has no effect" in line] == names


def test_a_nowcast_names_a_target_that_no_file_has():
    result = run("nowcast", "-", "--target", "x", input=HISTORY.to_csv())
    assert "--target has no effect" in result.stderr


@pytest.mark.parametrize("command", ["fit", "forecast"])
def test_all_regions_show_what_the_reader_says_of_the_file(command):
    table = pd.DataFrame({"A": CASES.cumsum(), "B": 2 * CASES.cumsum()}).to_csv()
    text = run(command, "-", "--all-regions", "--jobs", 1, "--sheet", "x", input=table).output
    text = " ".join(text.split())
    assert text.count("sheet has no effect") == text.count("read as cumulative") == 1


def test_a_comparison_says_how_the_counts_were_read_and_cleaned():
    laws = [
        "--law",
        "poisson",
        "--law",
        "gaussian_power",
        "--jobs",
        "1",
        "--tolerance",
        "0.01",
        "--sheet",
        "x",
    ]
    table = CASES.mask(CASES.index == CASES.index[20], -5).to_csv()
    text = run("compare-noise", "-", *laws, input=table).stdout
    assert "sheet has no effect" in text and "total is kept" in " ".join(text.split())
    assert "sheet has no" in run("compare-noise", "-", *laws, "--all-regions", input=table).stdout


def test_the_warnings_of_other_libraries_pass_through(monkeypatch):
    simulation = ec.simulate()

    def simulate(**_):
        warnings.warn("From elsewhere.", RuntimeWarning, stacklevel=1)
        return simulation

    monkeypatch.setattr(ec, "simulate", simulate)
    with pytest.warns(RuntimeWarning, match="elsewhere"):
        run("simulate")
