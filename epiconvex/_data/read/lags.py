"""A delay or a serial interval from a file, whichever way it is written there."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from epiconvex._data.read.matrix import NumberTable, read_number_table
from epiconvex._data.read.names import words
from epiconvex._data.read.source import File
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

_LONGEST = 366  # A lag beyond a year is a date or an id.
_DAYS = r"\b(lags?|days?|delays?|intervals?|si|gt|time|tage?|jours?|dias?|incubation|duration)\b"
_WEIGHTS = (
    r"\b(p|pmf|pdf|prob\w*|weights?|w|mass|density|share|proportion|fraction|percent\w*|counts?|n"
    r"|freq\w*|pairs|cases|number|anzahl|anteil|wahrscheinlichkeit)\b"
)
_CUMULATIVE = r"\b(e?cdf|cum\w*|kumul\w*)\b"
_SURVIVAL = r"\b(survival|ccdf)\b"
_SUMMARIES = (
    r"\b(mean\w*|sd\w*|std|median|shape|scale|rate|mu|sigma|variance|quantile|percentile)\b"
)
_IDS = r"\b(id|no|nr|index|pair|case|patient|infect(or|ee)|unnamed 0)\b"
_ROUNDING = 0.02  # Printed probabilities add up to 1 within this.
_CUT_TAIL = 0.05  # A table of a cumulative distribution may end this far below 1.
# A law rises to its peak and falls once. Observed values in any order go up and down much further.
_WIGGLES = 1.5


def read_lags(
    source: File, first_lag: int | None, what: str = "serial interval"
) -> tuple[Array, int]:
    """The weights of consecutive lags, and the first lag."""
    table = read_number_table(source, what)
    columns = [_Column(words(name), table.values[:, k]) for k, name in enumerate(table.names)]
    _check_is_daily_law(table, columns, what)
    columns = _without_row_numbers(columns, what)
    if (observed := _observed_days(columns)) is not None:
        lags, weights = _on_days(observed.values)
    elif len(columns) == 1:
        _check_no_gap(table.lines, table.line_above if first_lag is None else None, what)
        return _weights(columns[0], None, what), first_lag or 0
    else:
        lag, law = _lag_and_law(columns, table.names, what)
        order = np.argsort(lag.values)
        lags = lag.values[order]
        weights = _weights(_Column(law.name, law.values[order]), _Column(lag.name, lags), what)
    if first_lag is not None:
        raise EpiconvexError(f"The {what} file gives its own lags. Leave out first_lag.")
    if abs(lags).max() > _LONGEST:
        raise EpiconvexError(f"The {what} file has a lag beyond {_LONGEST}. Give lags in days.")
    return np.bincount((lags - lags.min()).astype(int), weights), int(lags.min())


@dataclass(frozen=True, eq=False)
class _Column:
    """A column, with the words of its header."""

    name: str
    values: Array

    def is_named(self, *patterns: str) -> bool:
        return any(re.search(pattern, self.name) for pattern in patterns)

    @property
    def adds_up(self) -> bool:
        """Whether they are probabilities, or percentages that are not all whole."""
        total = self.values.sum()
        error = abs(total - 1) if self.is_whole else min(abs(total - 1), abs(total / 100 - 1))
        return bool(error <= _ROUNDING and (self.values >= 0).all())

    @property
    def is_whole(self) -> bool:
        return not (self.values % 1).any()

    @property
    def could_be_lags(self) -> bool:
        return self.is_whole and np.unique(self.values).size == self.values.size

    @property
    def only_rises(self) -> bool:
        return bool((np.diff(self.values) >= 0).all() and self.values[-1] > self.values[0])

    @property
    def has_one_peak(self) -> bool:
        """Whether they could be the heights of a law, as against one value for each case."""
        values = self.values
        travelled = abs(np.diff(values, prepend=0, append=0)).sum()
        # Observed values that were sorted have one peak too, but they end on it, or each comes
        # some three times. A handful of values can do either by chance.
        repeats = values.size > 10 and np.unique(values).size < (values > 0).sum() / 3
        sorted_values = repeats or (values.size > 3 and self.only_rises)
        return bool(travelled <= _WIGGLES * 2 * values.max() and not sorted_values)

    @property
    def names_days(self) -> bool:
        return self.is_named(_DAYS) and not self.is_named(_WEIGHTS, _CUMULATIVE, _SURVIVAL)


def _check_is_daily_law(table: NumberTable, columns: list[_Column], what: str) -> None:
    if any(column.is_named(r"\b(weeks?|hours?|wochen?|semaines?)\b") for column in columns):
        raise EpiconvexError(f"The {what} file counts weeks or hours. Give its lags in days.")
    texts = [*table.labels, *table.names]
    summaries = [text for text in texts if re.search(_SUMMARIES, words(text))]
    if summaries and not any(column.adds_up for column in columns):
        raise EpiconvexError(
            f"The {what} file holds summaries such as {summaries[0]!r}, and no distribution. "
            "Give the law itself, as gamma:MEAN,SD or lognormal:MEAN,SD in days."
        )


def _check_no_gap(lines: Array, line_above: int | None, what: str) -> None:
    """Where a weight's place is its lag, an empty cell would move all later ones."""
    spacing = np.diff(lines).min(initial=2)  # A file may have an empty line after every value.
    lines = lines if line_above is None else np.append(line_above, lines)
    for line in lines[:-1][np.diff(lines) > spacing]:
        raise EpiconvexError(
            f"The {what} file has no value in row {line + 1}, so the later lags are in doubt. "
            "Write 0 there, remove the row, or add a column of lags."
        )


