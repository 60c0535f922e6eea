"""Age groups that infect each other through a contact matrix, each with its own susceptibility.

    cases in g ∝ susceptibility_g Σ_h contacts[h, g] Σ_s Φ_s (cases in h)_{t-s}

Fit it to the sum of the groups. That gives R, and each day's split among the groups gives
`estimate.table("susceptibility")`, relative to the first group's. A group that is tested more reads
as more susceptible, so the share reported must be the same at all ages.

`cases` has a column per group. `contacts.loc[h, g]` is the number of daily contacts that a person
in h has with people in g.

The next-generation matrix is that of Diekmann, Heesterbeek and Metz, J. Math. Biol. 28:365, 1990.

    epiconvex fit --example --model models/age_groups.py
"""

import cvxpy as cp
import numpy as np
import pandas as pd

import epiconvex as ec


def age_groups(cases, contacts):
    groups = cases.columns
    if {*groups} != {*contacts.index} or {*groups} != {*contacts.columns}:
        raise ec.EpiconvexError(f"Label the rows and columns of contacts with {list(groups)}.")
    mix = contacts.loc[groups, groups].to_numpy(float)
    usual = np.log(cases.sum().to_numpy() + 0.5)

    def infectors(x, share):
        return x.renew(1, cp.multiply(share, x.restored + 0.01), past=share[0], imported=share)

    def excess(x):
        """each group's log odds, less what contacts and susceptibility give: its overdispersion"""
        logs = cp.log(cp.vstack([infectors(x, x.shares[:, k]) for k in range(len(groups))]).T @ mix)
        return x.log_odds - (logs[:, 1:] - logs[:, :1]) - cp.log(x.susceptibility)[None]

    return (
        ec.presets.adaptive("instantaneous")
        .with_unknown("log_odds", (None, groups[1:]), start=usual[1:] - usual[0])
        .with_unknown("log_susceptibility", groups[1:])
        .with_signal("susceptibility", lambda x: cp.exp(x.log_susceptibility))
        .with_signal("odds", lambda x: cp.hstack([np.ones((len(x.dates), 1)), cp.exp(x.log_odds)]))
        .with_signal("shares", lambda x: x.odds / cp.sum(x.odds, axis=1, keepdims=True))
        .with_prior("mixing", excess, scale=ec.Scale(0.1), correlated=True)
        .with_observation("ages", cases, lambda x: x.shares, law="multinomial")
    )


# These are made up for the built-in example. Put your own tables here.
AGES, TOTAL = ["0-19", "20-64", "65+"], ec.example().cases
CONTACTS = pd.DataFrame([[8, 5, 0.5], [2, 9, 1], [0.6, 3, 2]], AGES, AGES)
SPLIT = np.random.default_rng(0).multinomial(TOTAL.astype(int), [0.2, 0.7, 0.1])
model = age_groups(pd.DataFrame(SPLIT, TOTAL.index, AGES), CONTACTS)
