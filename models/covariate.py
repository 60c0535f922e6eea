"""R as a straight line in a covariate, such as mobility, plus a residual.

    R_t - β0 - β1 z_t ~ AR(1), whose size and correlation are learnt

Use it when z drives R itself and not its logarithm, or has gaps: on days without a value of z, R
keeps only a loose tie to the day before. Otherwise use `with_covariates`. Read β in
`fit.estimate.table("beta")`. Shift z by the delay from infection to report.

    epiconvex fit --example --model models/covariate.py
"""

import cvxpy as cp
import numpy as np
import pandas as pd

import epiconvex as ec

# Made up for the built-in example. Put your own series here.
KNOTS = {"2023-02-01": 1.0, "2023-02-19": 0.4, "2023-03-18": 0.45, "2023-04-17": 0.9}
MOBILITY = pd.Series(KNOTS.values(), pd.to_datetime(list(KNOTS))).asfreq("D").interpolate()


def covariate(z, weight=1.0):
    def unexplained(x):
        """R - β0 - β1 z"""
        values = z.reindex(x.dates).to_numpy()
        known = ~np.isnan(values)
        return x.R[known] - x.beta[0] - x.beta[1] * values[known]

    return (
        ec.presets.adaptive()
        .with_unknown("beta", 2, start=[1, 0])
        .with_prior("regression", unexplained, scale=ec.Scale(0.05), correlated=True)
        .with_prior("smooth_R", lambda x: cp.diff(x.R), scale=0.3)
        .with_weight("regression", weight)
    )


model = covariate(MOBILITY)
