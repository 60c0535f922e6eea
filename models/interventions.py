"""Steps on known dates: R is smooth, but free to jump when a measure starts or ends.

    smooth_R = w Σ_{t not an intervention} (R_t - R_{t-1})²

Use it to measure the effect of a lockdown. Give the dates on which the effect reaches the reports,
which is later than the measure by the incubation and the reporting delay.

    epiconvex fit --example --model models/interventions.py
"""

import cvxpy as cp
import pandas as pd

import epiconvex as ec

DATES = ["2023-02-11"]


def interventions(dates, form="case"):
    def smooth_R(x):
        """Σ (R_t - R_{t-1})², except on intervention dates"""
        ordinary = ~x.dates[1:].isin(pd.to_datetime(dates))
        return cp.sum_squares(cp.diff(x.R)[ordinary])

    return ec.presets.epiinvert(form).with_term("smooth_R", smooth_R, weight=50)


model = interventions(DATES)
