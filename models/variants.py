"""Variants that share one epidemic, each with its own R, seen through sequenced cases.

    cases of v = advantage_v R_0,t Σ_s Φ_v,s (cases of v)_{t-s}

`estimate.table("advantage")` has each variant's R over the baseline's. It may drift around that
value, by as much as the data show. The sequences of a day are an overdispersed multinomial sample.
R in the fit's table is that of all cases. Under `ec.estimate`, with `base=ec.Model()`, the shares
are fitted alone, and the number of cases is taken as steady.

`counts` has a column per variant, the baseline first. `intervals` has, by variant, its own
generation interval, or a function of `x` that gives it. Any other variant has the fit's.

The model is that of Ito, Piantham and Nishiura, Math. Biosci. Eng. 19:9005, 2022.

    epiconvex fit --example --model models/variants.py
"""

import cvxpy as cp
import numpy as np
import pandas as pd

import epiconvex as ec


def variants(counts, intervals=None, base=None):
    names, own = counts.columns, intervals or {}
    if unknown := own.keys() - set(names):
        raise ec.EpiconvexError(f"intervals names {unknown}, which counts has no column for.")

    def log_R(x, share, interval):
        cases = cp.multiply(share, x.restored + 0.01) if "restored" in x else share
        interval = interval(x) if callable(interval) else interval
        past = share[0] if "restored" in x else 1
        return cp.log(cases) - cp.log(x.renew(1, cases, interval, past, imported=share))

    # This is each variant's log R, less the baseline's and less its own advantage.
    def excess_log_R(x):
        logs = [log_R(x, x.shares[:, k], own.get(name)) for k, name in enumerate(names)]
        return cp.vstack([log - logs[0] for log in logs[1:]]).T - cp.log(x.advantage)[None]

    # The first days' infectors are a guess, so their R says little.
    drift = ec.Scale(0.01, times=lambda v: 1 + 100 * v.unseen_infectors[:, None])
    return (
        (base or ec.presets.adaptive("instantaneous"))
        .with_unknown("log_odds", (None, names[1:]))
        .with_unknown("log_advantage", names[1:])
        .with_signal("advantage", lambda x: cp.exp(x.log_advantage))
        .with_signal("odds", lambda x: cp.hstack([np.ones((len(x.dates), 1)), cp.exp(x.log_odds)]))
        .with_signal("shares", lambda x: x.odds / cp.sum(x.odds, axis=1, keepdims=True))
        .with_prior("competition", excess_log_R, scale=drift, correlated=True)
        .with_prior("any_advantage", lambda x: x.log_advantage, scale=1)
        .with_observation("sequences", counts, lambda x: x.shares, law="overdispersed_multinomial")
    )


# These are made up for the built-in example. Put your own table here.
NEW = np.random.default_rng(0).binomial(100, 1 / (1 + np.exp(6 - 0.06 * np.arange(150))))
model = variants(pd.DataFrame({"old": 100 - NEW, "new": NEW}, ec.example().cases.index))
