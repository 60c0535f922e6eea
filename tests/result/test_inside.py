"""`Fit.problem`, `.duals` and `.degrees_of_freedom`."""

import cvxpy as cp
import numpy as np
import pytest

import epiconvex as ec
from tests.helpers import near, refused
from tests.solve import reference

CASES = ec.simulate(np.repeat([1.4, 0.8, 1.2], 20), peak=2000).cases
PLAIN = ec.presets.epiinvert(weekly=False).without("restored_cases")
L1 = ec.presets.epiinvert().with_term("fidelity", lambda x: cp.norm1(x.residual))


def fitted(model, **options):
    return ec.fit(CASES, model, interval="none", **options)


@pytest.fixture(scope="module", params=["epiinvert", "periodic", "adaptive", "l1"])
def festive_fit(example, request):
    model = L1 if request.param == "l1" else request.param
    return ec.fit(example.cases, model, holidays="FR", last_days=70, interval="none")


@pytest.mark.parametrize("block", ["R", "q", "festive"])
def test_a_block_is_at_its_minimum(festive_fit, block):
    fit = festive_fit
    problem = fit.problem(block)
    before = {each.name(): each.value.copy() for each in problem.variables()}
    assert block in before and "minimize" in str(problem)
    assert problem.objective.value == pytest.approx(fit.energy, rel=1e-6)
    assert problem.solve("CLARABEL") == pytest.approx(fit.energy, rel=1e-5)
    near(problem.var_dict[block].value / before[block], 1, 2e-3)


def test_an_unknown_block_is_refused(fit):
    near(fit.problem("R").var_dict["R"].value, fit.table["R"], 0)
    with refused("no block 'r'.*'R'"):
        fit.problem("r")


@pytest.mark.parametrize("method", ["alternate", "joint"])
@pytest.mark.parametrize(
    ("constraint", "limit"),
    [
        (lambda x, limit: limit >= x.R, 1.25),
        (lambda x, limit: cp.sum(x.R) == limit, 65),
        (lambda x, limit: cp.norm2(cp.diff(x.R)) <= limit, 0.1),
    ],
)
def test_duals_are_the_slope_of_the_energy(constraint, limit, method):
    fits = [
        fitted(PLAIN.with_constraint("mine", lambda x, k=k: constraint(x, k)), method=method)
        for k in (limit - 1e-4, limit, limit + 1e-4)
    ]
    slope = (fits[2].energy - fits[0].energy) / 2e-4
    assert fits[1].duals["mine"].sum() == pytest.approx(-slope, rel=1e-3) and abs(slope) > 0.01
    near(fits[1].duals["nonnegative_R"], np.zeros(60), 1e-6)


def test_degrees_of_freedom_are_the_trace_of_the_hat_matrix():
    counts, m = CASES.to_numpy(), reference.Energy(CASES, "case", None, None).m
    X = np.transpose([reference.restored(e, counts, counts, "case") / m for e in np.eye(60)])
    D = np.diff(np.eye(60), axis=0)
    for weight in (0.1, 5, 500):
        expected = np.trace(X @ np.linalg.solve(X.T @ X + weight * D.T @ D, X.T))
        fit = fitted(PLAIN.with_weight("smooth_R", weight))
        assert fit.degrees_of_freedom == pytest.approx(expected, rel=1e-6)


def test_degrees_of_freedom_count_the_pieces_of_total_variation():
    fit = fitted(PLAIN.with_term("smooth_R", lambda x: cp.tv(x.R), weight=0.3))
    pieces = 1 + (abs(fit.table["R"].diff()) > 1e-6).sum()
    assert 3 <= pieces < 20 and fit.degrees_of_freedom == pytest.approx(pieces, abs=0.01)


def test_degrees_of_freedom_count_the_days_that_an_l1_fit_passes_through():
    fit = fitted(PLAIN.with_term("fidelity", lambda x: cp.norm1(x.residual)))
    through = (abs(fit.signals["residual"]) < 1e-7).sum()
    assert through > 3 and fit.degrees_of_freedom == pytest.approx(through, abs=0.01)


def test_a_stored_fit_keeps_its_numbers_but_not_its_problem(tmp_path):
    fit = fitted(PLAIN.with_constraint("box", lambda x: [x.R <= 1.3, cp.sum(x.R) >= 9]))
    fit.save(tmp_path / "fit.nc")
    loaded = ec.load(tmp_path / "fit.nc")
    assert loaded.degrees_of_freedom == fit.degrees_of_freedom
    np.testing.assert_equal(loaded.duals, fit.duals)
    with refused("not their code"):
        loaded.problem("R")
