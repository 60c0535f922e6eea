"""The regions' populations, and their names where the counts have only codes."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping

import pandas as pd

from epiconvex._data.read.cells import read_cells
from epiconvex._data.read.names import matching, words
from epiconvex._data.read.numbers import is_number, label, read_numbers
from epiconvex._errors import EpiconvexError

_POPULATION = re.compile(r"\bpop\w*|einwohner|bevolker|habitant|poblacion")
_SCALED = re.compile(r"thousand|million|tausend|millier|\bmio\b|\b1 ?000s?\b|\b000s?\b")


def read_populations(source: object, regions: list[str]) -> pd.DataFrame:
    """The columns `population` and `name`, for those regions that `source` has."""
    if isinstance(source, numbers.Real):
        if len(regions) > 1:
            raise EpiconvexError(
                f"population is one number, and there are {len(regions)} regions. Give a file "
                "with a column of regions and a column of populations."
            )
        source = {regions[0]: source}
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["region", "population"])
    table, delimiter = _table(source)
    # The regions are in the column that has most of them, whatever it is called.
    rows = {
        head: {region: matching(region, table[head].unique().tolist()) for region in regions}
        for head in table
    }
    keys = max(rows, key=lambda head: sum(map(bool, rows[head].values())))
    if not any(rows[keys].values()):
        raise EpiconvexError(
            f"The populations name none of the regions, such as {regions[0]!r}. Spell them as the "
            "counts do."
        )
    column = _size_column(table, keys)
    sizes = read_numbers(table[column].to_numpy(object), None, delimiter)[0]
    names = next((head for head in table if head != keys and "name" in words(head).split()), None)
    populations = {}
    for region, places in rows[keys].items():
        is_region = table[keys].isin(table[keys].unique()[places]).to_numpy()
        values = pd.Series(sizes[is_region]).dropna().unique()
        if len(values) > 1 or not all(0 < value < math.inf for value in values):
            shown = ", ".join(f"{value:,.10g}" for value in values[:3])
            raise EpiconvexError(f"The population of {region!r} is {shown}. Give one, above 0.")
        if len(values):
            # An estimate may have decimals. But 83.2 is in thousands or millions, or was 83.200.
            if _SCALED.search(words(column)) or (values[0] < 1000 and values[0] % 1):
                raise EpiconvexError(
                    f"The population of {region!r}, {values[0]:g} under {column!r}, is no number "
                    "of people. Give whole people without separators, under the header population."
                )
            name = label(table[names][is_region].iloc[0]) if names else ""
            populations[region] = {"population": values[0], "name": name}
    return pd.DataFrame.from_dict(populations, orient="index", columns=["population", "name"])


def _table(source: object) -> tuple[pd.DataFrame, str | None]:
    """The cells and their delimiter. A first row without a number is the header."""
    cells = read_cells(source)
    rows, header = cells.rows(slice(None)), cells.header
    if header is None and not any(map(is_number, rows[0])):
        header, rows = list(rows[0]), rows[1:]
    table = pd.DataFrame(rows, columns=header and list(map(str, header))).rename(columns=str)
    return table.loc[:, ~table.columns.duplicated()], cells.delimiter


def _size_column(table: pd.DataFrame, keys: str) -> str:
    numeric = [head for head in table if head != keys and table[head].map(is_number).any()]
    named = [head for head in numeric if _POPULATION.search(words(head))]
    exact = [head for head in named if words(head) == "population"]
    if len(candidates := exact or named or numeric) != 1:
        raise EpiconvexError(
            f"It is unclear which of {list(table.columns)} holds the populations. Call that "
            "column population."
        )
    return str(candidates[0])
