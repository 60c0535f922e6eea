"""Paper 2's noise tables beside ours, and the recovery of planted noise (docs/benchmarks.md)."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import epiconvex as ec
from benchmarks import shared

# a and b of table A2 and the shape of table A1, without festive correction (Alvarez, Morel and
# Morel, Biology 11(4):540, 2022), under the JHU file's names.
PAPER = pd.DataFrame.from_dict(
    {
        "Argentina": (0.834, -1.56, 1.0), "Austria": (0.663, -0.57, 1.27),
        "Bangladesh": (0.910, -2.57, None), "Belgium": (0.718, -0.66, 1.0),
        "Brazil": (0.891, -1.54, 1.0), "Canada": (0.724, -0.67, 1.0),
        "Chile": (0.835, -1.95, 1.03), "Colombia": (0.918, -2.26, 1.08),
        "Czechia": (0.852, -1.47, 1.0), "Denmark": (0.690, -0.63, 1.0),
        "France": (0.814, -1.17, 1.0), "Germany": (0.824, -1.51, 1.0),
        "Greece": (0.656, -0.57, 1.0), "Hungary": (0.784, -1.36, 1.0),
        "India": (0.704, -0.85, 1.0), "Indonesia": (0.841, -1.77, 1.15),
        "Ireland": (0.704, -0.55, 1.0), "Italy": (0.696, -0.87, 1.0),
        "Japan": (0.722, -1.24, 1.0), "Mexico": (0.725, -0.47, 1.0),
        "Nepal": (0.755, -1.06, 1.0), "Netherlands": (0.749, -1.13, 1.0),
        "Philippines": (0.672, -0.11, 1.0), "Poland": (0.931, -2.60, 1.0),
        "Romania": (0.692, -1.03, 1.0), "Russia": (0.721, -2.00, 1.0),
        "Serbia": (0.629, -0.65, 1.17), "Slovakia": (0.738, -0.79, 1.0),
        "South Africa": (0.728, -0.78, 1.15), "Spain": (0.681, -0.39, 1.0),
        "Switzerland": (0.614, -0.55, 1.0), "Thailand": (0.711, -0.47, 1.0),
        "Tunisia": (0.754, -0.50, 1.0), "Turkey": (0.900, -2.66, None),
        "US": (0.864, -1.73, 1.0), "Ukraine": (0.817, -1.90, 1.0),
        "United Arab Emirates": (0.751, -1.55, 1.16), "United Kingdom": (0.871, -1.94, 1.0),
    },
    "index",
    columns=["paper a", "paper b", "paper shape"],
    dtype=float,
)  # fmt: skip


def countries():
    return shared.regions(shared.JHU).loc["2020-03-24":"2021-12-09", PAPER.index]


def country_fits(jobs=None):
    return ec.fit_many(countries(), interval="none", spikes="keep", jobs=jobs)


def noise_row(source):
    noise = ec.fit_noise(source, min_shape=1)
    lag_1 = noise.autocorrelation().loc[1, "acf"]
    return {"a": noise.a, "b": noise.b, "shape": noise.shape, "acf": lag_1, "p": noise.p_value}


def brownian(seed):
    steps = np.random.default_rng(seed).normal(0, 100, 626)
    fit = ec.fit(10_000 + steps.cumsum(), last_date="2021-12-09", interval="none")
    return noise_row(fit) | {
        "sd of R": fit.table["R"].std(),
        "identified": ec.fit_noise(fit).identified,
    }


def planted(a, shape, seed):
    """Residuals simulated directly: the estimates, and whether their intervals cover."""
    rng = np.random.default_rng(seed)
    level = np.exp(rng.uniform(np.log(100), np.log(50_000), 600))
    counts = level + level**a * stats.gennorm.rvs(shape, scale=0.3, size=600, random_state=rng)
    noise = ec.fit_noise(counts, level)
    draws = noise.posterior(draws=150, seed=seed).posterior
    row = {
        "a": noise.a,
        "shape": noise.shape,
        "regression covers a": abs(noise.a - a) < 1.96 * noise.a_se,
    }
    for name, true in (("a", a), ("shape", shape), ("scale", 0.3), ("location", 0)):
        low, high = np.quantile(draws[name], [0.025, 0.975])
        row[f"posterior covers {name}"] = low < true < high
    return row


def means(function, settings, runs):
    rows = {
        setting: pd.DataFrame(
            Parallel(-1)(delayed(function)(*setting, s) for s in range(runs))
        ).mean()
        for setting in settings
    }
    return pd.DataFrame(rows).T


def real():
    fits = country_fits()
    table = PAPER.join(pd.DataFrame.from_dict({c: noise_row(f) for c, f in fits.items()}, "index"))
    shared.show("Tables A1 and A2", table.drop(columns="p"), 2)
    print(f"Median distance in a: {abs(table['a'] - table['paper a']).median():.3f}")
    print("World:", noise_row(fits))


def simulated():
    controls = pd.DataFrame([brownian(seed) for seed in range(20)], dtype=float)
    shared.show("20 Brownian controls", controls.agg(["min", "median", "max"]))
    laws = [(a, shape) for a in (0.5, 0.8) for shape in (1, 2)]
    shared.show("Planted (a, shape), 50 runs each", means(planted, laws, 50))


if __name__ == "__main__":
    shared.run(simulated, real)
