"""Whether the studies in models/ recover their parameters, on simulated epidemics.

Every series has a weekday effect and negative binomial noise.
The figures are in docs/benchmarks.md.
"""

import runpy
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal, stats

import epiconvex as ec
from benchmarks import shared

RUNS, LEAD = 40, 40
DAY, DATES = np.arange(150), pd.date_range("2023-01-02", periods=150)
INTERVAL = ec.SerialInterval.gamma(5, 2.5)
DELAY = ec.Delay.gamma(10, 4)
WEEKDAYS = np.array([1.25, 1.15, 1.1, 1.05, 1.0, 0.8, 0.65])[DATES.day_of_week]
ADAPTIVE = ec.presets.adaptive("instantaneous")


def gallery(name, function=None):
    return runpy.run_path(str(Path(__file__).parents[1] / "models" / f"{name}.py"))[
        function or name
    ]


def weights(interval):
    """Those of the lags from LEAD down to 1."""
    return np.bincount(interval.lags, interval.probabilities, LEAD + 1)[LEAD:0:-1]


def renewed(step, first):
    """Incidence by day, the LEAD days before included. `step` gets a day and the days before it."""
    incidence = [np.asarray(first, dtype=float)] * LEAD
    for day in DAY:
        incidence.append(step(day, np.array(incidence[-LEAD:])))
    return np.array(incidence)


def epidemic(R, peak=3000):
    curve = renewed(lambda day, past: R[day] * weights(INTERVAL) @ past, 1.0)
    return curve * peak / curve.max()


def waves(rng):
    return np.exp(0.2 * np.sin(DAY / rng.uniform(10, 18) + rng.uniform(0, 6)))


def autoregression(rng, sd=0.05):
    """Its correlation is from 0.7 to 0.95, at random."""
    kept = rng.uniform(0.7, 0.95)
    shocks = sd * np.sqrt(1 - kept**2) * rng.normal(size=DAY.size + 100)
    return signal.lfilter([1], [1, -kept], shocks)[100:]


def reported(rng, incidence, dispersion=60):
    means = (incidence[-DAY.size :].T * WEEKDAYS).T
    counts = rng.poisson(rng.gamma(dispersion, means / dispersion))
    return pd.Series(counts, DATES) if counts.ndim == 1 else pd.DataFrame(counts, DATES)


def covariate(rng, values, effect, unexplained):
    log_R = effect * (values - values.mean()) + unexplained
    model = ADAPTIVE.with_covariates(pd.Series(values, DATES, name="x"))
    return reported(rng, epidemic(np.exp(log_R))), model, "effects", effect


