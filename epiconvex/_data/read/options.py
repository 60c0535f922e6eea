"""What a caller can say about a file, and which of it applies to each kind of source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from epiconvex._data.read.dates import Day, as_day
from epiconvex._errors import EpiconvexError, check_choice, nearest

FOR_COUNTS = ("cumulative", "line_list", "daily_means", "period_label")
WEEKS_ARE_LABELLED = "The dates are week labels, which say their own days. Leave out period_label."
# By kind of source, the options that do not apply to it, and why. These would have chosen or
# changed the numbers, so a result without them is not the one that was asked for.
_REFUSED = {
    "series": (("where", "sum_over", "line_list"), "{} needs a table, and this is one series"),
    "column per date": (
        ("column", "date_column", "line_list"),
        "The table has a column per date, so {} does not apply",
    ),
    "column per report": (
        ("column", "line_list"),
        "The table has a column for each report, so {} does not apply",
    ),
    "line list": (
        ("column", "cumulative", "daily_means"),
        "Each row was taken as one case, and line_list counts rows. To add up a column of counts, "
        "use sum_over (--sum-over) without line_list. Here {} does not apply",
    ),
    "history": (("daily_means",), "{} is for a curve, and this is a history of reports"),
    "level": (FOR_COUNTS, "{} is for counts, and this is a level"),
}
# These do no harm, since the source can be read in only one way.
_WITHOUT_EFFECT = {
    "series": (
        ("column", "date_column", "region_column", "encoding", "sheet"),
        "The source is one series",
    ),
    "frame": (("encoding", "sheet"), "The source is a DataFrame or a Parquet file"),
    "workbook": (("encoding",), "The file is a workbook"),
    "text": (("sheet",), "The file is no workbook"),
    "plain dates": (("weeks",), "The dates are no week labels"),
    "level among streams": (FOR_COUNTS, "The stream is a level"),
}


@dataclass(frozen=True)
class Options:
    """See `read_incidence`."""

    column: str | None = None
    date_column: str | None = None
    region_column: str | None = None
    cumulative: bool | None = None
    line_list: bool | None = None
    dayfirst: bool | None = None
    weeks: Literal["iso", "cdc"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: Mapping[str, object] | None = None
    sum_over: Sequence[str] | str | None = None
    last_date: Day | None = None
    period_label: Literal["end", "start"] | None = None
    daily_means: bool | None = None

    def __post_init__(self) -> None:
        check_choice("weeks", self.weeks, (None, "iso", "cdc"))
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("period_label", self.period_label, (None, "end", "start"))
        for name in ("cumulative", "line_list", "dayfirst", "daily_means"):
            check_choice(name, getattr(self, name), (None, True, False))
        if not isinstance(self.where, Mapping | None):
            raise EpiconvexError("where must map columns to values, as in {'sex': 'F'}.")
        if not isinstance(self.sum_over, str | list | tuple | set | None):
            raise EpiconvexError("sum_over must list columns, as in ['age', 'sex'].")

    @property
    def wanted(self) -> dict[str, list[object]]:
        """`where`, with a list of values for each column."""
        return {
            str(name): list(values) if isinstance(values, list | tuple | set) else [values]
            for name, values in (self.where or {}).items()
        }

    @property
    def selected(self) -> list[str]:
        """The single values that `where` keeps. In a long table, they may say what is counted."""
        return [str(values[0]) for values in self.wanted.values() if len(values) == 1]

    @property
    def until(self) -> np.datetime64 | None:
        return None if self.last_date is None else as_day(self.last_date, "last_date")

    @property
    def summed(self) -> list[str]:
        given = self.sum_over or []
        return [given] if isinstance(given, str) else list(map(str, given))

    def check(self, kind: str) -> list[str]:
        """Refuse the options that contradict this kind of source, and give notice of idle ones."""
        names, message = _REFUSED.get(kind, ((), ""))
        for name in filter(vars(self).get, names):
            raise EpiconvexError(f"{message.format(name)}. Leave it out.")
        names, reason = _WITHOUT_EFFECT.get(kind, ((), ""))
        return [f"{reason}, so {name} has no effect." for name in filter(vars(self).get, names)]

    def check_dates(self, week_labels: bool) -> list[str]:
        """The same for the options that say what the dates mean."""
        if week_labels and self.period_label == "start":
            raise EpiconvexError(WEEKS_ARE_LABELLED)
        return [] if week_labels else self.check("plain dates")


def reading_options(given: Mapping[str, Any]) -> Options:
    known = [field.name for field in fields(Options)]
    for name in given.keys() - known:
        raise EpiconvexError(f"There is no reading option {name!r}. {nearest(name, known)}")
    return Options(**given)


def with_settled(given: Mapping[str, object], source: object) -> dict[str, object]:
    """These options, and those that a reader settled for `source`, if it is a reader's result.

    `ec.report` reads such a result again, and must not move its weeks or multiply its means twice.
    """
    attrs = getattr(source, "attrs", {})
    unset = [name for name in ("period_label", "daily_means") if given.get(name) is None]
    return {**given, **{name: attrs.get(name) for name in unset}}


def parse_where(entries: Sequence[str]) -> dict[str, list[str]]:
    """From the `COLUMN=VALUE` of the command and the page. A column may come more than once."""
    where: dict[str, list[str]] = {}
    for entry in entries:
        column, sign, value = entry.partition("=")
        if not sign or not column.strip():
            raise EpiconvexError(f"where is {entry!r}. Write COLUMN=VALUE, as in sex=F.")
        where.setdefault(column.strip(), []).append(value.strip())
    return where
