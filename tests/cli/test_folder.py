"""No file of the user's is lost in `--out`, and no earlier result passes for a current one."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks.nowcast import simulated
from tests.cli.running import run


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch, example, blank_figures):
    monkeypatch.chdir(tmp_path)
    cases = example.cases.iloc[:42]
    table = pd.DataFrame({"a": cases, "b": cases // 2})
    table.to_csv("cases.csv")
    return table


def listed(folder="out"):
    return {name for name in os.listdir(folder) if name[0] != "."}


def fit(*flags, status=0):
    return run("fit", "cases.csv", "--interval", "none", "--out", "out", *flags, status=status)


def test_an_input_is_not_replaced(data, tmp_path):
    data.to_csv("streams.csv")
    before = (tmp_path / "streams.csv").read_bytes()
    result = run("streams", "streams.csv", "--stream", "a=gamma:5,2", "--out", ".", status=1)
    assert "is an input" in result.stderr and (tmp_path / "streams.csv").read_bytes() == before


@pytest.mark.parametrize("spelling", ["out/estimates.csv", "out/../out/estimates.csv", "link.csv"])
def test_nor_is_an_earlier_result_that_is_read(spelling):
    fit("--region", "a")
    os.symlink("out/estimates.csv", "link.csv")
    assert "is an input" in run("fit", spelling, "--out", "out", status=1).stderr
    assert "is an input" in fit("--region", "a", "--serial-interval", spelling, status=1).stderr


def test_nor_is_one_on_standard_input():
    fit("--region", "a")
    with open("out/estimates.csv") as file:
        command = [sys.executable, "-m", "epiconvex", "fit", "-", "--out", "out"]
        done = subprocess.run(command, stdin=file, capture_output=True, text=True)
    assert done.returncode == 1 and "is an input" in done.stderr


def test_a_result_that_is_read_is_not_moved():
    fit("--region", "a")
    run("noise", "out/estimates.csv", "--column", "observed", "--out", "out")
    assert "estimates.csv" in listed() and listed("out/outdated") == {"fit.png", "summary.json"}


def test_the_users_files_stay(tmp_path):
    fit("--region", "a", "--save")
    for name in ("shared.csv", "hubverse.csv", "fit.nc"):
        (tmp_path / "out" / name).write_text("mine")
    fit("--region", "b")
    assert "did not write" in fit("--region", "b", "--save", status=1).stderr
    for name in ("shared.csv", "hubverse.csv", "fit.nc"):
        assert (tmp_path / "out" / name).read_text() == "mine"


def test_an_earlier_runs_files_are_set_aside():
    fit("--region", "a", "--save")
    assert "Moved fit.nc" in fit("--region", "b").stdout
    assert listed() == {"estimates.csv", "summary.json", "fit.png", "outdated"}
    simulated(np.random.default_rng(0), np.full(40, 50)).to_csv("history.csv", index=False)
    run("nowcast", "history.csv", "--location", "X", "--out", "out")
    run("nowcast", "history.csv", "--out", "out")
    assert listed() == {"nowcast.csv", "nowcast.json", "nowcast.png", "outdated"}
    assert {"hubverse.csv", "fit.nc", "estimates.csv"} <= listed("out/outdated")


def test_another_commands_files_stay_while_the_data_are_the_same(data):
    run("forecast", "cases.csv", "--region", "a", "--out", "out")
    fit("--region", "a")
    assert {"hubverse.csv", "estimates.csv"} <= listed()
    (data + 1).to_csv("cases.csv")
    fit("--region", "a")
    assert "hubverse.csv" not in listed()


def test_a_folder_from_a_release_without_a_record_can_be_used_again():
    fit("--region", "a", "--save")
    os.remove("out/.epiconvex.json")
    fit("--region", "b")
    assert listed("out/outdated") == {"fit.nc"}
    os.remove("out/.epiconvex.json")
    os.utime("out/estimates.csv", (0, os.stat("out/fit.png").st_mtime + 3600))
    assert "edited since" in fit("--region", "b", status=1).stderr
