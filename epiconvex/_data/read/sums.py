"""Adds up the strata of each region, and refuses to count a total twice."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epiconvex._data.read.column import Column
from epiconvex._data.read.cumulative import only_rises
from epiconvex._data.read.numbers import label
from epiconvex._data.read.quantities import names_level
from epiconvex._data.read.reader import Reader
from epiconvex._data.read.strata import says_total, where_flag
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

_CLOSE = 0.02
_FEWEST = 30  # cases, below which parts may equal a total by chance
_EXAMINED = 200  # strata


def check_parts(reader: Reader, values: Array, rows: Array, headers: list[str]) -> list[str]:
    """Refuse to add up what are no parts of a whole, and return notices.

    `values` are dates by strata, and each stratum has one of the table's `rows`. `headers` name
    what is counted.
    """
    table = reader.table
    if reader.summed and (level := next(filter(names_level, headers), None)):
        raise EpiconvexError(
            f"{level!r} is a concentration, and those do not add up. Fit it as a level, with "
            "`epiconvex streams` or ec.read_levels, which take its rows as samples of one level."
        )
    chosen = {table.find(name) for name in reader.options.wanted}
    for k in reader.summed:
        if k not in chosen:
            _check_no_total(values, table.names[k], table.columns[k].take(rows))
    if reader.summed and (values % 1 > 0).any():
        return [
            "Values that are not whole were added up. That is wrong for rates or means of "
            "different populations: use their counts."
        ]
    return []


def _check_no_total(values: Array, name: str, labels: Column) -> None:
    """`values` are days by strata, and `labels` gives each stratum's value in one column."""
    labels = labels.compact
    names = [label(each) for each in labels.distinct]
    if len(names) < 2:
        return
    sums = _added(np.nan_to_num(values), labels.codes, len(names))
    largest = int(sums.sum(axis=0).argmax())
    total = next(filter(says_total, names), None)
    if total is None and _is_sum(sums[:, largest], sums.sum(axis=1) - sums[:, largest], len(names)):
        total = names[largest]
    if total is not None:
        raise EpiconvexError(
            f"In the column {name!r}, {total!r} is the total of the other values, so sum_over "
            f"would count cases twice. Keep it alone with where, as in {where_flag(name, total)}; "
            "or give where each value to add up."
        )


def _is_sum(own: Array, others: Array, values: int) -> bool:
    """The others may hold the whole more than once, as regions and their districts do."""
    used = (own > 0) & (others > 0)
    if values < 3 or own[used].sum() < _FEWEST:
        return False
    ratios = others[used] / own[used]
    times = max(round(float(np.median(ratios))), 1)
    # Parts of one size are a whole multiple of each other too, so a multiple must be exact.
    close = _CLOSE if times == 1 else 1e-3
    if 2 * times < values and np.mean(abs(ratios / times - 1) <= close) >= 0.8:
        return True
    # Cases of unknown age or place are in the total alone, which is then never below its parts.
    return bool(used.sum() >= 10 and ratios.max() <= 1 and np.median(ratios) > 0.9)


def add_up(
    values: Array, listed: Array, regions: Array, count: int, dates: Array, cumulative: bool | None
) -> tuple[Array, list[str]]:
    """Days by regions, from days by strata and each stratum's region; and notices.

    `listed` says where a stratum has a row. A day is empty only if all of a region's strata are.
    Otherwise an empty one adds no case.
    """
    known, notices = ~np.isnan(values), []
    if cumulative is None:
        rising = [only_rises(each) for each in values.T[:: values.shape[1] // _EXAMINED + 1]]
        cumulative = rising.count(True) > rising.count(False)
    some = _added(known, regions, count) > 0
    holes = some[:, regions] & ~known & np.maximum.accumulate(listed, axis=0)
    if holes.any():
        days = dates[holes.any(axis=1)]
        notices.append(
            f"On {days.size} dates from {days[0]} to {days[-1]}, some of the rows that were added "
            "up are absent or empty. They count as no new case; if they are late, end earlier."
        )
    filled = pd.DataFrame(values).ffill().to_numpy() if cumulative else values
    return np.where(some, _added(np.nan_to_num(filled), regions, count), np.nan), notices


def _added(values: Array, groups: Array, count: int) -> Array:
    sums = pd.DataFrame(values.T).groupby(groups).sum()
    return np.asarray(sums.reindex(range(count), fill_value=0).to_numpy().T, dtype=float)
