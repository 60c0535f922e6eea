"""Declared signals: their values and derivatives, and what can be built from them."""

import cvxpy as cp
import numpy as np
import pytest

import epiconvex as ec
from epiconvex._engine.expressions.energy import Energy
from epiconvex._problems.cases.fitting import fit_options
from epiconvex._problems.cases.request import prepare
from tests.helpers import FORMS, flat, near, refused, rms

BASE = ec.presets.epiinvert()
DAYS = 21


def random_signal(rng, depth):
    """A function of the context whose value is positive, of order 1, and one per day."""
    if not depth:
        leaves = [
            lambda x: x.R,
            lambda x: x.q,
            lambda x: x.restored / x.scale,
            lambda x: x.bias_corrected / x.scale,
            lambda x: x.M[:, 1],
            lambda x: x.M @ x.w / 3,
            lambda x: cp.sum(x.M, axis=1) / 3,
            lambda x: cp.vec(x.M.T @ x.M[:, :1] @ np.ones((1, 7)), order="F") / DAYS,
        ]
        return leaves[rng.integers(len(leaves))]
    a, b = random_signal(rng, depth - 1), random_signal(rng, rng.integers(depth))
    A, k, power = rng.dirichlet(np.ones(DAYS), DAYS), rng.random(4), rng.uniform(-1.5, 1.5)
    forms = [
        lambda x: a(x) + b(x) / 2,
        lambda x: cp.multiply(a(x), b(x)),
        lambda x: a(x) / b(x),
        lambda x: a(x) * x.w[0] / cp.mean(b(x)),
        lambda x: cp.log(1 + a(x)),
        lambda x: cp.exp(-a(x)),
        lambda x: cp.power(a(x), power),
        lambda x: cp.logistic(a(x) - b(x)),
        lambda x: A @ a(x),
        lambda x: cp.convolve(k, a(x))[:DAYS],
        lambda x: cp.cumsum(a(x)) / DAYS,
        lambda x: cp.hstack([a(x)[5:], b(x)[:5]])[::-1],
        lambda x: cp.multiply(k[0] + x.frozen(lambda v: v.scale / v.scale), a(x)),
        lambda x: x.renew(a(x), cp.multiply(x.scale, b(x)), "du") / x.scale,
    ]
    return forms[rng.integers(len(forms))]


