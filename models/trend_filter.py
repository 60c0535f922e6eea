"""ℓ1 trend filtering: R is a straight line between a few kinks.

    smooth_R = w Σ |R_{t+1} - 2 R_t + R_{t-1}|

Use it when R rises and falls steadily and you want the dates at which it turned. It continues the
last trend to the last day, where the squared first differences flatten.

    epiconvex fit --example --model models/trend_filter.py
"""

import cvxpy as cp

import epiconvex as ec

model = (
    ec.presets.epiinvert()
    .with_term("smooth_R", lambda x: cp.norm1(cp.diff(x.R, 2)), weight=5.0)
    # Matching the total of each 14 days would force a kink in each.
    .without("restored_cases")
)
