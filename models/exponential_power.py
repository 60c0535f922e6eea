"""The noise law of paper 2 as the likelihood.

    fidelity = Σ |(î - restored) / (α restored^a)|^β

Use it with the `a`, `scale` (α) and `shape` (β) that `ec.fit_noise` found. Days then count by their
true precision, and a shape near 1 resists outliers. The shape must be at least 1 to be convex. The
denominator is held at the current estimate during each sweep.

    epiconvex fit --example --model models/exponential_power.py
"""

import cvxpy as cp
import numpy as np

import epiconvex as ec


def exponential_power(a=0.75, scale=0.4, shape=1.25):
    def fidelity(x):
        """Σ |(î - restored) / (α restored^a)|^β"""
        precision = x.frozen(lambda v: v.scale / (scale * np.maximum(v.restored, 1) ** a))
        return cp.sum(cp.power(cp.abs(cp.multiply(precision, x.residual)), shape))

    # This fidelity is about 200 times the paper's, and so are the weights.
    base = ec.presets.epiinvert(w_R=1000, w_q=1000).with_weight("festive_totals", 200)
    return base.with_term("fidelity", fidelity).without("restored_cases")


model = exponential_power()
