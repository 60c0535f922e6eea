import arviz as az
import numpy as np
import pytest
from scipy import stats

import epiconvex as ec
from epiconvex._inference.arviz_data import held_out_elpd, largest_rhat
from epiconvex._model.laws.named import LAWS
from epiconvex._studies.noise.densities import frozen_log_density, log_density
from tests.helpers import refused


@pytest.fixture(scope="module")
def noise():
    rng = np.random.default_rng(0)
    level = np.exp(rng.uniform(np.log(100), np.log(50_000), 200))
    return ec.fit_noise(level + level**0.8 * rng.laplace(0, 0.3, 200), level)


def two_modes(fold, prior):
    return ec.NoiseLaw(
        "two_modes",
        stats.norm,
        lambda restored, a, s: {"scale": fold(s) * restored**a},
        {"a": stats.norm(0.75, 0.5), "s": prior},
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("fold", "centre"), [(np.square, 0), (np.abs, 0), (lambda s: abs(s - 10), 10)]
)
def test_separate_modes_are_found_and_flagged(noise, fold, centre, seed):
    with pytest.warns(ec.EpiconvexWarning, match="separate modes.*Give s a prior") as caught:
        data = noise.posterior(two_modes(fold, stats.norm(centre, 1)), draws=50, seed=seed)
    assert 0 < (data.posterior["s"] > centre).mean() < 1
    assert not any("Raise draws" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("error::epiconvex.EpiconvexWarning")
def test_a_prior_that_allows_one_mode_is_the_remedy(noise):
    assert largest_rhat(noise.posterior(two_modes(np.square, stats.halfnorm()))) < 1.01


def test_short_chains_in_one_mode_are_told_to_draw_more(noise):
    with pytest.warns(ec.EpiconvexWarning, match="Raise draws"):
        noise.posterior(draws=20)


@pytest.mark.parametrize("law", LAWS)
def test_built_in_laws_converge(noise, law):
    data = noise.posterior(law)
    assert data.posterior["scale"].shape == (16, 400) and largest_rhat(data) < 1.01


def test_draws_follow_a_conjugate_posterior(noise):
    law = ec.NoiseLaw(
        "conjugate",
        stats.norm,
        lambda restored, variance: {"scale": np.sqrt(variance) * restored**0.8},
        {"variance": stats.invgamma(3, scale=0.5)},
    )
    data = noise.posterior(law)
    seen = data.observed_data["residual"].values / data.constant_data["restored"].values ** 0.8
    exact = stats.invgamma(3 + seen.size / 2, scale=0.5 + (seen**2).sum() / 2)
    assert stats.kstest(data.posterior["variance"].values.ravel(), exact.cdf).statistic < 0.025


def test_a_law_with_a_hard_edge_is_sampled(noise):
    law = ec.NoiseLaw(
        "uniform",
        stats.uniform,
        lambda restored, half: {"loc": -half * restored**0.8, "scale": 2 * half * restored**0.8},
        {"half": stats.lognorm(2)},
    )
    data = noise.posterior(law)
    assert np.isfinite(data.log_likelihood["residual"]).all() and largest_rhat(data) < 1.01


@pytest.mark.parametrize(
    ("family", "shape"),
    [(stats.norm, None), (stats.laplace, None), (stats.gennorm, "beta"), (stats.t, "df")],
)
@pytest.mark.parametrize("values", [[0.4, 1, 7.5, 1e9], [-1.5, 0, 2, np.inf]])
def test_the_written_out_densities_are_scipys(family, shape, values):
    x, column = np.linspace(-3, 40, 9), np.array(values)[:, None]
    arguments = {"loc": 0.3, "scale": 2, shape: column} if shape else {"scale": column}
    with np.errstate(all="ignore"):
        ours, scipys = log_density(family, x, **arguments), family.logpdf(x, **arguments)
    np.testing.assert_allclose(ours, scipys, rtol=1e-12)


@pytest.mark.parametrize(
    "prior", [stats.norm(1, 2), stats.lognorm(0.6, scale=3), stats.t(3, 1), stats.beta(2, 3, 0, 9)]
)
@pytest.mark.parametrize("x", [[0.01, 2, 8], [-1, 0, 2]])
def test_the_priors_densities_are_scipys(prior, x):
    np.testing.assert_allclose(frozen_log_density(prior, np.array(x)), prior.logpdf(x), rtol=1e-12)


def test_the_seed_fixes_the_draws(noise):
    first, again, other = (
        noise.posterior("poisson_like", draws=150, seed=seed).posterior["scale"]
        for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)


def test_an_unusable_law_is_refused(noise):
    priors = {"scale": stats.lognorm(1)}
    with refused("gives some residual no density"):
        noise.posterior(
            ec.NoiseLaw("positive", stats.expon, lambda _, scale: {"scale": scale}, priors)
        )
    with refused("'misnamed' failed"):
        noise.posterior(ec.NoiseLaw("misnamed", stats.norm, lambda _, sd: {"scale": sd}, priors))


def test_arviz_ranks_held_out_scores_by_their_sums():
    rng = np.random.default_rng(0)
    scores = {name: rng.normal(mean, 1, 200) for name, mean in {"b": -6, "a": -5, "c": -7}.items()}
    elpds = {name: held_out_elpd(each) for name, each in scores.items()}
    assert isinstance(elpds["a"], az.ELPDData) and f"{scores['a'].sum():.2f}" in str(elpds["a"])
    table = az.compare(elpds)
    assert list(table.index) == ["a", "b", "c"]
    # ArviZ 1.x rounds the table, and its releases differ in the sign of a difference.
    behind = scores["a"] - scores["b"]
    assert abs(table.loc["b", "elpd_diff"]) == pytest.approx(behind.sum(), rel=0.05)
    assert table.loc["b", "dse"] == pytest.approx(np.sqrt(200) * behind.std(), rel=0.05)
    assert table.loc["a", "se"] == pytest.approx(np.sqrt(200) * scores["a"].std(), rel=0.05)
