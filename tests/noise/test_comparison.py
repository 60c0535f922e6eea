import arviz as az
import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from benchmarks import noise_laws
from tests.cli.running import run
from tests.helpers import near, refused

LAWS = ["poisson", "gaussian_power", "laplace_power"]


def simulated(law, seed=0):
    R, parameters = 1 + 0.3 * np.sin(np.arange(150) / 18 + seed), noise_laws.PLANTED[law]
    return ec.simulate(R, weekly="japan", noise=law, noise_parameters=parameters, seed=seed).cases


@pytest.fixture(scope="module")
def pooled():
    regions = {f"r{seed}": simulated("laplace_power", seed) for seed in range(4)}
    return ec.compare_noise(regions | {"none": regions["r0"] * 0}, LAWS, jobs=1)


def test_the_planted_law_predicts_best_and_is_calibrated(pooled):
    table = pooled.table
    assert list(table.index) == LAWS[::-1] and table["converged"].all()
    assert table.loc["poisson", "difference"] < -4 * table.loc["poisson", "difference_se"]
    assert 0.92 < table["coverage"].iloc[0] < 0.98 and table.loc["poisson", "coverage"] < 0.7
    assert table["R_shift"].iloc[0] == 0 < table.loc["poisson", "R_shift"] < 0.1
    near(pooled.pointwise.groupby("law")["log_score"].sum()[table.index], table["log_score"], 1e-6)
    assert "none was left out" in str(pooled) and len(pooled.parameters) == 12


def test_the_scores_go_to_arviz_and_to_a_figure(pooled):
    assert list(az.compare(pooled.to_arviz()).index) == list(pooled.table.index)
    assert len(pooled.plot().axes) == 3


def test_a_saved_comparison_loads_whole(pooled, tmp_path):
    pooled.save(tmp_path / "laws.json")
    loaded = ec.NoiseComparison.load(tmp_path / "laws.json")
    for name in ("table", "pointwise", "R", "parameters"):
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(pooled, name), check_exact=True
        )
    assert loaded.failures == pooled.failures and str(loaded) == str(pooled)
    (tmp_path / "other.json").write_text("[1]")
    for name, cause in (("other.json", "is damaged"), ("absent.json", "no file")):
        with refused(cause):
            ec.NoiseComparison.load(tmp_path / name)


@pytest.mark.parametrize("model", ["epiinvert", "adaptive"])
def test_a_day_is_not_seen_by_its_own_prediction(model):
    """A day that is far off ranks so too, however much a fit could follow it."""
    cases = simulated("poisson").iloc[-70:]
    cases.iloc[40] *= 1.5
    found = ec.compare_noise(cases, LAWS[:2], model, jobs=1).pointwise.set_index(["law", "date"])
    assert found.loc[("poisson", cases.index[40]), "rank"] > 0.9999
    assert found.loc["poisson"].index.is_unique and len(found.loc["poisson"]) >= 62


def test_a_comparison_needs_distinct_laws_and_enough_days():
    with refused("two laws"):
        ec.compare_noise(simulated("poisson"), ["poisson"])
    with refused("same name"):
        ec.compare_noise(simulated("poisson"), ["poisson", "poisson"])
    with refused("can be held out"):
        ec.compare_noise(simulated("poisson").iloc[:20], LAWS, jobs=1)


def test_the_command(tmp_path):
    laws = ["--law", "poisson", "--law", "negative_binomial"]
    run("compare-noise", "--example", *laws, "--jobs", 1, "--out", tmp_path)
    assert list(pd.read_csv(tmp_path / "laws.csv")["law"]) == ["negative_binomial", "poisson"]


@pytest.mark.parametrize(("correlation", "best"), [(0.7, "negative_binomial, AR(1)"), (0, None)])
def test_correlated_laws_compete(correlation, best):
    cases = ec.simulate(1.0, days=120, peak=2000, noise="negbin", correlation=correlation).cases
    table = ec.compare_noise(cases, ["negative_binomial"], correlated=True, jobs=1).table
    behind = table.iloc[1]
    if best:
        assert table.index[0] == best and -behind["difference"] > 2 * behind["difference_se"]
    else:
        assert -behind["difference"] < 3
