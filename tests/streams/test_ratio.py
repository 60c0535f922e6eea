import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import epiconvex as ec
from epiconvex._cli.main import main
from tests.helpers import daily, flat, near, refused

DAYS = np.arange(330)


def waves(days):
    return 2e4 * np.exp(1.2 * np.sin(days / 13) + 0.4 * np.sin(days / 29))


def planted(delay, seed=0):
    rng, ratio = np.random.default_rng(seed), 0.02 * np.exp(-DAYS / 400)
    deaths = np.convolve(ratio * waves(DAYS), delay.probabilities)[: DAYS.size]
    week = np.resize([1.3, 1.2, 1.1, 1.1, 1, 0.7, 0.6], DAYS.size)
    columns = {"cases": waves(DAYS) * week, "deaths": deaths * week}
    return pd.DataFrame({n: daily(rng.poisson(c)) for n, c in columns.items()})[70:], ratio[70:]


@pytest.mark.parametrize("delay", [ec.Delay.gamma(7, 3), ec.Delay.lognormal(19, 8)], ids=repr)
def test_a_planted_delay_and_ratio_are_recovered(delay):
    table, ratio = planted(delay)
    fit = ec.fit_ratio(table["cases"], table["deaths"])
    assert fit.converged and not fit.doubts
    near([fit.mean_delay, fit.delay.mean], delay.mean, 1)
    near((fit.table["ratio"] / ratio).iloc[20:-20], 1, 0.12)


def test_flat_streams_or_the_wrong_order_are_doubted():
    rng = np.random.default_rng(0)
    level = ec.fit_ratio(daily(rng.poisson(5000, 100)), daily(rng.poisson(50, 100)))
    table, _ = planted(ec.Delay.gamma(12, 5))
    assert "vague" in level.doubts[-1]
    assert "Swap" in ec.fit_ratio(table["deaths"], table["cases"]).doubts[-1]
    with refused("Check their dates"):
        ec.fit_ratio(flat(40), flat(40))


def test_the_command_writes_what_loads(tmp_path):
    planted(ec.Delay.gamma(10, 4))[0].to_csv(tmp_path / "s.csv")
    columns = ["--first", "cases", "--second", "deaths", "--out", str(tmp_path)]
    result = CliRunner().invoke(main, ["ratio", str(tmp_path / "s.csv"), *columns])
    assert result.exit_code == 0, result.output
    fit = ec.load(tmp_path / "ratio.json")
    assert str(fit) in result.output and abs(fit.mean_delay - 10) < 1


def test_epiindicators_finds_an_exact_shift():
    frame = pd.DataFrame({"f": daily(waves(DAYS)), "g": daily(0.03 * waves(DAYS - 11.5))})
    frame.iloc[100:103, 0] = frame.iloc[200:202, 1] = 0
    found = ec.compat.EpiIndicators(frame.reset_index())
    assert list(found) == ["date", "f", "g", "r", "s", "f.r", "g.s"] and found.attrs["converged"]
    near(found["s"].iloc[:-60], 11.5, 0.3)
    near(found["r"].iloc[:-60], 0.03, 5e-4)
    config = ec.compat.EpiIndicators_params(s_init=9, r_end=0.04)
    fixed = ec.compat.EpiIndicators(frame.reset_index(), config)
    near([fixed["s"].iloc[0], fixed["r"].iloc[-1]], [9, 0.04], 1e-6)


def test_epiindicators_agrees_with_the_r_package(shared):
    theirs = shared.reference("epiindicators.csv").query("iso_code == 'ITA'")
    ours = ec.compat.EpiIndicators(theirs[["date", "f", "g"]], {"ws": 100})
    near(ours["r"].median() / theirs["r"].median(), 1, 0.15)
    near(ours["s"].median(), theirs["s"].median(), 4)
