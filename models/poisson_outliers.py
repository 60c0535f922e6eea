"""Poisson counts with sparse outliers, after Pascal, Abry et al. 2022 (arXiv:2109.09595).

    Σ KL(i0 | R Λ + O) / m  +  w_R Σ |Δ²R|  +  w_O Σ |O| / m,    Λ_t = Σ Φ_s i0_{t-s}

O takes up weekends, holidays and backlogs, so no calendar is needed: use it when the bias follows
no weekly rhythm. Read O in `fit.unknowns["outliers"]`. The problem is jointly convex, hence one
block. Each day is scaled by its own level m_t, so that the weights suit any curve.

    epiconvex fit --example --model models/poisson_outliers.py
"""

import cvxpy as cp
import numpy as np

import epiconvex as ec


def fidelity(x):
    """Σ KL(i0 | restored + O) / m"""
    counts, mean = x.observed / x.scale, (x.restored + x.outliers) / x.scale
    seen = np.flatnonzero((counts > 0) & ~x.missing)
    return cp.sum((mean - counts)[~x.missing]) - counts[seen] @ cp.log(mean[seen] / counts[seen])


model = (
    ec.Model("instantaneous", weekly="none", name="poisson_outliers")
    .with_unknown("outliers", block="R", unit="cases")
    .with_term("fidelity", fidelity)
    .with_term("smooth_R", lambda x: cp.norm1(cp.diff(x.R, 2)), weight=1.0)
    .with_term("sparse_outliers", lambda x: cp.norm1(x.outliers / x.scale), weight=0.1)
    .with_constraint("nonnegative", lambda x: [x.R >= 0, (x.restored + x.outliers) / x.scale >= 0])
    .with_constraint("as_reported", lambda x: (x.festive_corrected - x.observed) / x.scale == 0)
)
