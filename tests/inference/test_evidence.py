"""The evidence against closed forms and quadrature."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, linalg, stats

import epiconvex as ec
from tests.helpers import near, refused
from tests.kinds import KINDS

RNG, SIZE = np.random.default_rng(0), 40
Y = 0.3 * RNG.normal(size=SIZE).cumsum() + 0.5 * RNG.normal(size=SIZE)
STEPS = np.diff(np.eye(SIZE), axis=0)
WALK = (
    ec.Model()
    .with_unknown("f", SIZE)
    .with_prior("walk", lambda x: cp.diff(x.f), scale=0.3)
    .with_observation("y", Y, lambda x: x.f, law="normal", scale=0.5)
)


def marginal(covariance, mean=0.0, values=Y):
    return stats.multivariate_normal(mean + 0 * values, covariance + 0.25 * np.eye(SIZE)).logpdf(
        values
    )


def test_a_regression():
    X = RNG.normal(size=(SIZE, 3))
    model = ec.Model().with_unknown("b", 3).with_prior("wide", lambda x: x.b - 1, scale=[1, 2, 3])
    linear = model.with_observation("y", Y, lambda x: X @ x.b, law="normal", scale=0.5)
    expected = marginal(X @ np.diag([1, 4, 9]) @ X.T, X.sum(axis=1))
    near(ec.estimate(linear).log_evidence, expected, 1e-6)
    in_logs = model.with_observation(
        "y", np.exp(Y), lambda x: cp.exp(X @ x.b), law="lognormal", scale=0.5
    )
    near(ec.estimate(in_logs).log_evidence, expected - Y.sum(), 1e-5)


def test_two_priors_in_conflict_and_a_plain_term_are_one_normal_law():
    model = WALK.with_prior("start", lambda x: x.f[0] - 2, scale=1).with_term(
        "ridge", lambda x: cp.sum_squares(x.f), weight=0.1
    )
    precision = STEPS.T @ STEPS / 0.09 + 0.1 * np.eye(SIZE) + np.diag(np.eye(SIZE)[0])
    covariance = np.linalg.inv(precision)
    near(ec.estimate(model).log_evidence, marginal(covariance, 2 * covariance[0]), 1e-5)


def test_an_equality_conditions_the_prior():
    model = WALK.with_constraint("centred", lambda x: cp.sum(x.f) == 0)
    near(ec.estimate(model).log_evidence, marginal(np.linalg.pinv(STEPS.T @ STEPS / 0.09)), 1e-3)


@pytest.mark.parametrize("order", [1, 2])
def test_a_flat_prior_has_the_density_one_and_is_named(order):
    steps, wide = np.diff(np.eye(SIZE), order, axis=0), 1e6
    flat = linalg.null_space(steps)
    covariance = np.linalg.pinv(steps.T @ steps / 0.09) + wide * flat @ flat.T
    found = ec.estimate(WALK.with_prior("walk", lambda x: cp.diff(x.f, order), scale=0.3))
    with pytest.warns(ec.EpiconvexWarning, match="prior of 'f' is flat"):
        near(found.log_evidence, marginal(covariance) + order * np.log(2 * np.pi * wide) / 2, 1e-3)


def test_a_learnt_scale_is_integrated_over_its_prior():
    def model(scale):
        return WALK.with_prior("walk", lambda x: cp.hstack([x.f[:1], cp.diff(x.f)]), scale=scale)

    walk = np.minimum.outer(np.arange(SIZE), np.arange(SIZE)) + 1
    logs = np.linspace(-4, 1, 101)
    curve = np.array([marginal(np.exp(2 * each) * walk) for each in logs])
    whole = integrate.trapezoid(np.exp(curve) * stats.norm.pdf(logs, np.log(0.2), 0.75), logs)
    near(ec.estimate(model(ec.Scale(0.2))).log_evidence, np.log(whole), 0.15)
    near(ec.estimate(model(None)).log_evidence, curve.max(), 0.1)


def test_counts_against_quadrature():
    counts, logs = RNG.poisson(8, 30), np.linspace(1, 3, 2001)
    model = ec.Model().with_unknown("b", 1).with_prior("wide", lambda x: x.b, scale=2)
    found = ec.estimate(model.with_observation("y", counts, lambda x: cp.exp(x.b), law="poisson"))
    joint = stats.poisson.logpmf(counts[:, None], np.exp(logs)).sum(axis=0)
    whole = integrate.trapezoid(np.exp(joint) * stats.norm.pdf(logs, 0, 2), logs)
    near(found.log_evidence, np.log(whole), 0.01)


@pytest.mark.parametrize(("law", "family"), [("laplace", stats.laplace), ("student_t", stats.t(4))])
def test_heavy_tails_against_quadrature(law, family):
    model = WALK.with_prior("walk", lambda x: x.f, law=law, scale=1)
    grid = np.linspace(-12, 12, 4801)
    each = integrate.trapezoid(family.pdf(grid) * stats.norm.pdf(Y[:, None], grid, 0.5), grid)
    near(ec.estimate(model).log_evidence, np.log(each).sum(), 0.05)


def test_correlated_noise():
    model = WALK.with_prior("walk", lambda x: x.f, scale=0.1).with_observation(
        "y", Y, lambda x: x.f, law="normal", scale=1.0, correlated=True
    )
    logits = np.linspace(-4, 5, 91)
    covariances = [
        0.01 * np.eye(SIZE) + linalg.toeplitz((0.99 * np.tanh(each / 2)) ** np.arange(SIZE))
        for each in logits
    ]
    curve = [stats.multivariate_normal(cov=each).pdf(Y) for each in covariances]
    whole = integrate.trapezoid(curve * stats.norm.pdf(logits), logits)
    near(ec.estimate(model).log_evidence, np.log(whole), 0.5)


@pytest.mark.filterwarnings("ignore:The prior of")
@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"epiinvert"}))
def test_a_needless_unknown_with_a_proper_prior_changes_nothing(kind, usual_fit):
    preset, fit, _ = KINDS[kind]
    more = preset().with_unknown("spare", 3).with_prior("wide", lambda x: x.spare, scale=7)
    near(fit(more).estimate.log_evidence, usual_fit(kind).estimate.log_evidence, 0.5)


def test_compare_leaves_out_what_does_not_compare(usual_fit):
    proper = WALK.with_prior("start", lambda x: x.f[0], scale=1)
    rough = proper.with_term("kinks", lambda x: cp.norm1(x.f))
    models = {"flat": WALK, "proper": proper, "rough": rough}
    found = ec.compare({name: ec.estimate(each) for name, each in models.items()})
    assert list(found.table["log_evidence"].dropna().index) == ["proper"]
    assert "'f' is flat" in str(found) and "'kinks' is no sum of squares" in str(found)
    with refused("has a weight"):
        ec.estimate(proper.with_weight("y", 2)).log_evidence  # noqa: B018
    with refused("no law"):
        usual_fit("epiinvert").estimate.log_evidence  # noqa: B018
