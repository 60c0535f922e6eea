"""Negative counts: corrections of what was reported earlier."""

import numpy as np

from epiconvex._types import Array

# A correction reaches back at least so many days, and far enough to take only this share of them.
_SHORTEST_REACH, _LARGEST_SHARE = 28, 0.1


def remove_negatives(
    dates: Array, reported: Array, negatives: str
) -> tuple[Array, list[tuple[int, str]]]:
    """The counts without negatives, and a note for each, with its day."""
    counts, notes = reported.copy(), []
    for day in np.flatnonzero(reported < 0).tolist():
        lead = f"The count of {dates[day]} is {reported[day]:.10g}"
        if negatives == "clip":
            counts[day] = 0
            notes.append((day, f"{lead}; it was set to 0, which raises the total."))
        else:
            notes.append((day, f"{lead}; {_take_back(dates, counts, day)}"))
    return counts, notes


def _take_back(dates: Array, counts: Array, day: int) -> str:
    """The correction hides the day's own cases, so the day gets the local level."""
    earlier = np.cumsum(np.nan_to_num(counts[:day])[::-1])
    available = earlier[-1] if day else 0.0
    usable = np.flatnonzero(counts >= 0)
    place = np.searchsorted(usable, day)
    # The level is the median of three days on each side, unless that would use up half of all
    # earlier cases.
    around = counts[usable[max(place - 3, 0) : place + 3]]
    owed, level = -counts[day], float(np.median(around)) if around.size else 0.0
    if owed + level > available / 2:
        level = 0.0
    taken = min(owed + level, available)
    counts[day] = level
    if taken == 0:
        return "no earlier case could be taken back, so it was set to 0, which raises the total."
    needed = int(np.searchsorted(earlier, taken / _LARGEST_SHARE)) + 1
    reach = min(max(needed, _SHORTEST_REACH), day)
    counts[day - reach : day] *= max(1 - taken / earlier[reach - 1], 0)
    outcome = "the total is kept" if taken >= owed else f"{owed - taken:.10g} could not be taken"
    return (
        f"it was set to {level:.6g} and {taken:.6g} cases were taken back in proportion from "
        f"{dates[day - reach]} to {dates[day - 1]}: {outcome}."
    )