def _without_row_numbers(columns: list[_Column], what: str) -> list[_Column]:
    kept = [c for c in columns if not c.is_named(_IDS) or c.is_named(_DAYS, _WEIGHTS)]
    # A lone column that counts up by 1 is no law, unless it is so short that it may by chance.
    counts_up = len(kept) == 1 and kept[0].values.size > 3 and {*np.diff(kept[0].values)} == {1}
    if not kept or (counts_up and not kept[0].is_named(_WEIGHTS)):
        raise EpiconvexError(f"The {what} file only numbers its rows. Add their weights.")
    first, *rest = kept
    if first.name or not any(c.name for c in rest) or not first.could_be_lags:
        return kept
    # R and pandas number the rows in a column without a name.
    if len(rest) > 1 or _observed_days(rest):
        return rest if any(c.is_named(_DAYS) for c in rest) else kept
    if first.values[0] == 1:
        raise EpiconvexError(
            f"The first column of the {what} file has no name, so it may number the rows or be the "
            "lags. Name it lag, or remove it if the probabilities start at lag 0."
        )
    return kept


def _observed_days(columns: list[_Column]) -> _Column | None:
    """The column in which each row is one observed delay. Its header and its values must say so."""
    in_days = [column for column in columns if column.names_days]
    if len(in_days) != 1 or any(column.adds_up for column in columns):
        return None
    days, rest = in_days[0], [column for column in columns if column is not in_days[0]]
    if rest and (days.could_be_lags or any(column.is_named(_WEIGHTS) for column in rest)):
        return None
    # A law's heights are not negative, and its name is seldom just that of the unit.
    certain = days.name in ("days", "observed days") or days.values.min() < 0
    return days if certain or (days.values.max() > 1 and not days.has_one_peak) else None


def _lag_and_law(columns: list[_Column], names: list[str], what: str) -> tuple[_Column, _Column]:
    """Each test narrows the candidates, unless it would leave none."""
    lags = [c for c in columns if c.could_be_lags and not c.is_named(_WEIGHTS, _CUMULATIVE)]
    lags = [column for column in lags if column.is_named(_DAYS)] or lags
    laws = [column for column in columns if column not in lags[:1]]
    laws = [c for c in laws if c.adds_up] or [c for c in laws if c.is_named(_WEIGHTS)] or laws
    if not lags or len(laws) != 1:
        listed = ", ".join(repr(name) for name in names if name)
        raise EpiconvexError(
            f"A {what} file has two columns, lag and probability, with each lag a whole number of "
            "days that stands once; or one column of probabilities, or of observed days."
            + (f" This one has {listed}: keep one distribution." if listed else "")
        )
    return lags[0], laws[0]


def _on_days(observed: Array) -> tuple[Array, Array]:
    """Lags and their weights. A value between two days is shared between them, to keep the mean."""
    earlier, later = np.floor(observed), observed % 1
    between = later > 0
    return np.append(earlier, earlier[between] + 1), np.append(1 - later, later[between])


def _weights(law: _Column, lags: _Column | None, what: str) -> Array:
    """The weight of each lag, from weights or from a cumulative distribution."""
    values = law.values
    if law.adds_up and not law.is_named(_CUMULATIVE, _SURVIVAL):
        return values
    ends_at_one = min(abs(values[-1] - 1), abs(values[-1] / 100 - 1)) <= _CUT_TAIL
    if law.is_named(_CUMULATIVE, _SURVIVAL) or (law.only_rises and ends_at_one and values.size > 2):
        if law.is_named(_SURVIVAL):
            values = (100 if values[0] > 1 else 1) - values
        steps = np.diff(values, prepend=0)
        if (steps < 0).any() or (lags is not None and (np.diff(lags.values) != 1).any()):
            raise EpiconvexError(
                f"The {what} file holds a cumulative distribution, but it skips a lag or turns "
                "back. Give a value for every day."
            )
        return steps
    # What is left are weights, unless they look like a cumulative distribution without its name,
    # or like observed days. Of up to three values, a rise or a fall proves nothing.
    survives = values[0] == 1 and not law.is_whole and (np.diff(values) <= 0).all()
    cumulative = values.size > 3 and (law.only_rises or survives) and not law.is_named(r"\bweight")
    named = law.is_named(_WEIGHTS) or (lags is not None and lags.is_named(_DAYS))
    observed = not law.has_one_peak or (law.is_named(_DAYS) and values.max() > 1)
    if cumulative or (observed and not named):
        raise EpiconvexError(
            f"The numbers of the {what} file do not add up to 1, and it is unclear what they are. "
            "Name their column: days, if each row is one observed delay; cdf or survival, if they "
            "are cumulative; or weight, if they weigh the lags."
        )
    return values
