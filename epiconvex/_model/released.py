"""The keys that `learnt` had before its parameters were named after their terms.

Released programs read them, from a result or from `v.learnt`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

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
_BY_ROW = ("sd", "tails", "jitter")


def with_released_keys(learnt: Mapping[str, Any]) -> dict[str, Any]:
    found = {old: learnt[new] for new in _RENAMED.keys() & learnt.keys() for old in _RENAMED[new]}
    for key, value in learnt.items():
        term, _, name = key.rpartition(".")
        if term == "fidelity" and name not in _BY_ROW:
            found[name] = value
        elif term and name in ("scale", "tails"):
            columns = np.size(learnt.get(f"{term}.scale", 1))
            value = value.reshape(-1, columns) if name == "tails" and columns > 1 else value
            found[f"{term}_{'sd' if name == 'scale' else name}"] = np.atleast_1d(value)
    if "smooth_ratio.tails" in learnt:
        found["drift_tails"] = learnt["smooth_ratio.tails"].reshape(-1, np.size(found["drift"]))
    if "c2" in found:
        found["noise"] = np.stack([found["c1"], found["c2"]], axis=-1)
    if "smooth_R.reversion" in learnt:
        kept, sd = learnt["smooth_R.correlation"], learnt["smooth_R.sd"]
        pull = learnt["smooth_R.reversion"]
        found["dynamics"] = np.array([kept, pull, pull * learnt.get("smooth_R.level", 0)])
        found["bend_sd"] = (sd * np.sqrt(learnt.get("smooth_R.tails", 1) * (1 - kept**2)))[1:]
    if "share" in found:
        found["share_step"] = 0.0
    for name in found.keys() & {"report_sd", "renewal_sd", "bend_sd", "steady_law_sd"}:
        found[f"{name}_draws"] = found[name][None]
    return found | dict(learnt)
