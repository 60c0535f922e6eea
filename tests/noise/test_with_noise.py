"""A law as the data term."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import epiconvex as ec
from benchmarks import noise_laws
from tests.cli.running import run
from tests.helpers import PRESETS, daily, near, refused, rms

LAWS = [*noise_laws.PLANTED, "exponential_power"]
DAY = np.arange(120)
DESIGN = np.column_stack([np.ones(120), np.sin(DAY / 9), DAY / 120])
LOGISTIC = ec.NoiseLaw(
    "logistic",
    stats.logistic,
    lambda restored, width: {"scale": width * restored**0.75},
    {"width": stats.lognorm(3)},
)


def regression(law):
    """log R is linear in covariates, and the infectors are fixed: a generalised linear model."""
    model = ec.Model("instantaneous", weekly="none").with_unknown("beta", 3)
    model = model.with_signal("R", lambda x: cp.exp(DESIGN @ x.beta))
    return model.with_signal("renewal", lambda x: 40 * x.R).with_noise(law)


@pytest.mark.parametrize("law", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("pooled", [False, True])
def test_counts_match_a_generalised_linear_model(law, pooled):
    rng = np.random.default_rng(1)
    counts = rng.poisson(rng.gamma(8, 40 * np.exp(DESIGN @ [0.2, 0.4, -0.3]) / 8))
    cases = daily(counts)
    kept = ~np.isin(DAY, [30, 31, 77] if pooled else [])
    fit = ec.fit(cases.where(kept), regression(law), gaps="missing", draws=20_000)
    alpha = 1 / fit.learnt.get("dispersion", np.inf)
    family = sm.families.NegativeBinomial(alpha=alpha) if alpha else sm.families.Poisson()
    glm = sm.GLM(counts[kept], DESIGN[kept], family, offset=np.full(kept.sum(), np.log(40))).fit()
    assert fit.converged
    near(fit.unknowns["beta"], glm.params, 1e-5)
    assert fit.trace["fidelity"].iloc[-1] / fit.learnt["temperature"] == pytest.approx(-2 * glm.llf)
    errors = fit.table["R"] * np.sqrt(np.einsum("ti,ij,tj->t", DESIGN, glm.cov_params(), DESIGN))
    np.testing.assert_allclose(fit.draws["R"].std(axis=0), errors, rtol=0.03)
    if alpha:
        best = sm.NegativeBinomial(counts[kept], DESIGN[kept]).fit(disp=0).params[-1]
        assert alpha == pytest.approx(best, rel=0.06)


def test_a_total_counts_as_one_poisson_report():
    counts = np.random.default_rng(2).poisson(40 * np.exp(DESIGN @ [0.2, 0.4, -0.3]))
    totals = daily(counts).resample("W").sum().iloc[:-1]
    model = ec.Model(weekly="none").with_unknown("level", 1, start=1)
    model = model.with_signal("R", lambda x: x.level[0] * np.ones(x.scale.size))
    model = model.with_signal("renewal", lambda x: 40 * x.R).with_noise("poisson")
    fit = ec.fit(totals, model, draws=20_000)
    near(40 * fit.unknowns["level"], totals.mean() / 7, 1e-6)
    assert 40 * fit.draws["R"][:, 0].std() == pytest.approx(np.sqrt(totals.sum()) / 119, rel=0.03)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("law", [*LAWS, LOGISTIC], ids=lambda law: getattr(law, "name", law))
def test_any_preset_takes_any_law_without_new_weights(example, preset, law):
    cases = example.cases.copy()
    cases.iloc[40:43] = [0, 0, cases.iloc[40:43].sum()]
    cases.iloc[70] = np.nan
    fit = ec.fit(cases, getattr(ec.presets, preset)().with_noise(law), holidays="FR")
    assert fit.converged and fit.settings["posterior_method"] == "Gaussian approximation"
    assert rms(fit.table["R"] - example.table["true_R"]) < (0.06 if law == "poisson" else 0.04)
    near(fit.table["bias_corrected"].iloc[38:45] / fit.table["restored"].iloc[38:45], 1, 0.25)


@pytest.mark.parametrize(("shape", "correlation"), [(1, 0), (1.5, 0.5)])
def test_a_planted_law_is_learnt(shape, correlation):
    runs = pd.DataFrame([noise_laws.planted("adaptive", shape, correlation, k) for k in range(3)])
    found = runs.mean()
    assert runs["converged"].all() and found["a"] == pytest.approx(0.75, abs=0.04)
    assert found["width at the middle, relative"] == pytest.approx(1, abs=0.12)
    assert found["shape"] == pytest.approx(shape, abs=0.2)
    assert not correlation or found["correlation"] == pytest.approx(correlation, abs=0.1)


def test_a_learnt_correlation_restores_the_coverage():
    plain, learnt = (
        pd.DataFrame([noise_laws.scored(model, 0.5, seed) for seed in range(8)]).mean()
        for model in ("adaptive", "adaptive, correlated")
    )
    assert all(each["rmse"] < 0.05 and each["coverage"] > 0.92 for each in (plain, learnt))


def test_a_fitted_noise_model_is_held_fixed(fit, example):
    noise = ec.fit_noise(fit, residuals="held_out")
    again = ec.fit(example.cases, ec.presets.epiinvert().with_noise(noise), holidays="FR")
    assert again.converged and not {"a", "scale", "shape"} & again.learnt.keys()
    alone = again.table[~again.table["festive"].rolling(3, min_periods=1).max().astype(bool)]
    width = noise.scale * alone["restored"] ** noise.a
    errors = (alone["bias_corrected"] - alone["restored"]) / width - noise.location / noise.scale
    assert abs(errors).mean() == pytest.approx(stats.gennorm(noise.shape).expect(abs), rel=0.3)


@pytest.mark.parametrize("preset", ["epiinvert", "adaptive"])
def test_held_out_residuals_have_the_size_of_the_noise(preset):
    found = pd.DataFrame([noise_laws.residuals(preset, 1, seed) for seed in range(3)]).mean()
    assert found["size, held_out"] == pytest.approx(1, abs=0.06)
    assert found["size, in_sample"] < found["size, held_out"]


def test_bad_laws():
    with refused("nearest are: 'poisson'"):
        ec.presets.epiinvert().with_noise("poison")
    bounded = ec.NoiseLaw("box", stats.uniform, lambda restored: {"scale": 1}, {})
    with refused("'box' gives some residual no density"):
        ec.fit(ec.example().cases, ec.presets.epiinvert().with_noise(bounded))
    with refused("need a Fit"):
        ec.fit_noise(np.arange(1, 50), np.arange(2, 51), residuals="held_out")


def test_the_command_line_and_a_stored_fit(tmp_path):
    flags = ["--noise", "student_t", "--correlated", "--out", tmp_path, "--save"]
    assert "Noise, as learnt: a " in run("fit", "--example", *flags).stdout
    assert "student_t, AR(1)" in str(ec.load(tmp_path / "fit.nc").model)
    assert "needs a law" in run("fit", "--example", "--correlated", status=1).stderr


@pytest.mark.parametrize("law", [*LAWS, LOGISTIC], ids=lambda law: getattr(law, "name", law))
def test_simulated_noise_has_its_law_and_its_correlation(law):
    options = {"R": 1.0, "days": 6000, "peak": 1000, "noise": law}
    options["noise_parameters"] = {"width": 0.2} if law is LOGISTIC else None
    white, correlated = (ec.simulate(correlation=c, **options).cases - 1000 for c in (0, 0.5))
    assert white.autocorr() == pytest.approx(0, abs=0.04)
    assert correlated.autocorr() == pytest.approx(0.5, abs=0.05)
    assert stats.ks_2samp(white, correlated[::4]).pvalue > 1e-3
    sds = {
        "poisson": 1000**0.5,
        "negative_binomial": 11_000**0.5,
        "gaussian_power": 0.4 * 1000**0.75,
    }
    assert white.std() == pytest.approx(sds.get(law, white.std()), rel=0.04)


def test_bad_simulated_noise():
    with refused("no parameter 'shape'"):
        ec.simulate(noise="laplace_power", noise_parameters={"shape": 1})
    with refused("between -1 and 1"):
        ec.simulate(correlation=1)
