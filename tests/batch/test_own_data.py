"""Studies on data that were simulated from the user's own model."""

import numpy as np
import pandas as pd

import epiconvex as ec
from tests.helpers import near, refused
from tests.kinds import CASES, KINDS

DOSE = np.linspace(0, 2, 30)


def regression(values, scale):
    model = ec.Model().with_unknown("beta", pd.Index(["intercept", "slope"]))
    return model.with_observation(
        "y", values, lambda x: x.beta[0] + x.beta[1] * DOSE, law="normal", scale=scale
    )


def test_a_regression_has_its_textbook_errors():
    fitted = ec.estimate(regression(0.5 + 2 * DOSE, 0.3))
    models = {"right": regression(DOSE, 0.3), "too sure": regression(DOSE, 0.05)}
    study = ec.study(models, [fitted.simulate(seed) for seed in range(40)], jobs=1)
    slope = study.recovery().xs("beta[slope]", level="unknown")
    near(slope["truth"], 2, 1e-6)
    near(slope["rmse"], 0.3 / np.sqrt(30 * DOSE.var()), 0.02)
    assert slope.loc["right", "coverage"] > 0.85 and slope.loc["too sure", "coverage"] < 0.5
    assert study.summary().loc["right", "coverage"] > 0.85 and study.plot().axes


def test_a_curve_with_holidays_weekly_totals_and_a_covariate():
    cases = CASES.astype(float)
    cases.iloc[7:14] = [*[np.nan] * 6, cases.iloc[7:14].sum()]
    on = pd.Series(np.arange(len(CASES)) % 20 < 10, CASES.index, name="on")
    model = ec.presets.adaptive().with_covariates(on)
    fit = ec.fit(cases, model, festive_days=["2021-02-10"])
    data = fit.estimate.simulate(seed=1)
    again = ec.fit(data.truth.cases, model, **data.truth.options).estimate
    near(again.check().pointwise["observed"], data["fidelity"], 1e-6)
    study = ec.study({"mine": model, "paper": "epiinvert", "cori": ec.cori}, data, jobs=1)
    assert not study.failures and study.summary()["rmse"].idxmax() == "cori"
    assert list(study.recovery().index) == [("mine", "effects[on]")]


def test_other_data_are_refused():
    data = ec.estimate(regression(DOSE, 0.3)).simulate(0)
    more = regression(DOSE, 0.3).with_observation("z", [1.0], lambda x: x.beta[0], law="poisson")
    with refused("'z' was not simulated"):
        ec.study({"more": more}, data, jobs=1)
    with refused("from ec.fit or ec.estimate"):
        streams = KINDS["streams"]
        ec.study("adaptive", streams.fit(streams.preset()).estimate.simulate(0), jobs=1)
