"""Abry and Pascal's regions: R is piecewise linear in time, and piecewise constant on the map.

    fidelity    Σ kl_div(counts, R infectors) / (the region's standard deviation)
    smooth_R    3.5 Σ |R_{t+1} - 2 R_t + R_{t-1}|
    coupling    0.025 Σ |R_a - R_b|, over the borders

Use it to find blocks of regions that share one R. It has no weekday correction and no limits. The
energy is that of Abry, Pascal and others, PLOS ONE 15(8), 2020.

    epiconvex fit cases.csv --all-regions --jointly --neighbours pairs.csv \\
        --model models/abry_pascal.py
"""

import cvxpy as cp
import numpy as np

import epiconvex as ec


def fidelity(x):
    """Σ kl_div(counts, R infectors) / sd"""
    sd = np.maximum(x.counts.std(axis=0), 1)
    # The offset keeps the logarithm finite on a day without infectors.
    return cp.sum(cp.kl_div((x.counts + 0.01) / sd, (x.restored + 0.01) / sd))


def coupling(x):
    """Σ |R_a - R_b|"""
    return cp.sum(cp.abs(x.regional_R @ x.borders.T)) if x.borders.size else 0


model = (
    ec.Model("instantaneous", weekly="none", name="Abry and Pascal")
    .with_unknown("regional_R", (None, "regions"), start=1)
    .with_signal("restored", lambda x: cp.multiply(x.regional_R, x.infectors))
    .with_signal("R", lambda x: cp.mean(x.regional_R, axis=1))
    .with_term("fidelity", fidelity)
    .with_term("smooth_R", lambda x: cp.sum(cp.abs(cp.diff(x.regional_R, 2))), weight=3.5)
    .with_term("coupling", coupling, weight=0.025)
    .with_constraint("nonnegative_R", lambda x: x.regional_R >= 0)
)
