"""Several rows for a date and a region: saying what tells them apart, and adding them up."""

import re
import shlex

import numpy as np
import pandas as pd

from epiconvex._data.read.column import Column, group_rows
from epiconvex._data.read.cumulative import mostly_rise, only_rises
from epiconvex._data.read.names import quoted, words
from epiconvex._data.read.numbers import label
from epiconvex._data.read.quantities import names_level
from epiconvex._data.read.reader import Reader
from epiconvex._data.read.roles import could_name_strata
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

_TOTAL = re.compile(
    r"(grand )?(total[eo]?s?|totaal|totaux|overall|sum|summe|gesamt|insgesamt|all[ae]?|tous|toutes"
    r"|todos|tutti|ensemble|both|any|national|nationwide|world|global)"
    r"( (ages?|groups?|sexes|genders|persons|people|regions|areas|altersgruppen))*"
)
# To save time in a large table, only so many of its rows or strata are examined.
_EXAMINED_ROWS, _EXAMINED_STRATA = 100_000, 200
# These judgements say when a stratum is the total of the others, though its name does not.
_FEWEST_CASES = 30  # With fewer, parts may equal a total by chance.
_CLOSE, _EXACT = 0.02, 1e-3  # Published totals and their parts differ a little.
_MOST_DATES = 0.8  # They must agree on this share of the dates.
_FEWEST_DATES, _MOSTLY_KNOWN = 10, 0.9  # Or else parts make up this share on so many dates.


def strata_refusal(reader: Reader, rows: Array, groups: Array, among: list[int]) -> str | None:
    """The message that names the columns in which the `rows` of each group differ.

    None if they differ in none of the columns `among`, so that they are plain duplicates.
    """
    table = reader.table
    if rows.size > _EXAMINED_ROWS:
        order = np.argsort(groups, kind="stable")[:_EXAMINED_ROWS]
        rows, groups = rows[order], groups[order]
    # A column that numbers the rows tells them all apart, and explains nothing.
    labels = [k for k in among if could_name_strata(table, k) and table.repeats([k])]
    labels = [k for k in labels if k not in reader.summed]
    labels.sort(key=lambda k: (table.holds_numbers(k), len(table.columns[k].unique)))
    groups, _ = group_rows(groups)
    described, keeping, adding = [], [], []
    for k in labels:
        name, column = table.names[k], table.columns[k].take(rows)
        finer, _ = group_rows(groups, column.codes)
        if (finer == groups).all():
            continue
        groups, values = finer, [label(cell) for cell in column.unique]
        total = next(filter(_says_total, values), None)
        described.append(f"{name!r} ({quoted(values)})")
        keeping.append(where_flag(name, total or values[0]))
        adding.append(keeping[-1] if total else f"--sum-over {shlex.quote(name)}")
    if not described:
        return None
    advice = f"Keep one value of each with where, as in {' '.join(keeping)}"
    if adding != keeping:
        advice += f"; or add up parts with sum_over, as in {' '.join(adding)}"
    return (
        f"There are several rows for a date, which differ in {' and '.join(described)}. {advice}."
    )


def where_flag(column: str, value: str) -> str:
    return f"--where {shlex.quote(f'{column}={value}')}"


def check_parts(reader: Reader, values: Array, rows: Array, headers: list[str]) -> None:
    """Refuse a `sum_over` of what are no parts of a whole.

    `values` are dates by strata, and `rows` has one of the table's rows for each stratum.
    `headers` name what is counted.
    """
    if not reader.summed:
        return
    if level := next(filter(names_level, headers), None):
        raise EpiconvexError(
            f"{level!r} is a concentration, and those do not add up. Fit it as a level, with "
            "`epiconvex streams` or ec.read_levels, which take its rows as samples of one level."
        )
    for k in reader.summed:
        name, labels = reader.table.names[k], reader.table.columns[k].take(rows)
        if k not in reader.filtered and (total := _total_among(values, labels)) is not None:
            raise EpiconvexError(
                f"In the column {name!r}, {total!r} is the total of the other values, so sum_over "
                "would count cases twice. Keep it alone with where, as in "
                f"{where_flag(name, total)}; or give where each value to add up."
            )
    if (values % 1 > 0).any():
        reader.notices.append(
            "Values that are not whole were added up. That is wrong for rates or means of "
            "different populations: use their counts."
        )


def add_up(reader: Reader, values: Array, listed: Array, regions: Array, dates: Array) -> Array:
    """Dates by regions, from `values` that are dates by strata, and each stratum's region.

    `listed` says where a stratum has a row. A date is empty only if all of a region's strata are.
    Otherwise an empty one adds no case.
    """
    known, cumulative = ~np.isnan(values), reader.options.cumulative
    if cumulative is None:
        examined = values.T[:: values.shape[1] // _EXAMINED_STRATA + 1]
        cumulative = mostly_rise([only_rises(stratum) for stratum in examined])
    reported = _sum_columns(known, regions) > 0
    holes = reported[:, regions] & ~known & np.maximum.accumulate(listed, axis=0)
    if (days := dates[holes.any(axis=1)]).size:
        reader.notices.append(
            f"On {days.size} dates from {days[0]} to {days[-1]}, some of the rows that were added "
            "up are absent or empty. They count as no new case; if they are late, end earlier."
        )
    if cumulative:
        values = pd.DataFrame(values).ffill().to_numpy()
    return np.where(reported, _sum_columns(values, regions), np.nan)


def _says_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(words(name)) or re.fullmatch(r"0+ ?\+", name))


def _total_among(values: Array, labels: Column) -> str | None:
    """The label, if any, that is the total of the others. Each column of `values` has a label."""
    names = [label(cell) for cell in labels.unique]
    if len(names) < 2:
        return None
    if total := next(filter(_says_total, names), None):
        return total
    sums = _sum_columns(values, labels.compact.codes)
    largest = int(sums.sum(axis=0).argmax())
    rest = sums.sum(axis=1) - sums[:, largest]
    return names[largest] if _is_sum(sums[:, largest], rest, len(names)) else None


def _is_sum(largest: Array, rest: Array, strata: int) -> bool:
    """The rest may hold the whole more than once, as regions and their districts do."""
    used = (largest > 0) & (rest > 0)
    if strata < 3 or largest[used].sum() < _FEWEST_CASES:
        return False
    ratios = rest[used] / largest[used]
    times = max(round(float(np.median(ratios))), 1)
    # Parts of one size are a whole multiple of each other too, so a multiple must be exact.
    agrees = abs(ratios / times - 1) <= (_CLOSE if times == 1 else _EXACT)
    if 2 * times < strata and agrees.mean() >= _MOST_DATES:
        return True
    # Cases of unknown age or place are in the total alone, which is then never below its parts.
    never_below = ratios.size >= _FEWEST_DATES and ratios.max() <= 1
    return bool(never_below and np.median(ratios) > _MOSTLY_KNOWN)


def _sum_columns(values: Array, groups: Array) -> Array:
    """A column for each group, where every number from 0 is a group. NaN counts as 0."""
    return pd.DataFrame(values.T).groupby(groups).sum().to_numpy(dtype=float).T
