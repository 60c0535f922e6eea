"""Total variation: R is constant between a few jumps.

    smooth_R = w Σ |R_t - R_{t-1}|

Use it when transmission changes at a stroke, on dates that you do not know. A larger weight gives
fewer jumps; `ec.select_weight` chooses one. Gradual change comes out as a staircase.

    epiconvex fit --example --model models/total_variation.py
"""

import cvxpy as cp

import epiconvex as ec

model = (
    ec.presets.epiinvert()
    .with_term("smooth_R", lambda x: cp.norm1(cp.diff(x.R)), weight=1.0)
    # Matching the total of each 14 days would force a jump in each.
    .without("restored_cases")
)
