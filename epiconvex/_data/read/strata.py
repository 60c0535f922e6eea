"""Several rows for a date and a region: choosing among them, and saying what tells them apart."""

from __future__ import annotations

import datetime as dt
import re
import shlex
from typing import Any

import numpy as np

from epiconvex._data.read.column import combined
from epiconvex._data.read.dates import as_day, is_date
from epiconvex._data.read.names import matching, words
from epiconvex._data.read.numbers import label
from epiconvex._data.read.options import Options
from epiconvex._data.read.roles import describes, is_label
from epiconvex._data.read.table import Table
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._types import Array

_SHOWN = 8
_SAMPLE = 100_000  # rows
_TOTAL = re.compile(
    r"(grand )?(total[eo]?s?|totaal|totaux|overall|sum|summe|gesamt|insgesamt|all[ae]?|tous|toutes"
    r"|todos|tutti|ensemble|both|any|national|nationwide|world|global)"
    r"( (ages?|groups?|sexes|genders|persons|people|regions|areas|altersgruppen))*"
)


def says_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(words(name)) or re.fullmatch(r"0+ ?\+", name))


def keep_wanted(table: Table, options: Options) -> None:
    """Apply `where`."""
    for name, values in options.wanted.items():
        column = table.columns[table.find(name)].compact
        cells, kept = list(column.distinct), np.zeros(column.distinct.size, dtype=bool)
        for value in values:
            found = matching(value, cells) or _same_day(value, cells)
            if not found:
                others = " among the rows that the other conditions keep" * (
                    len(options.wanted) > 1
                )
                raise EpiconvexError(
                    f"The column {name!r} has no value {value!r}{others}. "
                    + nearest(value, map(label, cells))
                )
            kept[found] = True
        if not values:
            raise EpiconvexError(f"where lists no value for the column {name!r}. Give one.")
        table.keep(kept[column.codes])


def columns_holding(table: Table, value: str, codes: bool = False) -> list[int]:
    """The columns of text, and of `codes` too, in which some rows have this value."""
    columns = range(len(table.names))
    labels = (k for k in columns if not table.holds_numbers(k) or (codes and describes(table, k)))
    return [k for k in labels if matching(value, list(table.columns[k].compact.distinct))]


def _same_day(value: Any, cells: list[Any]) -> list[int]:
    if not is_date(value):
        return []
    dated = [
        k
        for k, cell in enumerate(cells)
        if isinstance(cell, dt.date) or re.match(r"\d{4}-", str(cell))
    ]
    return [
        k
        for k in dated
        if is_date(cells[k]) and as_day(cells[k], "where") == as_day(value, "where")
    ]


def summed_columns(table: Table, options: Options) -> list[int]:
    summed = list(dict.fromkeys(table.find(name) for name in options.summed))
    for name, values in options.wanted.items():
        if len(values) == 1 and table.find(name) in summed:
            raise EpiconvexError(
                f"where keeps one value of {name!r}, and sum_over adds up all. Leave one out."
            )
    if options.column is not None and table.find(options.column) in summed:
        raise EpiconvexError(
            f"{options.column!r} holds the counts. Give sum_over columns such as age."
        )
    return summed


def explain(table: Table, rows: Array, groups: Array, among: list[int]) -> str | None:
    """The refusal for these rows, of which those in one group cannot be told apart yet.

    None if no column tells them apart either, so that they are plain duplicates.
    """
    if rows.size > _SAMPLE:
        order = np.argsort(groups, kind="stable")[:_SAMPLE]
        rows, groups = rows[order], groups[order]
    labels = [k for k in among if is_label(table, k)]
    chosen: list[int] = []
    # A column that numbers the rows tells them all apart, and explains nothing.
    labels = [k for k in labels if len(table.columns[k].compact.distinct) < len(table.lines)]
    labels.sort(key=lambda k: (table.holds_numbers(k), len(table.columns[k].compact.distinct)))
    groups, firsts = combined(groups)
    for k in labels:
        finer, more = combined(groups, table.columns[k].codes[rows])
        if more.size > firsts.size:
            groups, firsts, chosen = finer, more, [*chosen, k]
    if not chosen:
        return None
    described, keeping, adding = [], [], []
    for k in chosen:
        name, values = (
            table.names[k],
            [label(c) for c in table.columns[k].take(rows).compact.distinct],
        )
        total = next(filter(says_total, values), None)
        shown = ", ".join(map(repr, values[:_SHOWN])) + (", ..." if len(values) > _SHOWN else "")
        described.append(f"{name!r} ({shown})")
        keeping.append(where_flag(name, total or values[0]))
        adding.append(keeping[-1] if total else f"--sum-over {shlex.quote(name)}")
    advice = f"Keep one value of each with where, as in {' '.join(keeping)}"
    if adding != keeping:
        advice += f"; or add up parts with sum_over, as in {' '.join(adding)}"
    return (
        f"There are several rows for a date, which differ in {' and '.join(described)}. {advice}."
    )


def where_flag(column: str, value: str) -> str:
    return f"--where {shlex.quote(f'{column}={value}')}"
