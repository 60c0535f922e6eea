"""A fit that is called converged is at the minimum of the energy that was declared."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import minimize

import epiconvex as ec
from tests.helpers import FORMS, flat, near, refused
from tests.solve import reference

DAY = np.arange(112)
FIDELITIES = {
    "l1": cp.norm1,
    "pinball": lambda r: cp.sum(cp.maximum(0.7 * r, -0.3 * r)),
    "norm_inf": cp.norm_inf,
    "norm2": cp.norm2,
}
PENALTIES = {"squared": lambda R: 5 * cp.sum_squares(cp.diff(R)), "tv": cp.tv}
SPLINES = BSpline.design_matrix(DAY, np.r_[0, 0, 0, np.linspace(0, 111, 10), 111, 111, 111], 3)


@pytest.fixture(scope="module")
def germany(shared):
    return shared.regions(shared.FOUR)["DEU"].loc["2020-09-01":].iloc[:112]


def paper(form="case", **options):
    return ec.presets.epiinvert(form, **options).without("restored_cases")


def converged(cases, model, **options):
    fit = ec.fit(cases, model, interval="none", **options)
    assert fit.converged, fit.stop_reason
    return fit


def unknowns(fit):
    return np.concatenate([fit.table["R"], fit.table["seasonality"]])


def assert_minimised(cases, form, fidelity, penalty):
    model = paper(form).with_term("fidelity", lambda x: fidelity(x.residual))
    fit = converged(cases, model.with_term("smooth_R", lambda x: penalty(x.R)))
    energy = reference.Energy(cases, form, fidelity, penalty)
    assert energy(unknowns(fit)) == pytest.approx(fit.energy, rel=1e-6)
    assert energy.descend(unknowns(fit)) > 0.995 * fit.energy
    return fit


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("fidelity", FIDELITIES)
def test_independent_joint_steps_gain_nothing(germany, fidelity, penalty, form):
    fit = assert_minimised(germany, form, FIDELITIES[fidelity], PENALTIES[penalty])
    assert "joint step" in fit.stop_reason and "joint steps" in str(fit.summary())


def test_the_independent_steps_do_find_a_stall(germany):
    model = paper().with_term("fidelity", lambda x: cp.norm1(x.residual))
    stalled = ec.fit(germany, model, interval="none", method="alternate")
    energy = reference.Energy(germany, "case", cp.norm1, PENALTIES["squared"])
    assert energy.descend(unknowns(stalled)) < 0.9 * stalled.energy
    assert "alternating sweep" in stalled.stop_reason and "can stall" in stalled.warnings[0]


def test_a_power_of_the_residual(germany):
    assert_minimised(germany, "case", lambda r: cp.sum(cp.power(cp.abs(r), 1.3)), cp.tv)


def test_reweighted_laplace_law_is_minimised_at_its_own_weights(germany):
    def fidelity(x):
        weights = x.frozen(lambda v: v.scale / v.restored**0.75)
        return cp.norm1(cp.multiply(weights, x.residual)) / 20

    fit = converged(germany, paper().with_term("fidelity", fidelity))
    energy = reference.Energy(germany, "case", None, PENALTIES["squared"])
    weights = energy.m / fit.table["restored"].to_numpy() ** 0.75
    energy.fidelity = lambda r: cp.norm1(cp.multiply(weights, r)) / 20
    assert energy.descend(unknowns(fit)) > 0.995 * fit.energy


AR = np.linalg.inv(0.5 ** abs(DAY[:, None] - DAY))
RBF = np.linalg.inv(np.exp(-((DAY[:, None] - DAY) ** 2) / 200) + 1e-6 * np.eye(112)) / 100
AR, RBF = (AR + AR.T) / 2, (RBF + RBF.T) / 2
DFT = np.fft.fft(np.eye(112))[5:56] / 10
BAND = np.eye(113, 112) - 0.5 * np.eye(113, 112, -1)
SAME = {
    "quad_form": (
        lambda x: cp.quad_form(x.residual, AR),
        lambda x: cp.sum_squares(np.linalg.cholesky(AR).T @ x.residual),
    ),
    "rbf": (
        lambda x: cp.quad_form(x.R - 1, RBF),
        lambda x: cp.sum_squares(np.linalg.cholesky(RBF).T @ (x.R - 1)),
    ),
    "convolve": (
        lambda x: cp.sum_squares(cp.convolve(np.array([1, -0.5]), x.residual)),
        lambda x: cp.sum_squares(BAND @ x.residual),
    ),
    "convolve_l1": (
        lambda x: cp.norm1(cp.convolve(np.array([1, -0.5]), x.residual)),
        lambda x: cp.norm1(BAND @ x.residual),
    ),
    "dft": (
        lambda x: cp.sum_squares(DFT @ x.R),
        lambda x: cp.sum_squares(DFT.real @ x.R) + cp.sum_squares(DFT.imag @ x.R),
    ),
    "dft_l1": (
        lambda x: cp.norm1(DFT @ x.R) / 10,
        lambda x: cp.sum(cp.norm(cp.vstack([DFT.real @ x.R, DFT.imag @ x.R]), axis=0)) / 10,
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_two_spellings_of_a_term_agree(germany, name):
    one, other = (converged(germany, paper().with_term("mine", each)) for each in SAME[name])
    near(one.table["R"], other.table["R"], 1e-4)
    assert one.energy == pytest.approx(other.energy, rel=1e-6)
    assert abs(one.table["R"] - converged(germany, paper()).table["R"]).max() > 0.005


def test_a_basis_tied_by_a_constraint(germany):
    adaptive = ec.presets.adaptive()
    alone, joined = (
        converged(
            germany,
            adaptive.with_unknown("b", 12, block=block).with_constraint(
                "basis", lambda x: SPLINES @ x.b == x.R
            ),
        )
        for block in (None, "R")
    )
    model = adaptive.with_unknown("b", 12, start=1).with_signal("R", lambda x: SPLINES @ x.b)
    near(alone.table["R"], SPLINES @ alone.unknowns["b"], 1e-6)
    near(alone.table["R"], joined.table["R"], 1e-5)
    near(alone.table["R"], converged(germany, model).table["R"], 0.01)
    assert np.ptp(alone.table["R"]) > 0.5


@pytest.mark.parametrize("block", [None, "R"])
@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_an_unknown_may_have_any_size(germany, size, block):
    tied = paper().with_unknown("b", 12)
    tied = tied.with_constraint("basis", lambda x: SPLINES @ x.b / size == x.R, block=block)
    signal = paper().with_unknown("b", 12, start=1).with_signal("R", lambda x: SPLINES @ x.b)
    near(
        converged(germany, tied).unknowns["b"] / size,
        converged(germany, signal).unknowns["b"],
        1e-4,
    )


def test_divergence_matches_a_plain_problem(germany):
    model = paper(weekly=False, w_R=5e4)
    model = model.with_term("fidelity", lambda x: cp.sum(cp.kl_div(x.bias_corrected, x.restored)))
    counts, R = germany.to_numpy(), cp.Variable(112, nonneg=True)
    kernel = np.transpose([reference.restored(e, counts, counts, "case") for e in np.eye(112)])
    divergence = cp.sum(cp.kl_div(counts / 1e4, kernel / 1e4 @ R))
    cp.Problem(cp.Minimize(divergence + 5 * cp.sum_squares(cp.diff(R)))).solve("CLARABEL")
    near(converged(germany, model).table["R"], R.value, 1e-3)


def test_divergence_in_counts_all_but_interpolates(germany):
    """Beside it the penalties are tiny, so they only choose among the exact fits."""
    preset = ec.presets.epiinvert()
    divergence = preset.with_term(
        "fidelity", lambda x: cp.sum(cp.kl_div(x.bias_corrected, x.restored))
    )
    exact = preset.without("fidelity").with_constraint("exact", lambda x: x.residual == 0)
    one, other = converged(germany, divergence), converged(germany, exact)
    assert 0.95 * other.energy < one.energy <= other.energy
    near(one.table["R"], other.table["R"], 0.02)


def test_adaptive_with_total_variation(germany):
    assert converged(germany, ec.presets.adaptive().with_term("smooth_R", lambda x: cp.tv(x.R)))
    model = ec.presets.adaptive().with_term("smooth_R", lambda x: cp.tv(x.R), weight=100)
    fit = converged(germany, model)
    assert fit.problem("joint").solve("CLARABEL") > 0.9999 * fit.energy
    assert (abs(fit.table["R"].diff()) > 1e-4).sum() < 40


@pytest.mark.parametrize("form", FORMS)
def test_a_stiff_smooth_term_does_not_pass_as_converged(germany, form):
    """Sweeps all but stand still here, far from the minimum."""
    stiff = paper(form).with_term(
        "fidelity", lambda x: cp.sum_squares(x.bias_corrected - x.restored)
    )
    exact = paper(form).without("fidelity").with_constraint("exact", lambda x: x.residual == 0)
    fit = converged(germany, stiff)
    assert "had stalled" in fit.stop_reason
    assert fit.energy == pytest.approx(converged(germany, exact).energy, rel=1e-4)


def test_collinear_unknowns_in_two_blocks_do_not_pass_as_converged():
    """R is pulled to a line in the year. At the minimum, that is the least squares line of R."""
    cases, year = ec.simulate(np.linspace(1.4, 0.7, 63)).cases, 2020 + np.arange(63) / 365
    model = paper().with_unknown("level", 1).with_unknown("slope", 1)
    model = model.with_term("trend", lambda x: cp.sum_squares(x.R - x.level[0] - x.slope[0] * year))
    fit = converged(cases, model)
    near(fit.unknowns["slope"], np.polyfit(year, fit.table["R"], 1)[0], 0.01)


@pytest.mark.parametrize("fidelity", [cp.sum_squares, cp.norm1])
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_a_factor_on_the_whole_energy_changes_nothing(example, fidelity, factor):
    def scaled(k):
        model = paper(w_R=5 * k, w_q=5 * k)
        model = model.with_term("fidelity", lambda x: fidelity(x.residual), weight=k)
        return converged(example.cases, model, last_days=56).table["R"]

    near(scaled(factor), scaled(1), 1e-4)


def test_log_signal_against_a_general_optimiser():
    cases = ec.simulate(np.linspace(1.5, 0.7, 42), peak=300).cases
    energy = reference.Energy(cases, "case", None, None)

    def plain(log_R):
        residual = energy.residual(np.concatenate([np.exp(log_R), np.ones(42)]))
        return residual @ residual + 5 * np.diff(log_R) @ np.diff(log_R)

    expected = np.exp(minimize(plain, np.zeros(42), method="BFGS", tol=1e-7).x)
    model = paper(weekly=False).with_signal("log_R", lambda x: cp.log(x.R))
    model = model.with_term("smooth_R", lambda x: 5 * cp.sum_squares(cp.diff(x.log_R)))
    for method in ("auto", "alternate"):
        near(converged(cases, model, method=method).table["R"], expected, 1e-4)


def test_the_joint_minimum_of_the_preset_is_a_little_lower(example, fit):
    joint = converged(example.cases, "epiinvert", holidays="FR", method="joint")
    assert (fit.settings["method_used"], joint.settings["method_used"]) == ("alternate", "joint")
    assert 0.98 * fit.energy < joint.energy < fit.energy
    assert "all days" in converged(example.cases, "periodic", method="joint").warnings[0]
    with refused("method is 'newton'"):
        ec.fit(flat(), method="newton")


def test_joint_steps_that_are_cut_short_say_so(example):
    model = paper().with_term("fidelity", lambda x: cp.norm1(x.residual))
    with pytest.warns(ec.EpiconvexWarning, match="joint step 2 could still gain"):
        assert not ec.fit(example.cases, model, interval="none", max_sweeps=2).converged
