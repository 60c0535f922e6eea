"""Finds each stream by its name, among the columns, the rows and the names of several files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import pandas as pd

from epiconvex._data.read.incidence import as_curves, read_curves, read_incidence
from epiconvex._data.read.levels import read_levels, read_region_levels
from epiconvex._data.read.names import key
from epiconvex._data.read.options import FOR_COUNTS, reading_options
from epiconvex._data.read.reader import columns_holding, open_table
from epiconvex._data.read.roles import is_label
from epiconvex._data.read.table import Table
from epiconvex._errors import EpiconvexError, nearest

_COLUMN_OPTIONS = ("column", "date_column", "region_column")


class StreamFiles:
    """The reading options are those of all files. One that names a column acts where that is."""

    def __init__(self, sources: Sequence[str], options: dict[str, Any]) -> None:
        self._options, self._settings = options, reading_options(options)
        self._tables: dict[str, Table] = {}
        for source in sources:
            try:
                self._tables[source] = open_table(source, self._settings)
            except EpiconvexError as error:
                raise EpiconvexError(f"{source}: " * (len(sources) > 1) + str(error)) from None
        named = [options.get(name) for name in _COLUMN_OPTIONS]
        for name in filter(None, [*named, *self._settings.wanted, *self._settings.summed]):
            if not any(table.has(name) for table in self._tables.values()):
                raise EpiconvexError(f"There is no column {name!r}. {nearest(name, self._headers)}")

    def read(
        self, name: str, region: str | None, level: bool, flow: str | None = None
    ) -> pd.Series | pd.DataFrame:
        """One region's counts, or its samples with their flows."""
        source, table, options = self._find(name, level)
        asked, notices = region, []
        naming = [file for file, rows in self._tables.items() if region and _mentions(rows, region)]
        # A file about one region need not name it, as long as another file does.
        if naming and source not in naming:
            notices = [f"{source} does not name {region!r}, and was taken to be about it."]
            region = None
        try:
            if not level:
                values = read_incidence(table, region=region, **options)
            elif flow is None or table.has(flow):
                values = read_levels(table, region=region, flow=flow, **options)
            else:  # The flows are in another file.
                values = read_levels(table, region=region, **options)
                flows = self.read(flow, asked, True)["level"].groupby("date").mean()
                values["flow"] = flows.reindex(values.index).to_numpy()
        except EpiconvexError as error:
            raise EpiconvexError(f"{source}: " * (len(self._tables) > 1) + str(error)) from None
        values.attrs["notices"] += notices
        return values

    def read_all(
        self, name: str, level: bool, flow: str | None = None
    ) -> tuple[dict[str, pd.Series | pd.DataFrame], dict[str, str]]:
        """The same for each region that can be read, and why each other one cannot."""
        _, table, options = self._find(name, level)
        if level:
            return read_region_levels(table, flow=flow, **options)
        counts, faults = read_curves(table, options, None)
        return as_curves(counts), faults

    @property
    def _headers(self) -> list[str]:
        return [name for table in self._tables.values() for name in table.names]

    def _find(self, name: str, level: bool) -> tuple[str, Table, dict[str, Any]]:
        """The file that holds a stream, its table, and the options that read the stream from it."""
        tables = self._tables
        titled = [file for file in tables if key(PurePath(file).name.split(".")[0]) == key(name)]
        holding = [
            file
            for file, table in tables.items()
            if table.has(name) or columns_holding(table, name)
        ]
        files = holding if len(holding) == 1 else titled
        if len(files) != 1 and holding:
            raise EpiconvexError(
                f"{name!r} is in {' and '.join(holding)}. Call each stream as its file is called."
            )
        if len(files) != 1:
            raise EpiconvexError(
                f"No column, value or file is called {name!r}. {nearest(name, self._headers)}"
            )
        table, options = tables[files[0]], dict(self._options)
        for option in _COLUMN_OPTIONS:
            if option in options and not table.has(options[option]):
                del options[option]
        where = {column: v for column, v in self._settings.wanted.items() if table.has(column)}
        if table.has(name) and "column" in options and len(tables) == 1:
            raise EpiconvexError(f"{name!r} is a column itself. Leave out column (--column).")
        if table.has(name):
            options["column"] = name
        elif holders := columns_holding(table, name):
            where[table.names[holders[0]]] = [name]
        options |= {"where": where, "sum_over": list(filter(table.has, self._settings.summed))}
        if level:  # The options for counts may be meant for another stream.
            idle = self._settings.check("level among streams")
            table = replace(table, notices=table.notices + idle)
            options |= dict.fromkeys(FOR_COUNTS)
        return files[0], table, options


def _mentions(table: Table, region: str) -> bool:
    labels = (k for k in range(len(table.names)) if is_label(table, k))
    return table.has(region) or any(table.holds(k, region) for k in labels)
