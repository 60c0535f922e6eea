"""Reads a source without being told whether it holds counts, levels or a history of reports."""

from typing import Any, Literal

import pandas as pd

from epiconvex._data.read.incidence import as_curves, read_curves
from epiconvex._data.read.layouts import history_sign
from epiconvex._data.read.levels import read_levels, read_region_levels
from epiconvex._data.read.options import Options, reading_options
from epiconvex._data.read.quantities import names_level
from epiconvex._data.read.reader import Reader, Tabular, is_tabular, open_table
from epiconvex._data.read.roles import CASE_NAMES
from epiconvex._data.read.table import Table
from epiconvex._data.read.triangle import is_folder, read_triangle, read_triangles

Kind = Literal["counts", "history", "level"]


def read_any(
    source: Tabular | pd.Series,
    *,
    region: str | None = None,
    report_column: str | None = None,
    **options: Any,
) -> tuple[Kind, dict[str, pd.Series | pd.DataFrame], dict[str, str]]:
    """The kind of data; by region, a Series, a triangle or samples; and the regions' faults.

    Without `region`, all regions are read. The options are those of `read_incidence`.
    """
    settings = reading_options(options)
    kind: Kind = "history" if report_column is not None or is_folder(source) else "counts"
    if kind == "counts" and is_tabular(source):
        table = open_table(source, settings)
        kind = "level" if getattr(source, "attrs", {}).get("samples") else _kind(table, settings)
        # A stream can be read only once. A DataFrame is kept for the sake of its attrs.
        source = source if isinstance(source, pd.DataFrame) else table
    if kind == "counts":
        frame, faults = read_curves(source, options, region)
        return kind, as_curves(frame), faults
    if kind == "level":
        if region is None:
            return kind, *read_region_levels(source, **options)
        return kind, {str(region): read_levels(source, region=region, **options)}, {}
    if region is None:
        return kind, *read_triangles(source, report_column=report_column, **options)
    triangle = read_triangle(source, region=region, report_column=report_column, **options)
    return kind, {triangle.attrs["region"]: triangle}, {}


def _kind(table: Table, options: Options) -> Kind:
    reader = Reader(table, options, None)
    reader.keep_wanted()
    table, options = reader.table, reader.options
    numeric = [k for k in range(len(table.names)) if table.holds_numbers(k)]
    measured = table.named(CASE_NAMES, numeric) or numeric
    names = [options.column] if options.column else [table.names[k] for k in measured]
    names += [str(value) for values in options.wanted.values() for value in values]
    if any(map(names_level, names)):
        return "level"
    return "history" if history_sign(table, options, or_line_list=True) else "counts"
