"""Natural calls that could give a wrong answer without a word."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from tests.helpers import flat, near, refused
from tests.kinds import CASES, DELAY, KINDS, LATER


def widths(table, prefix="R_"):
    return table[f"{prefix}upper95"] - table[f"{prefix}lower95"]


def log_likelihood(x):
    return -cp.sum(780 * cp.log(x.R) + 220 * cp.log(1 - x.R))


@pytest.mark.parametrize("name", ["fidelity", "mine"])
def test_a_likelihood_as_a_plain_term_gets_a_reason_in_place_of_limits(name):
    model = ec.Model(weekly="none").with_unknown("p", 1, start=0.5)
    model = model.with_signal("R", lambda x: x.p[0] * np.ones(len(x.dates)))
    fit = ec.fit(CASES, model.with_term(name, log_likelihood), interval="posterior")
    assert fit.interval == "none" and fit.table["R_lower95"].isna().all()
    assert "posterior interval" not in str(fit.summary()) and "with_observation" in fit.warnings[-1]
    with pytest.warns(ec.EpiconvexWarning, match=f"no limits.*'{name}'"):
        assert fit.estimate.table("p")["sd"].isna().all()
    with refused("no limits"):
        fit.estimate.draws("p")
    declared = model.with_observation(
        name, np.full(63, 780), lambda x: x.R, law="binomial", trials=1000
    )
    row = ec.fit(CASES, declared).estimate.table("p").iloc[0]
    near(row[["estimate", "sd"]], [0.78, np.sqrt(0.78 * 0.22 / 63_000)], 1e-6)


def test_a_likelihood_beside_the_fidelity_gets_a_notice():
    model = ec.presets.epiinvert().with_unknown("p", 1, start=0.5)
    fit = ec.fit(
        CASES, model.with_term("coin", lambda x: -cp.sum(3 * cp.log(x.p) + cp.log(1 - x.p)))
    )
    assert "'coin' is taken for a penalty" in " ".join(fit.warnings)


def test_a_fit_without_residuals_has_no_limits():
    fit = ec.fit(flat(), interval="posterior")
    assert fit.table["R_lower95"].isna().all() and "no residuals" in " ".join(fit.warnings)


def test_an_undetermined_unknown_has_no_limits_and_its_sum_has():
    model = (
        ec.Model().with_unknown("a", 1).with_unknown("b", 1).with_signal("sum", lambda x: x.a + x.b)
    )
    found = ec.estimate(
        model.with_observation("y", [1, 2, 3], lambda x: x.sum, law="normal", scale=1)
    )
    with pytest.warns(ec.EpiconvexWarning, match="do not determine 'a'"):
        assert found.table("a")["sd"].isna().all()
    near(found.table("sum").iloc[0, :2], [2, 3**-0.5], 0.03)


@pytest.mark.parametrize("name", KINDS)
def test_what_nothing_reaches_gets_a_warning(name):
    kind = KINDS[name]
    model = (
        kind.preset()
        .with_unknown("lost", 1)
        .with_signal("idle", lambda x: 2 * getattr(x, kind.signal))
    )
    with pytest.warns(
        ec.EpiconvexWarning, match="reaches the (unknown 'lost'|signal 'idle')"
    ) as caught:
        result = kind.fit(model)
    assert len(caught) == 2 and {str(each.message) for each in caught} <= {*result.warnings}


def test_an_own_unknown_of_a_paper_preset_has_limits_on_request():
    model = ec.presets.epiinvert().with_unknown("mean", 1, block="R")
    fit = ec.fit(CASES, model.with_term("pull", lambda x: 0.1 * cp.sum_squares(x.R - x.mean[0])))
    row = fit.estimate.table("mean").iloc[0]
    assert fit.interval == "revision" and row["lower95"] < fit.table["R"].mean() < row["upper95"]


@pytest.mark.parametrize("law", [None, "poisson"])
@pytest.mark.parametrize(
    ("name", "signal"),
    [
        ("expected_reports", lambda x: 0.25 * x.restored / x.q),
        ("bias_corrected", lambda x: 4 * cp.multiply(x.q, x.festive_corrected)),
        ("bias_corrected", lambda x: 4 * cp.multiply(x.q, x.observed)),
    ],
)
def test_a_replaced_signal_changes_the_fit(name, signal, law):
    """A quarter of the cases are reported."""
    model = ec.presets.adaptive().with_signal(name, signal)
    fit = ec.fit(CASES, model.with_noise(law) if law else model)
    assert fit.converged and fit.table["restored"].sum() / CASES.sum() == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("loss", [cp.sum_squares, lambda errors: cp.sum(cp.huber(errors, 2))])
def test_an_own_fidelity_keeps_the_noise_of_the_forecast(loss, usual_fit):
    def fidelity(x):
        return loss((x.observed - x.expected) / np.sqrt(x.observed + x.observed**2 / 60))

    model = ec.presets.streams().with_term("fidelity", fidelity)
    usual, own = usual_fit("streams"), KINDS["streams"].fit(model)
    first = own.forecasts["a"].iloc[0]
    noise = 2 * 1.96 * np.sqrt(first["median"] + first["median"] ** 2 / 60)
    assert noise < first["upper95"] - first["lower95"] < 2 * noise
    near(widths(own.table).mean() / widths(usual.table).mean(), 1, 0.4)


def test_few_draws_mean_few_refits():
    model = ec.presets.streams().with_term("fidelity", lambda x: cp.norm1(x.observed - x.expected))
    fit = ec.fit_streams({"a": ec.Stream(CASES[:28], DELAY)}, model=model, draws=2)
    assert len(fit.estimate.draws("R")) == 2


def test_select_weight_runs_on_adaptive(example):
    chosen = ec.select_weight(example.cases[:84], "adaptive", weights=[1e-4, 1, 1e4], holidays="FR")
    assert (chosen.method, chosen.weight) == ("cross_validation", 1)


def test_a_weight_acts_on_top_of_a_learnt_scale(usual_fit):
    stiff = ec.fit(CASES, ec.presets.adaptive().with_weight("smooth_R", 1e4))
    assert stiff.table["R"].std() < 0.5 * usual_fit("adaptive").table["R"].std()


@pytest.mark.filterwarnings("ignore:The best weight")
def test_select_weight_does_not_choose_a_harmful_pull(example):
    model = ec.presets.epiinvert().with_term("pull", lambda x: cp.sum_squares(x.R - 1))
    chosen = ec.select_weight(example.cases, model, "pull", holidays="FR")
    assert chosen.method == "marginal_likelihood" and chosen.weight < 0.1


@pytest.mark.parametrize("term", ["fidelity", "smooth_R"])
def test_a_rule_that_changes_nothing_changes_no_limits(term):
    functions = {
        "fidelity": lambda x: cp.sum_squares(x.residual),
        "smooth_R": lambda x: (
            x.frozen(lambda v: v.learnt.get("w", 5.0)) * cp.sum_squares(cp.diff(x.R))
        ),
    }
    model = ec.presets.epiinvert().with_term(
        term, functions[term], learn=lambda v, posterior: {"w": 5}
    )
    plain, ruled = (ec.fit(CASES, each, interval="posterior") for each in ("epiinvert", model))
    near(widths(ruled.table) / widths(plain.table), 1, 0.01)


def test_learning_that_does_not_settle_is_not_converged():
    def rule(v, posterior):
        return {"w": 3 - v.learnt.get("w", 1.0)}

    with pytest.warns(ec.EpiconvexWarning, match="learning of 'w' had not settled"):
        fit = ec.fit(
            CASES,
            ec.presets.epiinvert().with_term("mine", lambda x: 0, learn=rule),
            interval="none",
            max_sweeps=20,
        )
    assert not fit.converged


def test_a_function_that_has_changed_since_the_fit_is_noticed():
    centre = [1.0]
    fit = ec.fit(
        CASES, ec.presets.epiinvert().with_term("pull", lambda x: cp.sum_squares(x.R - centre[0]))
    )
    centre[0] = 2.0
    with refused("has changed since"):
        fit.estimate.table("R")


def test_an_unknown_named_infections_is_not_taken_for_a_delay():
    model = ec.presets.adaptive().with_unknown("infections", 1)
    fit = ec.fit(CASES[:30], model.with_prior("near_0", lambda x: x.infections, scale=1))
    assert fit.estimate.simulate(0).truth.options["delay"] is None


def sizes_by_region(values):
    model = ec.presets.regions().with_unknown("size", "regions")
    return model.with_observation("sizes", values, lambda x: x.size, law="normal", scale=1)


REGIONS = pd.DataFrame({"z": CASES, "a": LATER, "m": CASES // 2})[:35]


def test_regions_keep_the_order_of_the_table():
    fits = ec.fit_jointly(REGIONS, model=sizes_by_region(np.array([10, 20, 30])), draws=20)
    assert fits.estimate.table("size")["estimate"].round(3).to_dict() == {"z": 10, "a": 20, "m": 30}
    table = ec.fit_jointly(REGIONS, draws=20).estimate.table("restored")["estimate"].unstack()
    near(table[list(REGIONS)].sum() / REGIONS.sum(), 1, 0.02)


def test_a_map_in_groups_says_what_that_means_for_own_unknowns():
    model = sizes_by_region(pd.Series({"a": 20, "m": 30, "z": 10})).with_unknown("p", 1, start=0.5)
    model = model.with_observation("coin", [3], lambda x: x.p, law="binomial", trials=10)
    model = model.with_prior("others", lambda x: x.size, scale=1e4)
    fits = ec.fit_jointly(REGIONS, model=model, group_size=2, jobs=1, draws=20)
    assert fits.estimate.table("size")["estimate"].round(3).to_dict() == {"z": 10, "a": 20, "m": 30}
    assert fits.estimate.table("p").index.names[0] == "group"
    assert "each has its own estimate of 'p'" in " ".join(fits.warnings)
    with refused("2 groups"):
        fits.problem()


def observed(values, law="normal", mean=lambda x: x.R, **options):
    return ec.fit(
        CASES, ec.presets.adaptive().with_observation("y", values, mean, law=law, **options)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: observed([1, 2]), r"shape \(63,\).*Series with dates"),
        (lambda: observed(CASES.shift(400, freq="D")), "no value on the days"),
        (lambda: observed(["a"]), "finite numbers"),
        (lambda: observed(CASES, "binomal"), "nearest are: 'binomial'"),
        (lambda: observed(CASES, "binomial"), "give trials"),
        (lambda: observed(CASES, "poisson", trials=9), "give trials"),
        (lambda: observed(CASES, "binomial", trials=9), "fewer trials than successes"),
        (lambda: observed(-CASES, "poisson"), "does not allow"),
        (lambda: observed(0 * CASES, "lognormal"), "does not allow"),
        (lambda: observed(CASES, "poisson", scale=1), "scale is for"),
        (lambda: ec.Model().with_prior("p", lambda x: x.R, scale=0), "numbers above 0"),
        (lambda: ec.Model().with_prior("p", lambda x: x.R, law="cauchy"), "must be one of"),
        (
            lambda: ec.estimate(ec.Model().with_unknown("u").with_prior("p", lambda x: x.u)),
            "its dates",
        ),
        (lambda: ec.estimate(ec.presets.adaptive(), dates=CASES.index), "ec.fit"),
    ],
)
def test_refusals(call, message):
    with refused(message):
        call()


@pytest.mark.parametrize("form", [lambda sd: sd.to_numpy(), lambda sd: sd[::-1], lambda sd: sd])
def test_each_known_sd_stays_with_its_value(form):
    """The values come latest first, and one is missing."""
    values = pd.Series([0, np.nan, 10], CASES.index[2::-1])
    sd = form(pd.Series([1.0, 1.0, 3.0], values.index))
    model = ec.Model().with_unknown("mean", 1)
    for scale in (sd, ec.Scale(1, times=sd)):
        seen = model.with_observation("y", values, lambda x: x.mean, law="normal", scale=scale)
        near(ec.estimate(seen).table("mean")["estimate"], 1, 1e-4)


def test_values_outside_the_fit_get_a_notice():
    values = pd.Series(1.0, pd.date_range(end=CASES.index[5], periods=10))
    assert "4 values of 'y' lie outside" in " ".join(observed(values, scale=1).warnings)
