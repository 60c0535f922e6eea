import cvxpy as cp
import numpy as np
import pytest

import epiconvex as ec
from tests.helpers import daily, flat, near, refused

BASE = ec.presets.epiinvert()


def test_models_are_immutable_and_print_their_parts():
    before = str(BASE)
    model = BASE.with_term("smooth_R", lambda x: 2 * cp.norm1(cp.diff(x.R))).without("cases")
    model = model.with_constraint("plausible", lambda x: x.R <= 4).with_unknown("z", 3, block="R")
    assert str(BASE) == before
    assert list(model.terms) == list(BASE.terms)
    for piece in ("2 * cp.norm1(cp.diff(x.R))", "plausible", "x.R <= 4", "3 values, in block R"):
        assert piece in str(model)
    assert "cases" not in model.constraints


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ec.presets.epiinvert(w_R=-1), "'smooth_R' is -1 .negative"),
        (lambda: ec.presets.periodic("instant"), "form"),
        (lambda: BASE.without("smooth"), "nearest are: 'smooth_R'"),
        (lambda: BASE.with_term("cases", lambda x: 0), "already names a constraint"),
        (lambda: BASE.with_term("extra", 3), "function"),
        (lambda: BASE.with_unknown("q"), "cannot name"),
    ],
)
def test_bad_declarations(make, message):
    with refused(message):
        make()


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda x: -cp.sum_squares(x.R), "'mine' is not convex in the block 'R'"),
        (lambda x: cp.sum(cp.sqrt(x.q)), "'mine' is not convex in the block 'q'"),
        (lambda x: x.R, "'mine' must return one scalar"),
        (lambda x: cp.sum(x.r), "'mine'.*nearest are: 'R'"),
        (lambda x: np.exp(x.R).sum(), "'mine'"),
        (lambda x: cp.sum(x.R - cp.Variable()), "with_unknown"),
        (lambda x: cp.sum_squares(x.R - np.nan), "NaN"),
    ],
)
def test_bad_terms_are_refused_by_name(term, message):
    with refused(message):
        ec.fit(flat(30), BASE.with_term("mine", term))


@pytest.mark.parametrize("block", [None, "R"])
def test_own_unknown_has_its_closed_form(example, block):
    model = BASE.with_unknown("mean", 1, block=block)
    fit = ec.fit(example.cases, model.with_term("pull", lambda x: cp.sum_squares(x.R - x.mean)))
    assert fit.converged
    near(fit.unknowns["mean"], fit.table["R"].mean(), 1e-4)


def test_frozen_values_follow_the_estimate(example):
    """Reweighted squares converge to the penalty that they stand for."""

    def reweighted(x):
        weights = x.frozen(lambda v: (np.diff(v.R) ** 2 + 0.05**2) ** -0.25)
        return cp.sum_squares(cp.multiply(weights, cp.diff(x.R))) / 2

    def exact(x):
        return cp.sum(cp.norm(cp.vstack([cp.diff(x.R), np.full(len(x.dates) - 1, 0.05)]), axis=0))

    one, other = (
        ec.fit(example.cases, BASE.with_term("smooth_R", term), interval="none").table["R"]
        for term in (reweighted, exact)
    )
    near(one, other, 1e-3)


def test_first_R_can_be_pinned_to_R0():
    cases = daily(np.round(2 * np.exp(0.25 * np.arange(30))))
    fit = ec.fit(cases, BASE.with_constraint("start", lambda x: x.R[0] == x.R0))
    assert fit.table["R"].iloc[0] == pytest.approx(fit.summary()["R0"])


def test_array_as_long_as_the_series_still_gets_a_band():
    fit = ec.fit(flat(40), BASE.with_term("prior", lambda x: cp.sum_squares(x.R - np.ones(40))))
    assert fit.table["R_upper95"].iloc[-1] == pytest.approx(1.24, abs=1e-3)
    assert "shorter series" in fit.warnings[0]


@pytest.mark.parametrize(
    ("preset", "function"),
    [
        ("regions", "fit_jointly"),
        ("streams", "fit_streams"),
        ("ratio", "fit_ratio"),
        ("nowcast", "nowcast"),
    ],
)
def test_a_model_for_other_data_names_its_function(preset, function):
    with pytest.raises(ec.EpiconvexError, match=f"goes to ec.{function}"):
        ec.fit(ec.simulate(np.ones(60)).cases, getattr(ec.presets, preset)())


def test_a_model_for_one_curve_is_refused_for_streams():
    stream = ec.Stream(ec.simulate(np.ones(60)).cases, [0, 1])
    with pytest.raises(ec.EpiconvexError, match=r"Build this model on ec.presets.streams"):
        ec.fit_streams({"cases": stream}, model=ec.presets.adaptive())