@pytest.mark.parametrize("seed", range(60))
def test_jacobians_match_finite_differences(seed):
    rng = np.random.default_rng(seed)
    model = (ec.presets.periodic, ec.presets.epiinvert)[seed % 2](FORMS[seed // 2 % 2])
    model = model.with_unknown("M", (None, 3), start=1).with_unknown("w", 3, start=1)
    model = model.with_signal("inner", random_signal(rng, 2))
    outer = random_signal(rng, 3)
    model = model.with_signal("outer", lambda x: cp.multiply(outer(x), cp.sqrt(x.inner)))
    cases = ec.simulate(1.1, days=DAYS, weekly="japan", seed=seed).cases
    task = prepare(cases, model, fit_options({"festive_days": cases.index[9:10]})).task
    energy = Energy(task.program(), {})
    whole = energy.joint
    point = whole.stepped(energy.start, whole.unit * rng.uniform(-0.02, 0.02, whole.size))
    for step in 1e-6 * whole.unit * rng.standard_normal((3, whole.size)):
        ahead, behind = whole.stepped(point, step), whole.stepped(point, -step)
        for name in ("outer", "residual"):
            expected = (ahead[name] - behind[name]) / 2
            near(whole.jacobian(name, point) @ step, expected, 1e-6 * abs(expected).max() + 1e-14)


def test_signals_are_returned_printed_and_stored(example, tmp_path):
    model = BASE.with_signal("growth", lambda x: cp.diff(x.log_R))
    model = model.with_signal("log_R", lambda x: cp.log(x.R))
    fit = ec.fit(example.cases, model, holidays="FR")
    near(fit.signals["growth"], np.diff(np.log(fit.table["R"])), 1e-12)
    near(fit.signals["restored"], fit.table["restored"], 0)
    assert "cp.log(x.R)" in str(model) and "log_R" not in str(model.without("log_R", "growth"))
    fit.save(tmp_path / "fit.nc")
    loaded = ec.load(tmp_path / "fit.nc")
    np.testing.assert_equal(loaded.signals, fit.signals)
    assert str(loaded.model) == str(model)


def test_susceptible_depletion_leaves_a_constant_R():
    interval, people = ec.SerialInterval([0, 0.2, 0.5, 0.3]), 1e6
    cases = list(10 * 1.2 ** np.arange(3))
    for _ in range(70):
        cases.append(1.5 * (1 - sum(cases) / people) * (interval.probabilities[:0:-1] @ cases[-3:]))
    model = (
        ec.presets.epiinvert("instantaneous")
        .with_signal(
            "left", lambda x: 1 - (cp.cumsum(x.bias_corrected) - x.bias_corrected) / people
        )
        .with_signal("restored", lambda x: cp.multiply(x.left, x.renewal))
    )
    fit = ec.fit(cases, model, serial_interval=interval, last_date="2023-03-15")
    assert fit.converged and fit.signals["left"][-1] < 0.5
    near(fit.table["R"], 1.5, 0.01)


def test_R_and_q_may_be_signals_of_other_unknowns():
    simulation = ec.simulate(np.linspace(1.4, 0.8, 70), weekly="japan")
    model = (
        BASE.without("restored_cases")
        .with_unknown("log_R")
        .with_unknown("log_q", 7)
        .with_signal("R", lambda x: cp.exp(x.log_R))
        .with_signal("q", lambda x: cp.exp(x.log_q)[x.dates.day_of_week])
        .with_constraint("cases", lambda x: cp.sum(x.bias_corrected - x.observed) == 0)
    )
    fit = ec.fit(simulation.cases, model, interval="posterior")
    assert fit.converged and rms(fit.table["R"] - simulation.table["true_R"]) < 0.02
    near(fit.table["seasonality"], simulation.table["seasonality"], 0.03)
    assert (fit.table["R_upper95"] > fit.table["R"]).all()


@pytest.mark.parametrize("size", [(None, 2), (2, None), (3, 2)])
def test_a_matrix_of_unknowns_has_its_closed_form(example, size, tmp_path):
    def target(shape):
        return np.arange(np.prod(shape)).reshape(shape) % 5

    model = BASE.with_unknown("M", size).with_term(
        "pull", lambda x: cp.sum_squares(x.M - target(x.M.shape)) + cp.sum_squares(x.M)
    )
    fit = ec.fit(example.cases, model, last_days=40)
    shape = tuple(length or 40 for length in size)
    near(fit.unknowns["M"], target(shape) / 2, 1e-6)
    assert not fit.warnings and len(ec.replay(fit.cases, model, days=2, last_days=40, jobs=1))
    fit.save(tmp_path / "fit.nc")
    assert ec.load(tmp_path / "fit.nc").unknowns["M"].shape == shape


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("restored", lambda x: x.residual, "restored → residual → restored"),
        ("mine", lambda x: x.mine + 1, "'mine' is defined by itself"),
        ("restored", lambda x: x.renewal[1:], r"shape \(29,\), and must have \(30,\)"),
        ("mine", lambda x: cp.log(x.R - 1), "'mine' is not finite at the start"),
        ("mine", lambda x: np.log(x.R), "the signal 'mine'"),
        ("mine", lambda x: x.R >= 1, "must return one CVXPY expression"),
        ("mine", lambda x: 1j * x.R, "complex"),
        ("scale", lambda x: x.R, "cannot name a signal"),
        ("cases", lambda x: x.R, "already names a constraint"),
    ],
)
def test_bad_signals_are_refused_by_name(name, function, message):
    with refused(message):
        ec.fit(flat(30), BASE.with_signal(name, function))


def test_a_signal_without_a_slope_is_refused():
    model = BASE.with_signal("root", lambda x: cp.sqrt(x.R - 1))
    with refused("'root' is not smooth"):
        ec.fit(flat(30), model.with_term("mine", lambda x: cp.sum_squares(x.root - 1)))
