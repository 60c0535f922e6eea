"""A monotone stretch: R cannot rise between two dates.

    R_t ≤ R_{t-1}  for start < t ≤ end

Use it where measures only tightened, or immunity only grew. It removes chance wiggles there without
more smoothing elsewhere.

    epiconvex fit --example --model models/monotone.py
"""

import cvxpy as cp

import epiconvex as ec

START, END = "2023-01-10", "2023-02-20"


def monotone(start, end):
    def falling(x):
        """R does not rise in the stretch"""
        inside = (x.dates[1:] > start) & (x.dates[1:] <= end)
        return cp.diff(x.R)[inside] <= 0 if inside.any() else []

    # The total of each 14 days may need a rise.
    return ec.presets.epiinvert().with_constraint("falling", falling).without("restored_cases")


model = monotone(START, END)
