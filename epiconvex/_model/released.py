"""The keys that `learnt` had before its parameters were named after their terms.

Released programs read them, from a result or from `v.learnt`.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epiconvex._types import Array

_RENAMED = {
    "fidelity.sd": ("report_sd", "observation_sd"),
    "fidelity.share": ("share",),
    "smooth_q.scale": ("drift",),
    "smooth_q.sd": ("drift_sd",),
    "smooth_ratio.scale": ("drift",),
    "smooth_weekday.scale": ("weekday_drift",),
    "coupling.scale": ("departure_sd",),
    "renewal.sd": ("renewal_sd",),
}


def with_released_keys(learnt: Mapping[str, Array]) -> dict[str, Array]:
    """All that was learnt, under today's keys and under the released ones."""
    released = {
        old: learnt[new] for new in _RENAMED.keys() & learnt.keys() for old in _RENAMED[new]
    }
    for key, value in learnt.items():
        term, _, name = key.rpartition(".")
        if term == "fidelity" and name not in ("sd", "tails", "jitter"):
            released[name] = value  # The parameters of the reports' law had bare names.
        elif term and name == "scale":
            released[f"{term}_sd"] = np.atleast_1d(value)
        elif term and name == "tails":
            columns = np.size(learnt.get(f"{term}.scale", 1))
            released[f"{term}_tails"] = value.reshape(-1, columns) if columns > 1 else value
    if "smooth_ratio.tails" in learnt:
        columns = np.size(released["drift"])
        released["drift_tails"] = learnt["smooth_ratio.tails"].reshape(-1, columns)
    if "c2" in released:
        released["noise"] = np.stack([released["c1"], released["c2"]], axis=-1)
    if "smooth_R.reversion" in learnt:
        correlation, sd = learnt["smooth_R.correlation"], learnt["smooth_R.sd"]
        reversion = learnt["smooth_R.reversion"]
        level, tails = learnt.get("smooth_R.level", 0), learnt.get("smooth_R.tails", 1)
        released["dynamics"] = np.array([correlation, reversion, reversion * level])
        released["bend_sd"] = (sd * np.sqrt(tails * (1 - correlation**2)))[1:]
    if "share" in released:
        released["share_step"] = np.array(0.0)[()]
    for name in released.keys() & {"report_sd", "renewal_sd", "bend_sd", "steady_law_sd"}:
        released[f"{name}_draws"] = released[name][None]
    return released | dict(learnt)
