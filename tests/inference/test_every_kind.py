"""Whatever a researcher declares works in every kind of fit, or is refused by name."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from tests.helpers import near, refused
from tests.kinds import CASES, DELAY, KINDS, LATER, Kind


def own_data():
    return (
        ec.Model()
        .with_observation("cases", CASES, lambda x: 400 * x.R, law="negative_binomial")
        .with_prior("smooth_R", lambda x: cp.diff(x.R))
    )


EVERY = KINDS | {"estimate": Kind(own_data, ec.estimate, "R")}


def estimate_of(result):
    return getattr(result, "estimate", result)


def with_coin(model):
    """An unknown whose posterior is known whatever the rest of the model does."""
    model = model.with_unknown("p", 1, start=0.5)
    return model.with_observation("coin", [300], lambda x: x.p, law="binomial", trials=1000)


@pytest.fixture(scope="module", params=EVERY)
def kind(request):
    return EVERY[request.param]


@pytest.fixture(scope="module")
def result(kind):
    return kind.fit(with_coin(kind.preset()))


def own_term(kind, result):
    """A stiff pull moves a signal where it is told."""
    wanted = 1.02 * estimate_of(result).table(kind.signal)["estimate"].iloc[30]
    model = kind.preset().with_term(
        "mine", lambda x: 1e6 * cp.square(getattr(x, kind.signal)[30] - wanted)
    )
    found = estimate_of(kind.fit(model))
    assert found.table(kind.signal)["estimate"].iloc[30] == pytest.approx(wanted, rel=2e-3)


def own_prior(kind, result):
    """The scale of seven effects that are seen almost exactly is their root mean square."""
    effects = np.array([-3, 1, 2, -1, 4, 0.5, -2])
    model = kind.preset().with_unknown("effect", 7).with_prior("spread", lambda x: x.effect)
    found = estimate_of(
        kind.fit(
            model.with_observation("seen", effects, lambda x: x.effect, law="normal", scale=0.01)
        )
    )
    row = found.parameters.loc["spread.scale"]
    assert found.converged and row["estimate"] == pytest.approx(
        np.sqrt(np.mean(effects**2)), rel=0.05
    )
    assert 0 < row["lower95"] < row["estimate"] < row["upper95"]


def own_observation(kind, result):
    """A dated measurement of a signal narrows its limits on that date."""
    before = estimate_of(result).table(kind.signal).loc[CASES.index[40]]
    measured = pd.Series([before["estimate"]], [f"{CASES.index[40]:%Y-%m-%d}"])
    model = kind.preset().with_observation(
        "mine", measured, lambda x: getattr(x, kind.signal), law="normal", scale=before["sd"] / 10
    )
    after = estimate_of(kind.fit(model)).table(kind.signal).loc[CASES.index[40]]
    assert after["sd"] / before["sd"] == pytest.approx(0.1, rel=0.15)


def own_unknowns_limits(kind, result):
    table = estimate_of(result).table("p")
    near(table.iloc[0, :2], [0.3, np.sqrt(0.21 / 1000)], 2e-4)
    near(table.iloc[0, 2:], 0.3 + np.array([-1.96, 1.96]) * np.sqrt(0.21 / 1000), 5e-3)


def with_noise(kind, result):
    model = kind.preset().with_noise("negative_binomial")
    if kind is EVERY["estimate"]:
        with refused("with_noise.*ec.estimate has none"):
            kind.fit(model)
        return
    found = kind.fit(model).estimate
    dispersion = found.parameters.filter(like="fidelity.dispersion", axis=0)
    assert found.converged and len(dispersion) and (dispersion["sd"] > 0).all()
    if kind not in (KINDS["ratio"], KINDS["nowcast"]):  # Their counts are Poisson's.
        assert 30 < dispersion["estimate"].min() < 150


def arviz(kind, result):
    posterior = result.to_arviz().posterior
    near(posterior["p"].values[0], estimate_of(result).draws("p"), 0)
    assert any("date" in each.dims for each in posterior.data_vars.values())


def problem(kind, result):
    found = estimate_of(result)
    program = found.problem("joint")
    assert program.objective.value == pytest.approx(found.trace["energy"].iloc[-1], rel=1e-3)
    program.solve("CLARABEL")
    near(program.var_dict["p"].value, 0.3, 1e-4)
    assert result.duals.keys() == kind.preset().constraints.keys()


def solver(kind, result):
    found = estimate_of(kind.fit(with_coin(kind.preset()), solver="clarabel", max_sweeps=30))
    one, other = (each.table(kind.signal) for each in (found, estimate_of(result)))
    near((one["estimate"] - other["estimate"]) / other["sd"], 0, 0.2)


def pickling(kind, result):
    again = pickle.loads(pickle.dumps(estimate_of(result)))
    pd.testing.assert_frame_equal(again.table(kind.signal), estimate_of(result).table(kind.signal))


@pytest.mark.parametrize(
    "feature",
    [own_term, own_prior, own_observation, own_unknowns_limits, with_noise, arviz, problem,
     solver, pickling],
)  # fmt: skip
def test_feature(kind, result, feature):
    feature(kind, result)


@pytest.mark.parametrize(("suffix", "start"), [(".nc", b"\x89HDF"), (".json", b"{")])
def test_save_and_load(result, suffix, start, tmp_path):
    result.save(path := tmp_path / f"result{suffix}")
    again = ec.load(path)
    assert path.read_bytes().startswith(start) and type(again) is type(result)
    assert str(again) == str(result)
    if not isinstance(result, ec.Estimate):
        pd.testing.assert_frame_equal(again.table, result.table)
    old, new = estimate_of(result), estimate_of(again)
    for part in (
        lambda e: e.table("p"),
        lambda e: e.table(lambda v: 1 / v.p),
        lambda e: e.parameters,
    ):
        pd.testing.assert_frame_equal(part(new), part(old))
    assert "p" in again.to_arviz().posterior
    with refused("not their code"):
        again.problem()


@pytest.mark.parametrize("name", ["adaptive", "streams", "ratio", "nowcast", "regions"])
def test_holidays_have_an_effect(name, usual_fit):
    kind, plain = KINDS[name], usual_fit(name).estimate
    festive = kind.fit(kind.preset(), holidays="US").estimate
    assert festive.converged and festive.trace["energy"].iloc[-1] != plain.trace["energy"].iloc[-1]


@pytest.mark.parametrize(
    ("name", "option"),
    [("streams", "delay"), ("ratio", "delay"), ("ratio", "imported"),
     ("nowcast", "delay"), ("nowcast", "imported")],
)  # fmt: skip
def test_an_option_without_a_meaning_is_refused_by_name(name, option):
    with refused(f"no option '{option}'"):
        KINDS[name].fit(None, **{option: DELAY if option == "delay" else CASES})


def test_imports_lower_R_in_proportion():
    """With as many imports as local cases, a flat epidemic has R = 1/2."""
    flat, interval = 0 * CASES + 1000, {"serial_interval": "influenza"}
    fit = ec.fit_streams({"a": ec.Stream(flat, [1])}, imported=flat, **interval)
    near(fit.table["R"].iloc[14:-7], 0.5, 0.02)
    fits = ec.fit_jointly({"a": flat, "b": flat}, imported={"a": flat}, **interval)
    near(fits["a"].table["R"].iloc[14:], 0.5, 0.02)
    near(fits["b"].table["R"].iloc[14:], 1, 0.02)
    with refused("a column for each region"):
        ec.fit_jointly({"a": flat, "b": flat}, imported=flat)


def test_a_delay_moves_joint_regions_back():
    world = ec.simulate(
        1 + 0.3 * np.sin(np.arange(120) / 10), peak=20_000, form="instantaneous", noise="none"
    )
    delay, rng = ec.Delay.gamma(9, 3), np.random.default_rng(0)
    seen = delay.matrix(120) @ world.cases
    regions = pd.DataFrame({name: rng.poisson(seen) for name in "ab"}, world.cases.index)
    moved, late = (ec.fit_jointly(regions, **each)["a"] for each in ({"delay": delay}, {}))
    errors = [
        (fit.table["R"] - world.table["true_R"]).iloc[28:-14].abs().mean() for fit in (moved, late)
    ]
    assert errors[0] < 0.02 < 0.1 < errors[1] and moved.table["extrapolated"].sum() == 9
    assert "date of infection" in str(moved.summary())


def test_with_noise_leaves_a_level_lognormal():
    level = LATER[::2] * np.random.default_rng(0).lognormal(0, 0.3, 32)
    streams = {"a": ec.Stream(CASES, DELAY), "w": ec.Stream(level, DELAY, kind="level")}
    model = ec.presets.streams().with_noise("negative_binomial")
    learnt = ec.fit_streams(streams, model=model).estimate.parameters["estimate"]
    assert 0.2 < learnt["levels.scale"] < 0.5 and 30 < learnt["fidelity.dispersion"] < 150
    with refused("every stream is a level"):
        ec.fit_streams({"w": streams["w"]}, model=model)
