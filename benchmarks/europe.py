"""The effect of lockdown on R in 11 countries, beside Flaxman and others (Nature 584:257, 2020).

It prints the table of docs/europe.md, and draws its figure.
"""

import time

import cvxpy as cp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import epiconvex as ec
from benchmarks import shared

DATES = pd.date_range("2020-01-20", "2020-05-04")
SEEDING = 21  # For so many first days, infections just grow at a steady rate.
FATALITY = 0.01  # It sets the number of infections, and has no bearing on R.


def data():
    """The deaths by date and country; the measures, with a third axis; and the two delays."""
    table = pd.read_csv(shared.FOLDER / "data/europe_2020.csv", parse_dates=["date"])
    names = list(table.columns[4:])
    table["first_measure"] = table[names].max(axis=1)
    wide = table.pivot(index="date", columns="country").loc[DATES]
    measures = {name: wide[name].to_numpy(float) for name in [*names, "first_measure"]}
    laws = pd.read_csv(shared.FOLDER / "data/europe_2020_delays.csv")
    delays = [ec.Delay([0, *laws[name]]) for name in ("generation", "infection_to_death")]
    return wide["deaths"], measures, *delays


def only_measures(deaths, measures, generation, to_death):
    """log R = log R0 of the country + Σ effects of the measures + its own effect of the last."""
    countries, days = deaths.columns, pd.RangeIndex(len(DATES))
    in_force = np.stack(list(measures.values()))
    last = in_force.sum(axis=0) == in_force.sum(axis=0).max(axis=0)
    logs = np.log(deaths.rolling(11, 1, center=True).mean().shift(-20).ffill() + 0.01)
    guess = np.minimum(logs.to_numpy(), logs.to_numpy()[45] + 0.2 * (days.to_numpy()[:, None] - 45))

    def explained(x):
        shared_part = sum(x.effects[k] * measure for k, measure in enumerate(in_force))
        return x.log_R0[None] + shared_part + cp.multiply(x.own_effect[None], last)

    def log_R(x):
        infectors = generation.matrix(days.size)[SEEDING:] @ cp.exp(x.log_infections.T)
        return x.log_infections.T[SEEDING:] - cp.log(infectors)

    def expected(x):
        return FATALITY * to_death.matrix(days.size) @ cp.exp(x.log_infections.T)

    counted = deaths.where(deaths.cumsum() >= 10).to_numpy()
    return (
        ec.Model()
        .with_unknown("log_infections", (countries, days), start=(guess - np.log(FATALITY)).T)
        .with_unknown("log_R0", countries, start=np.log(3))
        .with_unknown("own_effect", countries)
        .with_unknown("effects", pd.Index(measures))
        .with_signal("log_R", log_R)
        .with_signal("unexplained", lambda x: x.log_R - explained(x)[SEEDING:])
        .with_prior("seeding", lambda x: cp.diff(x.log_infections.T[: SEEDING + 2], 2), scale=0.003)
        .with_prior("seeds", lambda x: x.log_infections[:, SEEDING], scale=10)
        .with_prior("renewal", lambda x: x.unexplained, scale=0.003)
        .with_prior("usual_R0", lambda x: x.log_R0 - np.log(3.28), scale=ec.Scale(0.15))
        .with_prior("small_own", lambda x: x.own_effect, scale=ec.Scale(0.15))
        .with_prior("any_effect", lambda x: x.effects, scale=1)
        .with_observation("deaths", counted, expected, law="negative_binomial")
    )


def drifting(model):
    """What the measures leave unexplained is a random walk in each country."""

    def steps(x):
        return cp.vstack([x.unexplained[:1], cp.diff(x.unexplained)])

    return model.with_prior("renewal", steps, scale=ec.Scale(0.03))


def drifting_together(model):
    """All countries also share a random walk, whose weekly values are joined by straight lines."""
    days = np.arange(len(DATES) - SEEDING)
    joined = np.maximum(1 - abs(np.subtract.outer(days / 7, np.arange(1, days[-1] // 7 + 2))), 0)

    def steps(x):
        own = x.unexplained - (joined @ cp.cumsum(x.weekly_step))[:, None]
        return cp.vstack([own[:1], cp.diff(own)])

    model = model.with_unknown("weekly_step", joined.shape[1])
    model = model.with_prior("shared_drift", lambda x: x.weekly_step, scale=ec.Scale(0.08))
    return model.with_prior("renewal", steps, scale=ec.Scale(0.03))


def figure(estimates, falls, countries):
    drawing = Figure((10, 3.8), layout="constrained")
    curves, effects = drawing.subplots(1, 2)
    column = countries.get_loc("United_Kingdom")
    for colour, (name, estimate) in enumerate(estimates.items()):
        R = estimate.table(lambda v: np.exp(v.log_R[:, column])).set_axis(DATES[SEEDING:])
        curves.fill_between(R.index, R["lower95"], R["upper95"], alpha=0.2, linewidth=0)
        curves.plot(R["estimate"], label=name)
        own = falls.loc[name]
        errors = abs(own[["lower95", "upper95"]].to_numpy().T - own["estimate"].to_numpy())
        places = np.arange(len(own)) + 0.2 * (colour - 1)
        effects.errorbar(own["estimate"], places, xerr=errors, fmt="o", markersize=4)
    curves.axhline(1, color="0.5", linewidth=0.8)
    curves.set(title="R in the United Kingdom, with 95% limits", ylim=(0, None))
    curves.tick_params(axis="x", labelrotation=30)
    curves.legend(frameon=False)
    effects.set_yticks(range(len(own)), own.index.str.replace("_", " "))
    effects.axvline(0, color="0.5", linewidth=0.8)
    effects.set(title="Fall in R with each measure, in %", xlim=(-150, 100))
    drawing.savefig(shared.FIGURES / "europe.png", dpi=90)


def lockdown():
    deaths, measures, *delays = data()
    fixed, started = only_measures(deaths, measures, *delays), time.process_time()
    models = {
        "only measures": fixed,
        "drift": drifting(fixed),
        "shared drift": drifting_together(fixed),
    }
    estimates = {name: ec.estimate(model) for name, model in models.items()}
    print(ec.compare(estimates))
    print(f"The fits and their comparison took {time.process_time() - started:.0f} s.")
    falls = {}
    for name, estimate in estimates.items():
        print(name, estimate.warnings, estimate.parameters.round(3), sep="\n")
        each = estimate.table(lambda v: 100 - 100 * np.exp(np.append(v.effects, v.effects.sum())))
        falls[name] = each.set_axis([*measures, "all"])
    shared.show("The fall in R, in percent", pd.concat(falls), 0)
    figure(estimates, pd.concat(falls), deaths.columns)


if __name__ == "__main__":
    shared.run(lockdown)
