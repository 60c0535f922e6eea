"""Scores each estimate of a simulation against the R that it estimates."""

import numpy as np
import pandas as pd

import epiconvex as ec


def instantaneous_R(simulation: ec.Simulation) -> pd.Series:
    """The true incidence over the infection pressure, whichever form was simulated.

    This is the definition of Fraser (2007), "Estimating individual and household reproduction
    numbers in an emerging epidemic", PLoS ONE.
    """
    table, interval = simulation.table, simulation.serial_interval
    if simulation.form == "instantaneous":
        return table["true_R"]
    logs = np.log(np.maximum(table["true_incidence"].to_numpy(), np.finfo(float).tiny))
    sources = np.arange(logs.size)[:, None] - interval.lags
    # Beyond each end, the epidemic keeps the growth that it has there.
    inside = sources.clip(0, logs.size - 1)
    slopes = np.where(sources < 0, logs[1] - logs[0], logs[-1] - logs[-2])
    relative = np.exp(logs[inside] + slopes * (sources - inside) - logs[:, None])
    return pd.Series(1 / (relative @ interval.probabilities), table.index)


def errors(simulation: ec.Simulation, fit: ec.Fit) -> tuple[float, float]:
    """The RMSE of the fit against the simulated R, and of EpiEstim against the instantaneous."""
    table = simulation.table.assign(true_R=instantaneous_R(simulation))
    instantaneous = ec.Simulation(table, simulation.serial_interval, "instantaneous")
    our_error, epiestim_error = (
        ec.study({"": estimator}, truth, jobs=1, progress=False).table["rmse"].item()
        for estimator, truth in ((lambda *_: fit, simulation), (ec.cori, instantaneous))
    )
    return our_error, epiestim_error
