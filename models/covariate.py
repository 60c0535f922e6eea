"""R pulled toward a regression on a covariate, such as mobility.

    regression = w Σ (R_t - β0 - β1 z_t)²

Use it when counts are few or noisy and z is known to drive transmission. β is estimated together
with R; read it in `fit.unknowns["beta"]`. Shift z by the delay from infection to report. Days
without a value of z are left out of the term.

    epiconvex fit --example --model models/covariate.py
"""

import cvxpy as cp
import pandas as pd

import epiconvex as ec

# Made up for the built-in example. Put your own series here.
KNOTS = {"2023-02-01": 1.0, "2023-02-19": 0.4, "2023-03-18": 0.45, "2023-04-17": 0.9}
MOBILITY = pd.Series(KNOTS.values(), pd.to_datetime(list(KNOTS))).asfreq("D").interpolate()


def covariate(z, weight=1.0):
    def regression(x):
        """Σ (R - β0 - β1 z)²"""
        values = z.reindex(x.dates)
        known = values.notna().to_numpy()
        if not known.any():
            return 0
        return cp.sum_squares(x.R[known] - x.beta[0] - x.beta[1] * values[known].to_numpy())

    base = ec.presets.epiinvert().with_unknown("beta", size=2, block="R")
    return base.with_term("regression", regression, weight=weight)


model = covariate(MOBILITY)
