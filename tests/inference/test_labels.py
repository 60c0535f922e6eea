"""Values stay with their labels, or a warning says that they may not."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from tests.helpers import near, refused

pytestmark = pytest.mark.filterwarnings("error::epiconvex.EpiconvexWarning")

VALUES = pd.Series({"a": 1.0, "b": 2.0, "c": 2.1})
DATED = VALUES.set_axis(pd.date_range("2023-01-02", periods=3))
GROUPS = ec.Model().with_unknown("m", VALUES.index).with_unknown("rest", 2)
GROUPS = GROUPS.with_observation("z", [5, 6], lambda x: x.rest, law="normal", scale=1)


def seen(values, mean=lambda x: x.m, model=GROUPS, **options):
    return model.with_observation("y", values, mean, **{"law": "normal", "scale": 0.1} | options)


@pytest.mark.parametrize(
    "model",
    [
        lambda order: seen(VALUES[order]),
        lambda order: seen(DATED[order]),
        lambda order: seen(VALUES).with_prior("p", lambda x: x.m, scale=100 * VALUES[order]),
        lambda order: seen(DATED).with_prior("p", lambda x: x.m, scale=100 * DATED[order]),
    ],
)
def test_labels_in_another_order_get_a_warning(model):
    ec.estimate(model(slice(None)), draws=20)
    with pytest.warns(ec.EpiconvexWarning, match="Check the order"):
        ec.estimate(model(slice(None, None, -1)), draws=20)


def test_dates_may_come_in_any_order_for_a_daily_or_a_constant_mean():
    for size in (None, 1):
        ec.estimate(seen(DATED[::-1], model=ec.Model().with_unknown("m", size)), draws=20)


def test_a_scale_follows_values_whose_numbered_rows_were_sorted():
    table = pd.DataFrame({"y": [10.0, 0.0], "sd": [3.0, 1.0]})
    model = seen(table["y"].sort_values(), model=ec.Model().with_unknown("m", 1), scale=table["sd"])
    near(ec.estimate(model).table("m")["estimate"], 1, 1e-4)
    with refused("repeated labels"):
        seen(VALUES, scale=pd.concat([VALUES, VALUES]))


def test_shares_in_place_of_successes_get_a_warning():
    model = ec.Model().with_unknown("m", 1, start=0.5)
    with pytest.warns(ec.EpiconvexWarning, match="look like shares"):
        ec.estimate(seen([0.2, 0.3], model=model, law="binomial", trials=100, scale=None))


def test_a_quantity_takes_only_the_labels_of_what_it_is_made_of():
    model = seen(VALUES).with_signal("padded", lambda x: cp.hstack([x.rest, np.ones(1)]))
    with pytest.warns(ec.EpiconvexWarning, match="reaches the signal"):
        estimate = ec.estimate(model, draws=400)
    for quantity in ("padded", lambda v: [*v.rest, 1]):
        assert list(estimate.table(quantity).index) == [0, 1, 2]
    assert list(estimate.table(lambda v: 2 * v.m).index) == ["a", "b", "c"]
    ranked = estimate.table(lambda v: pd.Series(v.m, ["x", "y", "z"]).sort_values(ascending=False))
    assert list(ranked.index) == ["z", "y", "x"]
    near(ranked, estimate.table("m").to_numpy()[::-1], 1e-12)


def test_a_function_cannot_change_the_estimate():
    estimate = ec.estimate(seen(VALUES), draws=20)
    before = estimate.table("m")
    estimate.table(lambda v: np.subtract(v.m, 1, out=v.m))
    assert estimate.table("m").equals(before)


def test_simulated_values_keep_their_rows():
    gapped = VALUES.where(VALUES > 1)
    model = GROUPS.with_prior("p", lambda x: x.m, scale=1.5)
    estimates = {"series": seen(gapped, model=model), "array": seen(list(gapped), model=model)}
    estimates = {name: ec.estimate(model, draws=20) for name, model in estimates.items()}
    assert list(estimates["series"].simulate(0)["y"].index) == ["b", "c"]
    assert list(estimates["array"].simulate(0)["y"].index) == [1, 2]
    near(ec.compare(estimates).table["difference"], 0, 1e-9)


def test_a_loaded_estimate_has_log_normal_data_as_they_were_given(tmp_path):
    model = seen(VALUES, lambda x: cp.exp(x.m), law="lognormal")
    ec.estimate(model, draws=20).save(tmp_path / "estimate.json")
    near(ec.load(tmp_path / "estimate.json").to_arviz()["observed_data"]["y"], VALUES.values, 1e-9)
