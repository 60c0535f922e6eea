"""Learns the forecast's ensemble weights and error laws, and writes them into the package.

It uses the US states, and the countries of the JHU file that the published backtest leaves out.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, stats

import epiconvex as ec
from benchmarks import shared
from epiconvex._studies.forecast import ensemble
from epiconvex._studies.forecast.library import as_library
from epiconvex._studies.forecast.members import Present, member

MIDWEEKS = np.array([4, 11, 18, 25])
RIDGE = 2.0
STATE_WEIGHT = 0.4  # the states share their waves
FIRST_LAW = {
    "level": 0.05, "level_per_roughness": 0.3, "trend": 0.02, "power": 1.0, "per_growth": 3.0,
    "df": 5.0,
}  # fmt: skip


def examples(cases, origins, weight):
    """What was known at each origin, and the four weekly totals that followed."""
    found = []
    for origin in origins:
        weeks = cases.loc[origin:].iloc[1:29].to_numpy().reshape(4, 7).sum(axis=1)
        if min(*weeks, cases.loc[:origin].iloc[-7:].sum()) >= 100:
            fit = ec.fit(cases.loc[:origin], last_days=100, interval="none")
            if fit.converged:
                found.append((Present.of(fit), weeks, weight))
    return found


def gather():
    states, countries = shared.regions(shared.NYT), shared.regions(shared.JHU)
    tested = set(shared.reference("forecast_backtest.csv")["region"])
    others = [name for name in countries.sum().nlargest(110).index if name not in tested]
    jobs = []
    sources = ((states, "2022-09-01", 17, STATE_WEIGHT), (countries[others], "2022-02-15", 13, 1))
    for table, last, step, weight in sources:
        for index, name in enumerate(table):
            first = pd.Timestamp("2020-06-20") + pd.Timedelta(days=index % step)
            origins = pd.date_range(first, last, freq=f"{step}D")
            jobs.append(delayed(examples)(table[name], origins, weight))
    return [each for found in Parallel(-1)(jobs) for each in found]


def error_law(errors, presents):
    roughness, growth, noise = np.array(
        [(p.roughness, p.growth(7), (p.excess + 1 / p.restored[-1]) / 7) for p in presents]
    ).T[..., None]

    def cost(logs):
        law = dict(zip(FIRST_LAW, np.exp(logs), strict=True))
        scale = np.sqrt(ensemble.error_scale(law, roughness, growth, MIDWEEKS) ** 2 + noise)
        return -stats.t.logpdf(errors, law["df"], scale=scale).mean()

    best = optimize.minimize(cost, np.log(list(FIRST_LAW.values()))).x
    return dict(zip(FIRST_LAW, np.exp(best).round(4).tolist(), strict=True))


def least_absolute(design, target, importance):
    """Ridge regression for the absolute error, by reweighted least squares."""
    weights = importance
    for _ in range(20):
        gram = design.T @ (design * weights[:, None]) + RIDGE * np.eye(design.shape[1])
        coefficients = np.linalg.solve(gram, design.T @ (weights * target))
        weights = importance / np.hypot(target - design @ coefficients, 0.05)
    return coefficients


def main():
    presents, totals, importance = zip(*gather(), strict=True)
    library = as_library(None)
    flat = np.array([present.restored[-1] / present.q for present in presents])

    def errors(log_ratios):
        return np.log((flat * np.exp(log_ratios)).reshape(-1, 4, 7).sum(axis=2) / totals)

    rows = [ensemble.regressors(present, library) for present in presents]
    design = np.array([np.concatenate(list(each.values())) for each in rows])
    weights = least_absolute(
        design[:, :, MIDWEEKS - 1].transpose(0, 2, 1).reshape(-1, design.shape[1]),
        -errors(np.zeros(28)).ravel(),
        np.repeat(importance, 4),
    ).round(3)
    found = {"ensemble": errors(weights @ design)} | {
        name: errors(np.array([member(name, p, library) for p in presents]))
        for name in ensemble.METHODS[1:]
    }
    learnt = {
        "weights": dict(zip(rows[0], weights.reshape(-1, 4).tolist(), strict=True)),
        "errors": {name: error_law(each, presents) for name, each in found.items()},
    }
    Path(ensemble.__file__).with_name("learnt.json").write_text(json.dumps(learnt, indent=1) + "\n")
    means = {name: abs(each).mean(axis=0) for name, each in found.items()}
    shared.show(f"Mean absolute log error by week, on these {len(presents)} origins", means)


if __name__ == "__main__":
    shared.run(main)
