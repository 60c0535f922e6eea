"""Our limits beside those of NUTS, on the same small models. The figures are in docs/benchmarks.md.

It needs NumPyro: pip install '.[benchmarks]'.
"""

import time

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as laws
import pandas as pd
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

import epiconvex as ec
from benchmarks import shared

DAYS, RUNS, STEP = 40, 3, 0.08
INTERVAL = ec.SerialInterval.gamma(4, 2)
WEIGHTS = np.bincount(INTERVAL.lags, INTERVAL.probabilities)[1:]
numpyro.enable_x64()


def epidemic(level, seed):
    """Poisson counts, and each day's infectors. Imports keep a small epidemic alive."""
    rng, counts, infectors = np.random.default_rng(seed), [level] * WEIGHTS.size, []
    for R in 0.8 * np.exp(0.3 * np.sin(np.arange(DAYS) / 6 + seed)):
        infectors.append(WEIGHTS @ counts[::-1][: WEIGHTS.size] + 0.2 * level)
        counts.append(rng.poisson(R * infectors[-1]))
    return np.array(counts[-DAYS:], dtype=float), np.array(infectors)


def ours(kind, counts, infectors):
    """Each is a random walk, of log R or of R itself, seen through Poisson counts."""
    model = ec.Model().with_unknown("level", DAYS, start=float(kind == "R"))
    model = model.with_prior("first", lambda x: x.level[0] - (kind == "R"), scale=0.5)
    scale = ec.Scale(STEP, spread=0.75) if kind == "log R, scale learnt" else STEP
    model = model.with_prior("walk", lambda x: cp.diff(x.level), scale=scale)
    if kind == "R":
        model = model.with_constraint("positive", lambda x: x.level >= 0.001)
    model = model.with_signal("value", lambda x: x.level if kind == "R" else cp.exp(x.level))
    model = model.with_signal("mean", lambda x: cp.multiply(x.value, infectors))
    return ec.estimate(model.with_observation("y", counts, lambda x: x.mean, law="poisson"))


def theirs(kind):
    def model(counts, infectors):
        learnt = kind == "log R, scale learnt"
        step = numpyro.sample("step", laws.LogNormal(np.log(STEP), 0.75)) if learnt else STEP
        if kind == "R":
            positive = laws.ImproperUniform(laws.constraints.greater_than(0.001), (), (DAYS,))
            value = numpyro.sample("level", positive)
            shocks = jnp.append((value[0] - 1) / 0.5, jnp.diff(value) / step)
            numpyro.factor("walk", -(shocks @ shocks) / 2)
        else:
            shocks = numpyro.sample("shocks", laws.Normal().expand([DAYS]))
            value = jnp.exp(jnp.cumsum(shocks * jnp.append(0.5, jnp.full(DAYS - 1, step))))
        numpyro.deterministic("value", value)
        numpyro.sample("y", laws.Poisson(value * infectors), obs=counts)

    return MCMC(
        NUTS(model), num_warmup=700, num_samples=3000, progress_bar=False, jit_model_args=True
    )


def beside(kind, sampler, level, seed):
    counts, infectors = epidemic(level, seed)
    started = time.process_time()
    estimate = ours(kind, counts, infectors)
    table, between = estimate.table("value"), time.process_time()
    sampler.run(jax.random.key(seed), counts, infectors)
    draws = np.asarray(sampler.get_samples()["value"])
    ended, (low, high) = time.process_time(), np.quantile(draws, [0.025, 0.975], axis=0)
    tests = estimate.check().table
    errors = np.maximum(abs(table["lower95"] - low), abs(table["upper95"] - high))
    return {
        "width over NUTS's": ((table["upper95"] - table["lower95"]) / (high - low)).mean(),
        "limit off by, mean": (errors / (high - low)).mean(),
        "limit off by, most": (errors / (high - low)).max(),
        "check warns": not tests.query("test in ['approximation', 'scale']")["passed"].all(),
        "seconds": between - started,
        "seconds, NUTS": ended - between,
        "least effective size": effective_sample_size(draws[None]).min(),
    }


def limits():
    rows = {}
    ours("R", *epidemic(1000, 0))  # The first fit pays for the imports.
    for kind in ("log R", "log R, scale learnt", "R"):
        sampler = theirs(kind)
        for level in (1000, 3, 0.3):
            rows |= {(kind, level, k): beside(kind, sampler, level, k) for k in range(RUNS)}
    table = pd.DataFrame(rows).T.astype(float).rename_axis(["walk of", "cases a day", "seed"])
    shared.show("Each run; errors are shares of NUTS's width", table)
    shared.show("Their means", table.groupby(level=[0, 1], sort=False).mean())


if __name__ == "__main__":
    shared.run(limits)
