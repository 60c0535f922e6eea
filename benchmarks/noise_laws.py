"""Laws as the data term: recovery, correlation, intervals and ranking (docs/benchmarks.md).

Name parts to run only those. Only `countries` needs the reference material.
"""

import cvxpy as cp
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal, special, stats

import epiconvex as ec
from benchmarks import paper2, shared
from benchmarks.scenarios import SHAPES, r_curve

INTERVAL = ec.SerialInterval(ec.SerialInterval.gamma(6, 3.5).probabilities[1:], 1)

PRESETS = ("epiinvert", "adaptive")


def ar1(rng, days, correlation):
    shocks = np.sqrt(1 - correlation**2) * rng.standard_normal(days + 50)
    return signal.lfilter([1], [1, -correlation], shocks)[50:]


def waves(seed, shape, correlation=0.0, a=0.75, days=600):
    """Counts with paper 2's noise, whose size is about 8% at 3,000 cases; the level; the scale."""
    rng = np.random.default_rng(seed)
    R = 1.005 + 0.35 * np.sin(2 * np.pi * (np.arange(days) / 160 + rng.random()))
    truth = ec.simulate(R, peak=30_000, weekly="japan", noise="none").table
    level, scale = truth["true_incidence"], 0.08 * 3000 ** (1 - a) / stats.gennorm.std(shape)
    errors = stats.gennorm.ppf(special.ndtr(ar1(rng, days, correlation)), shape, scale=scale)
    cases = (np.maximum(level + level**a * errors, 0) / truth["seasonality"]).round()
    return cases, level, scale


def planted(preset, shape, correlation, seed):
    cases, level, scale = waves(seed, shape, correlation)
    model = getattr(ec.presets, preset)().with_noise(
        "exponential_power", correlated=correlation > 0
    )
    fit = ec.fit(cases, model, interval="none", gaps="zero")
    learnt, middle = fit.learnt, np.exp(np.log(level).mean())
    return {
        "a": learnt["a"],
        "scale, relative": learnt["scale"] / scale,
        "width at the middle, relative": learnt["scale"] * middle ** (learnt["a"] - 0.75) / scale,
        "shape": learnt["shape"],
        "correlation": learnt.get("correlation", np.nan),
        "converged": fit.converged,
        "steps": len(fit.trace),
    }


def residuals(preset, shape, seed):
    cases, level, scale = waves(seed, shape)
    fit, middle = ec.fit(cases, preset, interval="none", gaps="zero"), np.exp(np.log(level).mean())
    row, usual = {}, scale * special.gamma(2 / shape) / special.gamma(1 / shape)
    for kind in ("in_sample", "held_out"):
        noise = ec.fit_noise(fit, residuals=kind)
        size = abs(noise.epsilon).mean() * middle ** (noise.a - 0.75) / usual
        row |= {f"size, {kind}": size, f"shape, {kind}": noise.shape}
    return row


def scored(model, correlation, seed, shape=None):
    """Noise of 12% at about 2,000 cases a day."""
    rng = np.random.default_rng([seed, 7])
    R = r_curve(shape or SHAPES[seed % 4], rng)
    options = {"form": "instantaneous", "serial_interval": INTERVAL}
    table = ec.simulate(R, peak=1, weekly="japan", noise="none", **options).table
    mean = 2000 * table["cases"] / table["true_incidence"].median()
    cases = (mean * np.maximum(1 + 0.12 * ar1(rng, R.size, correlation), 0)).round()
    found = ec.fit(cases, MODELS[model], serial_interval=INTERVAL, interval="posterior").table[28:]
    inside = (found["R_lower95"] <= R[28:]) & (R[28:] <= found["R_upper95"])
    return {"rmse": np.sqrt(((found["R"] - R[28:]) ** 2).mean()), "coverage": inside.mean()}


ADAPTIVE = ec.presets.adaptive("instantaneous")
PAPER = ec.presets.epiinvert("instantaneous").without("restored_cases")
MODELS = {
    "adaptive": ADAPTIVE,
    "adaptive, correlated": ADAPTIVE.with_noise("negative_binomial", correlated=True),
    "epiinvert, negative binomial": PAPER.with_noise("negative_binomial"),
    "epiinvert, total variation": PAPER.with_term("smooth_R", lambda x: 0.3 * cp.tv(x.R)),
    "epiinvert, trend filter": PAPER.with_term("smooth_R", lambda x: cp.norm1(cp.diff(x.R, 2))),
    "adaptive, total variation": ADAPTIVE.with_term("smooth_R", lambda x: 50 * cp.tv(x.R)),
}
PLANTED = {
    "poisson": {},
    "negative_binomial": {"dispersion": 40},
    "gaussian_power": {"a": 0.75, "scale": 0.5},
    "laplace_power": {"a": 0.75, "scale": 0.4},
    "student_t": {"a": 0.75, "scale": 0.35, "shape": 3},
}


def ranked(law, seed):
    R = 1 + 0.3 * np.sin(np.arange(200) / 18 + seed)
    cases = ec.simulate(
        R, weekly="japan", noise=law, noise_parameters=PLANTED[law], seed=seed
    ).cases
    row = ec.compare_noise(cases, list(PLANTED), jobs=1, progress=False).table.loc[law]
    return {
        "first": row["difference"] == 0,
        "within one se": -row["difference"] <= row["difference_se"],
    }


def countries():
    found = ec.compare_noise(paper2.countries())
    print(found)
    by_country = found.pointwise.groupby(["region", "law"])["log_score"].sum().unstack()
    moved = found.R.sub(found.R[found.table.index[0]], axis=0)
    table = {
        "log score per day": found.pointwise.groupby("law")["log_score"].mean(),
        "best in": by_country.idxmax(axis=1).value_counts(),
        "median RMS shift of R": np.sqrt((moved**2).groupby("region").mean()).median(),
    }
    shared.show("By law", pd.DataFrame(table).join(found.parameters.groupby("law").median()))
    return found


def means(function, settings, runs):
    jobs = [(each, seed) for each in settings for seed in range(runs)]
    rows = Parallel(-1)(delayed(function)(*each, seed) for each, seed in jobs)
    index = pd.MultiIndex.from_tuples([each for each, _ in jobs])
    return (
        pd.DataFrame(rows, index, dtype=float)
        .groupby(level=list(range(index.nlevels)), sort=False)
        .mean()
    )


def parameters():
    settings = [(p, *each) for p in PRESETS for each in ((1, 0), (2, 0), (1.5, 0.5))]
    shared.show("Planted (shape, correlation), with a = 0.75", means(planted, settings, 20))


def sizes():
    settings = [(preset, shape) for preset in PRESETS for shape in (1, 2)]
    shared.show("Residuals, by shape", means(residuals, settings, 20))


def intervals():
    settings = [(m, c) for k, m in enumerate(MODELS) for c in ((0, 0.5) if k < 2 else (0,))]
    shared.show("By model and correlation", means(scored, settings, 24))


def ranking():
    shared.show("The planted law's rank", means(ranked, [(law,) for law in PLANTED], 10))


if __name__ == "__main__":
    shared.run(parameters, sizes, intervals, ranking, countries)
