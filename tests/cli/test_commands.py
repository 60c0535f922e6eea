import json
import re
import subprocess
import sys

import pandas as pd
import pytest

import epiconvex as ec
from epiconvex._cli.main import main
from epiconvex._model.serial_interval import NAMES
from tests.cli.running import printed, run
from tests.helpers import flat, near


def test_fit_reports_and_writes(example, fit, tmp_path):
    example.cases.to_frame("FRA").assign(DEU=5).to_csv(tmp_path / "cases.csv")
    out = tmp_path / "out"
    result = run(
        "fit", tmp_path / "cases.csv", "--region", "fra", "--holidays", "FR", "--out", out, "--save"
    )
    for piece in (
        f"{fit.table['R'].iloc[-1]:.2f}, {fit.summary()['trend']}",
        "revision band",
        "Mon -3",
    ):
        assert piece in result.stdout
    near(pd.read_csv(out / "estimates.csv")["R"], fit.table["R"], 1e-8)
    assert json.loads((out / "summary.json").read_text()) == ec.load(out / "fit.nc").summary()
    assert (out / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_options_reach_the_library(example):
    table = printed(
        "fit", "-", "--model", "periodic", "--form", "instantaneous", "--weight", "smooth_R=2",
        "--no-weekly", "--serial-interval", "gamma:6,3",
        "--festive-days", "2023-05-01:4,2023-05-18",
        "--until", "2023-05-25", "--last-days", "60", "--completeness", "0.9,0.8",
        input=example.cases.to_csv(),
    )  # fmt: skip
    expected = ec.fit(
        example.cases[:"2023-05-25"],
        ec.presets.periodic("instantaneous", w_R=2, weekly=False),
        serial_interval=ec.SerialInterval.gamma(6, 3),
        festive_days={"2023-05-01": 4, "2023-05-18": 2},
        last_days=60,
        completeness=[0.9, 0.8],
    )
    near(table["R"], expected.table["R"], 1e-8)


@pytest.mark.parametrize("long", [False, True])
def test_imported_column(long):
    table = flat(level=5).to_frame("cases").assign(abroad=10)
    if long:
        table = pd.concat([table.assign(region="a"), table.assign(region="b", abroad=0)])
    region = ["--region", "a"] if long else []
    near(
        printed("fit", "-", "--imported", "abroad", *region, input=table.to_csv())["R"], 1 / 3, 1e-3
    )


@pytest.mark.usefixtures("blank_figures")
def test_errors_and_statuses(tmp_path):
    run("fit", "--example", "--interval", "none", "--out", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = run("fit", "-", "--out", tmp_path, input="date,cases\n2021-01-01,x\n", status=1)
    assert "'x' in row 2" in result.stderr and not result.stdout
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert "NOT CONVERGED" in run("fit", "--example", "--max-sweeps", 1, status=3).stdout
    assert "one input" in run("fit", status=1).stderr
    assert "'adaptive'" in run("fit", "--example", "--model", "adaptiv", status=1).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weight smooth_R=1,000", "Write one number"),
        ("--imported abroad", "--example reads none"),
        ("--column deaths", "--example reads none"),
        ("--region France", "no region 'France'"),
    ],
)
def test_no_option_is_ignored_or_read_in_part(flags, message):
    assert message in run("fit", "--example", *flags.split(), status=1).stderr


def test_all_regions_keeps_names_as_text_and_inside_the_folder(tmp_path):
    table = pd.DataFrame(
        {"=1+1": flat(), "../x": flat(level=50), "none": 0, "typo": flat().astype(object)}
    )
    table.iloc[5, 3] = "oops"
    out = tmp_path / "deep" / "out"
    result = run("fit", "-", "--all-regions", "--jobs", 1, "--out", out, input=table.to_csv())
    assert "2 regions fitted, 2 failed" in result.stdout
    assert set(pd.read_csv(out / "estimates.csv")["region"]) == {"'=1+1", "../x"}
    assert "row 7" in json.loads((out / "summary.json").read_text())["failures"]["typo"]
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(files) == 6 and all(out in path.parents for path in files)


@pytest.mark.parametrize("regions", [[], ["--all-regions"]])
@pytest.mark.parametrize("kind", ["revision", "posterior", "none"])
@pytest.mark.usefixtures("blank_figures")
def test_the_table_names_its_limits(kind, regions, tmp_path):
    arguments = ("--last-days", 30, "--interval", kind, "--draws", 4, "--out", tmp_path, *regions)
    table = printed("fit", "--example", *arguments)
    assert table.columns[-1] == "interval" and set(table["interval"]) == {kind}
    assert pd.read_csv(tmp_path / "estimates.csv").equals(table)


def test_spikes_is_a_flag_of_every_command_that_fits_reported_counts():
    for command in main.commands.values():
        names = {each.name for each in command.params}
        assert ("spikes" in names) == ("serial_interval" in names and "file" in names)
    cases = flat()
    cases.iloc[len(cases) // 2] *= 40
    R = {
        how: printed("fit", "-", "--spikes", how, input=cases.to_frame("cases").to_csv())["R"]
        for how in ("auto", "keep")
    }
    near(R["keep"], ec.fit(cases, spikes="keep").table["R"], 1e-6)
    assert R["auto"].max() < 1.1 < R["keep"].max()


def test_help_names_every_serial_interval():
    (flag,) = (each for each in main.commands["fit"].params if each.name == "serial_interval")
    lists = re.findall(r": (.*?)\.", flag.help.replace(" (default)", ""))
    assert sorted(", ".join(lists).split(", ")) == sorted(NAMES)


def test_noise_forecast_and_simulate(fit, tmp_path):
    assert f"{ec.fit_noise(fit).a:.3f}" in run("noise", "--example", "--out", tmp_path).stdout
    assert (
        f"{ec.forecast(fit).weekly()['cases'][1]:,.0f}"
        in run("forecast", "--example", "--out", tmp_path).stdout
    )
    run("simulate", "--R0", 1.7, "--weekly", "usa", "--seed", 5, "--out", tmp_path)
    counts = ec.read_incidence(tmp_path / "simulation.csv")
    near(counts, ec.simulate(R0=1.7, weekly="usa", seed=5).cases, 0)
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "noise.png",
        "forecast.png",
        "simulation.png",
    }
    assert len(pd.read_csv(tmp_path / "hubverse.csv")) == 92


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from epiconvex._cli.main import main\n"
        "for name in main.commands: main([name, '--help'], standalone_mode=False)\n"
        "print({'numpy', 'scipy', 'pandas', 'cvxpy'} & set(sys.modules))"
    )
    shown = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "measles" in shown and shown.endswith("set()\n")
