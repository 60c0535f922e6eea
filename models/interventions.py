"""Steps on known dates: R is smooth, but free to jump when a measure starts or ends.

    R_t - R_{t-1} ~ normal, with a scale that is learnt, except on the dates of interventions

Give the dates on which the effect reaches the reports, which is later than the measure by the
incubation and the reporting delay. For one ratio that each measure has in all its spells, use
`with_covariates`.

    epiconvex fit --example --model models/interventions.py
"""

import cvxpy as cp
import pandas as pd

import epiconvex as ec

DATES = ["2023-02-11"]


def interventions(dates, form="case"):
    def steps(x):
        """R_t - R_{t-1}, except on intervention dates"""
        return cp.diff(x.R)[~x.dates[1:].isin(pd.to_datetime(dates))]

    return ec.presets.adaptive(form).with_prior("smooth_R", steps)


model = interventions(DATES)
