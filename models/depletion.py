"""An epidemic that runs out of susceptible people.

    R_t = R0 susceptible_t exp(drift_t)
    susceptible_t = susceptible_{t-1} - cases_{t-1} / (found population)

Read `estimate.table("basic_R")`, `"susceptible"` and `"found"`, the share of infections that is
reported. The signal R is the effective one, so growth, direction and doubts follow it. The series
must start early and pass its peak. Measures that lower R pass for immunity: add them with
`with_covariates`.

The model is that of Kermack and McKendrick, Proc. R. Soc. A 115:700, 1927.

    epiconvex fit --example --model models/depletion.py
"""

import cvxpy as cp
import numpy as np

import epiconvex as ec


def depletion(population, susceptible=1.0):
    """`susceptible` is the share that is so on the first day."""

    def depleting(x):
        """each day's infections leave the susceptible"""
        return [x.susceptible[0] == susceptible, cp.diff(x.susceptible) == -x.infected[:-1]]

    def effective_R(x):
        return cp.multiply(x.susceptible, x.basic_R[0] * cp.exp(x.drift))

    return (
        ec.presets.adaptive("instantaneous")
        .without("smooth_R")
        .with_unknown("log_basic_R", 1, start=0.3)
        .with_unknown("log_found", 1, start=lambda v: np.log(3 * v.observed.sum() / population))
        .with_unknown("susceptible", start=susceptible)
        .with_unknown("drift")
        .with_signal("basic_R", lambda x: cp.exp(x.log_basic_R))
        .with_signal("found", lambda x: cp.exp(x.log_found))
        .with_signal("R", effective_R)
        .with_signal("infected", lambda x: x.restored / (x.found[0] * population))
        .with_constraint("depleting", depleting)
        .with_prior("smooth_drift", lambda x: x.drift, scale=ec.Scale(0.03), correlated=True)
        .with_prior("some_found", lambda x: x.log_found - np.log(0.3), scale=1.5)
    )


model = depletion(population=2e6)
