"""How often `compare` picks the generating model, and how often `check` objects to it.

Name parts to run only those. The figures are in docs/benchmarks.md.
"""

import cvxpy as cp
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import epiconvex as ec
from benchmarks import shared
from benchmarks.noise_laws import INTERVAL, PLANTED

DAYS, RUNS = 150, 20
ADAPTIVE = ec.presets.adaptive("instantaneous")


def cases(R, seed, noise="negative_binomial", **parameters):
    world = ec.simulate(
        R,
        serial_interval=INTERVAL,
        form="instantaneous",
        peak=3000,
        noise=noise,
        noise_parameters=parameters,
        seed=seed,
    )
    return world.cases


def waves(rng):
    return 1 + 0.25 * np.sin(np.arange(DAYS) / rng.uniform(9, 16) + rng.uniform(0, 6))


def verdict(series, models, truth):
    fits = {name: ec.fit(series, each, serial_interval=INTERVAL) for name, each in models.items()}
    row, tests = ec.compare(fits).table.loc[truth], fits[truth].estimate.check().table
    return {
        "first": row["difference"] == 0,
        "not rejected": -row["difference"] <= 2 * row["difference_se"],
        "its laws pass": tests.loc["fidelity", "passed"].all(),
    }


def covariate(truth, seed):
    """The covariate switches on and off every ten days or so, and moves R by a fifth."""
    rng = np.random.default_rng(seed)
    on = (rng.random(DAYS) < 0.1).cumsum() % 2 - 0.5
    with_it = (
        ADAPTIVE.with_unknown("effect", 1, start=0)
        .with_signal("stabilised_R", lambda x: cp.log(x.R) - x.effect[0] * on)
        .with_prior("small_effect", lambda x: x.effect, scale=0.5)
    )
    without = ADAPTIVE.with_signal("stabilised_R", lambda x: cp.log(x.R))
    series = cases(waves(rng) * np.exp(0.2 * on * (truth == "with")), seed, dispersion=100)
    return verdict(series, {"with": with_it, "without": without}, truth)


def shape(truth, seed):
    rng = np.random.default_rng(seed)
    steps = np.repeat(1 + np.resize([1, -1], 6) * rng.uniform(0.1, 0.3, 6), DAYS // 6)
    models = {
        "jumps": ADAPTIVE.with_prior("smooth_R", lambda x: cp.diff(x.R), law="student_t"),
        "smooth": ADAPTIVE.with_prior("smooth_R", lambda x: cp.diff(x.R, 2)),
    }
    R = steps if truth == "jumps" else waves(rng)
    return verdict(cases(R, seed, dispersion=100), models, truth)


def law(truth, seed):
    series = cases(waves(np.random.default_rng(seed)), seed, truth, **PLANTED[truth])
    return verdict(series, {each: ADAPTIVE.with_noise(each) for each in PLANTED}, truth)


def shares(function, truths, runs=RUNS):
    jobs = [(truth, seed) for truth in truths for seed in range(runs)]
    rows = Parallel(-1)(delayed(function)(*each) for each in jobs)
    table = pd.DataFrame(rows, [truth for truth, _ in jobs], dtype=float)
    shared.show(f"By the true {function.__name__}", table.groupby(level=0).mean())


def covariates():
    shares(covariate, ["with", "without"])


def shapes():
    shares(shape, ["jumps", "smooth"])


def laws():
    shares(law, PLANTED, RUNS // 4)


def seeds():
    series, widths = ec.example().cases, []
    for seed in range(12):
        last = ec.fit(series, "adaptive", holidays="FR", seed=seed).table.iloc[-1]
        widths.append(last["R_upper95"] - last["R_lower95"])
    shared.show("The last day's width under twelve seeds", pd.Series(widths).describe().to_frame())


if __name__ == "__main__":
    shared.run(covariates, shapes, laws, seeds)
