"""The share of infections that is reported, from cases and a prevalence survey.

docs/observations-and-priors.md has the model. It needs only simulations.
"""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import epiconvex as ec
from benchmarks import shared
from benchmarks.scenarios import SHAPES, r_curve

POPULATION, POSITIVE_DAYS, TESTED = 5e6, 10, 4000


def simulated(seed, days=120):
    """The cases, the weekly number of positives, and the true share."""
    rng = np.random.default_rng([seed, 5])
    world = ec.simulate(
        r_curve(SHAPES[seed % len(SHAPES)], rng, days), peak=3000, form="instantaneous",
        serial_interval="nishiura", weekly="france", noise="negbin", seed=seed,
    )  # fmt: skip
    found = rng.uniform(0.15, 0.6)
    infected = world.table["true_incidence"].rolling(POSITIVE_DAYS).sum().iloc[13::7] / found
    positives = pd.Series(rng.binomial(TESTED, infected / POPULATION), infected.index)
    return world.cases, positives, found


def model(positives, days):
    recent = np.tri(days) - np.tri(days, k=-POSITIVE_DAYS)
    return (
        ec.presets.adaptive("instantaneous")
        .with_unknown("found", 1, start=0.3)
        .with_signal("prevalence", lambda x: recent @ x.restored / (x.found[0] * POPULATION))
        .with_observation(
            "survey", positives, lambda x: x.prevalence, law="binomial", trials=TESTED
        )
    )


def scored(seed):
    cases, positives, found = simulated(seed)
    fit = ec.fit(cases, model(positives, len(cases)), serial_interval="nishiura")
    row = fit.estimate.table("found").iloc[0]
    return {
        "covered": row["lower95"] <= found <= row["upper95"],
        "relative error": row["estimate"] / found - 1,
        "relative sd": row["sd"] / found,
        "converged": fit.converged,
    }


if __name__ == "__main__":
    table = pd.DataFrame(Parallel(-1)(delayed(scored)(seed) for seed in range(40)))
    shared.show("40 epidemics with a survey", table.astype(float).agg(["sum", "mean", "std"]))
