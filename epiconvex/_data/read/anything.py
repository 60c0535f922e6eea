"""Reads a source without being told whether it holds counts, levels or a history of reports."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

from epiconvex._data.read.incidence import read_curves
from epiconvex._data.read.layouts import find_layout, history_sign, lists_cases
from epiconvex._data.read.levels import read_levels, read_region_levels
from epiconvex._data.read.options import Options, reading_options
from epiconvex._data.read.quantities import names_level
from epiconvex._data.read.reader import Reader, is_tabular, open_table
from epiconvex._data.read.roles import COUNT_NAMES
from epiconvex._data.read.strata import keep_wanted
from epiconvex._data.read.table import Table
from epiconvex._data.read.triangle import is_folder, read_triangle, read_triangles
from epiconvex._errors import EpiconvexError

Kind = Literal["counts", "history", "level"]


def read_any(
    source: Any, *, region: str | None = None, report_column: str | None = None, **options: Any
) -> tuple[Kind, dict[str, Any], dict[str, str]]:
    """The kind of data; by region, a Series, a triangle or samples; and the regions' faults.

    Without `region`, all regions are read. The options are those of `read_incidence`.
    """
    settings, region = reading_options(options), None if region is None else str(region)
    kind: Kind = "history" if report_column is not None or is_folder(source) else "counts"
    if kind == "counts" and is_tabular(source):
        source = open_table(source, settings)
        kind = _kind(source, settings)
    if kind == "counts":
        frame, faults = read_curves(source, settings, region)
        return kind, {str(n): c.loc[c.first_valid_index() :] for n, c in frame.items()}, faults
    if kind == "level":
        if region is None:
            return kind, *read_region_levels(source, **options)
        return kind, {region: read_levels(source, region=region, **options)}, {}
    if region is None:
        return kind, *read_triangles(source, report_column=report_column, **options)
    triangle = read_triangle(source, region=region, report_column=report_column, **options)
    return kind, {triangle.attrs["region"]: triangle}, {}


def _kind(table: Table, options: Options) -> Kind:
    reader = Reader(table, options, None)
    table, options = reader.table, reader.options
    keep_wanted(table, options)
    numeric = [k for k in range(len(table.names)) if table.holds_numbers(k)]
    counts = table.all_named(COUNT_NAMES[:4], numeric)
    said = [options.column] if options.column else [table.names[k] for k in counts or numeric]
    said += [str(value) for values in options.wanted.values() for value in values]
    if any(map(names_level, said)):
        return "level"
    try:
        copy = replace(table)
        people = lists_cases(copy, options, find_layout(copy, options.date_column, None))
    except EpiconvexError:
        people = False
    return "history" if history_sign(table, options.date_column, people) else "counts"