def closures(rng):
    return ((DAY + rng.integers(50)) // rng.integers(20, 35) % 2).astype(float)


def season(rng):
    return np.sin(DAY / rng.uniform(8, 30) + rng.uniform(0, 6))


def step(rng):
    return covariate(rng, closures(rng), -0.5, 0)


def step_in_noise(rng):
    return covariate(rng, closures(rng), -0.5, autoregression(rng))


def smooth_in_noise(rng):
    return covariate(rng, season(rng), 0.2, autoregression(rng))


def idle_step(rng):
    return covariate(rng, closures(rng), 0.0, autoregression(rng))


def idle_smooth(rng):
    return covariate(rng, season(rng), 0.0, autoregression(rng))


def idle_beside_waves(rng):
    return covariate(rng, season(rng), 0.0, autoregression(rng) + np.log(waves(rng)))


def behind_delay(rng, effect):
    """One measure that stays, beside a long fall of R by itself. A delay blurs them both."""
    in_force = (rng.integers(20, 100) < DAY).astype(float)
    log_R = 0.7 * np.exp(-DAY / 25) - 0.15 + autoregression(rng) + effect * (in_force - 0.5)
    curve = epidemic(np.exp(log_R))
    cases = reported(rng, DELAY.matrix(curve.size) @ curve)
    return cases, ADAPTIVE.with_covariates(pd.Series(in_force, DATES, name="x")), "effects", effect


def step_behind_delay(rng):
    return behind_delay(rng, -0.5)


def idle_behind_delay(rng):
    return behind_delay(rng, 0.0)


def variants(rng, own=INTERVAL):
    R, kernels = 0.88 * waves(rng) ** 0.5, np.array([weights(INTERVAL), weights(own)])
    R *= np.where(DAY > 90, 0.8, 1)  # Measures answer the new variant.
    curves = renewed(lambda t, past: R[t] * np.array([1, 1.4]) * np.diag(kernels @ past), [1, 3e-3])
    curves *= 5000 / curves.sum(axis=1).max()
    share, tested = curves[LEAD:, 1] / curves[LEAD:].sum(axis=1), rng.poisson(80 * WEEKDAYS)
    new = rng.binomial(tested, rng.beta(100 * share, 100 * (1 - share)))
    counts = pd.DataFrame({"old": tested - new, "new": new}, DATES)
    model = gallery("variants")(counts, None if own is INTERVAL else {"new": own})
    return reported(rng, curves.sum(axis=1)), model, "advantage", 1.4


def faster_variant(rng):
    # The simulation has no infections on the same day, so neither has this interval.
    return variants(rng, ec.SerialInterval(weights(ec.SerialInterval.gamma(3.5, 1.75))[::-1], 1))


def age_groups(rng):
    names, truth = ["young", "adult", "old"], np.array([1, 1.6, 2.2])
    contacts = np.array([[8, 5, 0.5], [2, 9, 1], [0.6, 3, 2]])
    matrix = contacts * truth / abs(np.linalg.eigvals(contacts * truth)).max()
    R = waves(rng)
    curves = renewed(lambda t, past: R[t] * weights(INTERVAL) @ past @ matrix, rng.uniform(1, 3, 3))
    cases = reported(rng, curves * 2000 / curves.max()).set_axis(names, axis=1)
    table = pd.DataFrame(contacts, names, names).iloc[::-1]
    return cases.sum(axis=1), gallery("age_groups")(cases, table), "susceptibility", truth[1:]


def depleted(rng):
    susceptible, drift = [1.0], autoregression(rng, 0.02)

    def infections(day, past):
        new = 1.5 * np.exp(drift[day]) * susceptible[-1] * weights(INTERVAL) @ past
        susceptible.append(susceptible[-1] - new / 1e6)
        return new

    return reported(rng, 0.25 * renewed(infections, 40.0)), gallery("depletion")(1e6)


def basic_R(rng):
    return *depleted(rng), "basic_R", 1.5


def share_found(rng):
    return *depleted(rng), "found", 0.25


def changing_interval(rng):
    means, R = np.interp(DAY, [40, 100], [7, 4]), waves(rng)
    laws = [ec.SerialInterval.gamma(mean, mean / 2) for mean in means]
    curve = renewed(lambda t, past: R[t] * weights(laws[t]) @ past, 1.0)
    lags = []
    for day in DAY.repeat(3):
        chances = weights(laws[day]) * curve[day : day + LEAD]
        lags.append(LEAD - rng.choice(LEAD, p=chances / chances.sum()))
    model = gallery("changing_interval")(pd.Series(lags, DATES.repeat(3)))
    cases = reported(rng, curve * 3000 / curve.max())
    return cases, model, lambda v: v.mean_interval[120] - v.mean_interval[20], -3.0


def tests(rng):
    logs = 0.4 * season(rng) + 0.4 * (rng.integers(40, 110) < DAY) + autoregression(rng, 0.15)
    cases = reported(rng, epidemic(waves(rng))[LEAD:] * np.exp(0.6 * logs))
    volume = pd.Series(1e4 * np.exp(logs) * WEEKDAYS, DATES)
    return cases, gallery("positivity", "with_tests")(volume), "effects", 0.6


def survey(rng):
    curve = epidemic(waves(rng))
    prevalence = pd.Series(curve).rolling(10).sum().to_numpy()[LEAD:][6::7] / (0.3 * 5e6)
    chance = rng.beta(2e4 * prevalence, 2e4 * (1 - prevalence))
    positives = pd.Series(rng.binomial(4000, chance), DATES[6::7])
    model = gallery("positivity", "with_survey")(positives, 4000, 5e6)
    return reported(rng, curve), model, "found", 0.3


def unknown_delay(rng, R=None):
    curve = epidemic(waves(rng) if R is None else R)
    law = stats.gamma.pdf(np.arange(LEAD), 5, scale=13 / 5)
    later = reported(rng, 0.05 * np.convolve(curve, law / law.sum())[: curve.size])
    return reported(rng, curve), gallery("unknown_delay")(later), "mean_delay", 13.0


def steady_growth(rng):
    return unknown_delay(rng, np.full(DAY.size, 1.05))


def recovered(scenario, seed):
    cases, model, quantity, truth = scenario(np.random.default_rng(seed))
    started = time.process_time()
    with warnings.catch_warnings(action="ignore", category=ec.EpiconvexWarning):
        delay = DELAY if scenario in (step_behind_delay, idle_behind_delay) else None
        fit = ec.fit(cases, model, serial_interval=INTERVAL, delay=delay)
    seconds = time.process_time() - started
    table = fit.estimate.table(quantity).assign(truth=truth, seconds=seconds)
    told = not any("'usual_mean'" in text for text in fit.warnings)
    return table.assign(converged=fit.converged, told=told, scenario=scenario.__name__)


def scores(*scenarios, runs=RUNS, first_seed=0):
    seeds = range(first_seed, first_seed + runs)
    rows = pd.concat(Parallel(-1)(delayed(recovered)(s, k) for s in scenarios for k in seeds))
    rows["error"] = rows["estimate"] - rows["truth"]
    rows["covered"] = rows["truth"].between(rows["lower95"], rows["upper95"])
    table = rows.groupby(["scenario", "truth"], sort=False).agg(
        bias=("error", "mean"),
        spread=("error", "std"),
        sd=("sd", "mean"),
        coverage=("covered", "mean"),
        converged=("converged", "mean"),
        told=("told", "mean"),
        seconds=("seconds", "median"),
        slowest=("seconds", "max"),
    )
    shared.show(f"{runs} epidemics each", table)


def covariates():
    scores(step, step_in_noise, smooth_in_noise, idle_step, idle_smooth, idle_beside_waves)
    scores(step_behind_delay, idle_behind_delay)


def models():
    scores(variants, faster_variant, age_groups, basic_R, share_found)
    scores(changing_interval, tests, survey, unknown_delay, steady_growth)


if __name__ == "__main__":
    shared.run(covariates, models)
