"""A serial interval that changes over time, learnt from pairs of infector and infected.

    Φ_t,s ∝ s^(shape - 1) exp(-s shape / mean_t)

Faster isolation shortens the interval, and a fixed one then puts R too far from 1. Counts cannot
show that, so the intervals of traced pairs are the data here. Read
`estimate.table("mean_interval")`. Date each pair by its *infected* case: this is the backward
interval, which the instantaneous R uses. Tracing sees its short lags more often while the epidemic
grows, and the model allows for that. If you know how the interval changed, use
`ec.SerialInterval.varying` instead.

Such a change is shown by Ali and others, Science 369:1106, 2020.

    epiconvex fit --example --model models/changing_interval.py
"""

import cvxpy as cp
import numpy as np
import pandas as pd

import epiconvex as ec


def changing_interval(pairs, shape=4.0, longest=25):
    """`pairs` has the days from infector to infected, indexed by the date of the infected."""
    lags, days = np.arange(longest + 1.0), pairs.groupby(level=0)
    means = days.mean()
    errors = pairs.mean() / np.sqrt(shape * days.size())

    def interval(x):
        rate = shape * cp.exp(-x.log_mean)
        weights = cp.multiply(lags[None] ** (shape - 1), cp.exp(-cp.outer(rate, lags)))
        return weights / cp.sum(weights, axis=1, keepdims=True)

    def traced(x):
        """the mean lag back to the infectors of a day"""
        weighted, cases = cp.multiply(x.interval, lags[None]), x.restored + 0.01
        return x.renew(1, cases, weighted) / x.renew(1, cases, x.interval)

    sd = ec.Scale(1, times=lambda v: errors[errors.index.isin(v.dates)].to_numpy())
    return (
        ec.presets.adaptive("instantaneous")
        .with_unknown("log_mean", start=np.log(pairs.mean()))
        .with_signal("interval", interval)
        .with_signal("mean_interval", lambda x: x.interval @ lags)
        .with_signal("renewal", lambda x: x.renew(x.R, x.restored, x.interval, x.past_factor[0]))
        .with_prior("slow_change", lambda x: cp.diff(cp.log(x.mean_interval)), scale=ec.Scale(0.02))
        .with_observation("pairs", means, traced, law="normal", scale=sd)
    )


# These are made up for the built-in example. Put your own pairs here.
DATES = ec.example().cases.index.repeat(2)
LAGS = np.random.default_rng(0).gamma(4, np.linspace(7, 4, DATES.size) / 4).round()
model = changing_interval(pd.Series(LAGS, DATES))
