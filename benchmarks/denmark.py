"""Omicron's advantage in Denmark, beside Ito, Piantham and Nishiura (Math. Biosci. Eng. 19:9005).

It prints the table of docs/denmark.md, and draws its figure.
"""

import time
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import epiconvex as ec
from benchmarks import shared
from benchmarks.studies import gallery

LAGS, SHAPE, SCALE = np.arange(17.0), 2.03, 2.32
PUBLISHED = np.array([0.45, 0.45 * 0.78])  # These are their generation times, over Delta's.
OMICRON = pd.Index(["Omicron_BA1", "Omicron_BA2"])
QUANTITIES = {
    "R, BA.1 / Delta": lambda v: v.advantage[0],
    "R, BA.2 / BA.1": lambda v: v.advantage[1] / v.advantage[0],
    "time, BA.1 / Delta": lambda v: np.exp(v.log_time[0]),
    "time, BA.2 / BA.1": lambda v: np.exp(v.log_time[1] - v.log_time[0]),
}


def generation(log_time):
    """Delta's gamma law, with its scale times `exp(log_time)`, at the lags up to 16."""
    weights = cp.multiply(LAGS ** (SHAPE - 1), cp.exp(-LAGS / SCALE * cp.exp(-log_time)))
    return weights / cp.sum(weights)


def model(counts, times, base):
    """`times` are the generation times of BA.1 and BA.2 over Delta's, or None to learn them."""
    if times is None:
        base = base.with_unknown("log_time", OMICRON)
        base = base.with_prior("any_time", lambda x: x.log_time, scale=0.7)
        own = {name: lambda x, k=k: generation(x.log_time[k]) for k, name in enumerate(OMICRON)}
    else:
        own = {name: generation(np.log(c)).value for name, c in zip(OMICRON, times, strict=True)}
    return gallery("variants")(counts, own, base)


def figure(fit, table):
    drawing = Figure((10, 3.8), layout="constrained")
    curves, ratios = drawing.subplots(1, 2)
    shares = fit.estimate.table("shares")
    for k, name in enumerate(["Delta", "BA.1", "BA.2"]):
        own = shares.xs(k, level=1)
        curves.fill_between(own.index, own["lower95"], own["upper95"], alpha=0.3, linewidth=0)
        curves.plot(own["estimate"], label=name)
    curves.set(title="Fitted shares of Denmark's cases", ylabel="share")
    curves.tick_params(axis="x", labelrotation=30)
    curves.legend(frameon=False)
    rows = table.xs("R, BA.1 / Delta", level="quantity")
    errors = abs(rows[["lower95", "upper95"]].to_numpy().T - rows["estimate"].to_numpy())
    ratios.axvspan(1.88, 2.19, color="0.85", label="published")
    ratios.errorbar(rows["estimate"], list(map(", ".join, rows.index)), xerr=errors, fmt="o")
    ratios.set(title="R of BA.1 over Delta's, with 95% limits")
    ratios.invert_yaxis()
    ratios.legend(frameon=False)
    drawing.savefig(shared.FIGURES / "denmark.png", dpi=90)


def advantages():
    counts = pd.read_csv(shared.FOLDER / "data/variants_denmark.csv", index_col=0, parse_dates=True)
    cases = shared.regions(shared.JHU)["Denmark"].loc[counts.index[0] : counts.index[-1]]
    delta, rows = generation(0.0).value, {}
    for label, times in {
        "equal times": [1, 1],
        "their times": PUBLISHED,
        "times learnt": None,
    }.items():
        started = time.process_time()
        alone = ec.estimate(model(counts, times, ec.Model()), serial_interval=delta)
        together = model(counts, times, ec.presets.adaptive("instantaneous"))
        fit = ec.fit(cases, together, serial_interval=delta, holidays="DK")
        for data, estimate in {"shares": alone, "with cases": fit.estimate}.items():
            for name, quantity in list(QUANTITIES.items())[: 2 if times is not None else 4]:
                rows[label, data, name] = estimate.table(quantity).iloc[0]
            print(label, data, estimate.converged, estimate.warnings, sep=": ")
            print(estimate.parameters.filter(regex="competition|sequences", axis=0).round(3))
        print(f"Both took {time.process_time() - started:.1f} s.")
    table = pd.DataFrame(rows).T.rename_axis(["generation", "data", "quantity"])
    shared.show("Ratios", table, 2)
    figure(fit, table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ec.EpiconvexWarning)  # Each fit's warnings are printed.
    shared.run(advantages)
