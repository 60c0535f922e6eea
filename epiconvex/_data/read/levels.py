"""`read_levels`: samples of a concentration, which are never added up."""

from __future__ import annotations

import re
import shlex
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.column import Column, combined
from epiconvex._data.read.date_columns import date_columns
from epiconvex._data.read.dates import as_day, date_index
from epiconvex._data.read.layouts import VERSION_NAMES
from epiconvex._data.read.limits import check_extent
from epiconvex._data.read.names import words
from epiconvex._data.read.numbers import is_number, label
from epiconvex._data.read.options import reading_options
from epiconvex._data.read.quantities import logarithm_base, names_level, names_logarithm
from epiconvex._data.read.reader import Reader, choose_region, is_tabular
from epiconvex._data.read.roles import describes, region_column
from epiconvex._data.read.strata import keep_wanted, where_flag
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

LARGEST_LOGARITHM = 50
FOR_COUNTS = ("cumulative", "line_list", "daily_means", "period_label")
_BELOW = re.compile(
    r"<|(<=?|≤|below|under|less than) ?"
    r"((?P<number>[\d.,][\d.,e+' -]*)|\D*(l?lo[dq]|limit|detect|quantif)\D*|[a-z]{2,3})"
    r"|n\.? ?[dn]\.?|b[dq]l|bl?o[dq]|blq|lo[dq]|(not|non|un)[ -]?detect\w*|neg(ative?)?"
    r"|undetermined"
)
_LIMITS = (r"(?!.*below)(.* )?(lod|(detection )?limit( of detection)?|nachweisgrenze)( .*)?", "loq")
_SAYS_BELOW = (r".*\b(below|under|non ?detect\w*|censored)\b.*",)
_SITES = (
    r".*\b(\w*plants?|sites?|wwtp|stp|ara|rwzi|sewershed|catchment|station|standort|\w*anlage)\b.*",
)
_METHODS = (r".*\b(lab|labor|laborato\w+|method\w*|assay|protocol|kit|gene|units?|einheit)\b.*",)
_SUBJECTS = (r".*\b(pathogen|virus|disease|analyte|target|indicator|metric|measure|erreger)\b.*",)
_REMARKS = (r".*\b(rep|replicate|sample|run|well|notes?|comments?|remarks?|flag|qualifier)\b.*",)


def read_levels(
    source: Any, *, region: str | None = None, flow: str | None = None, **options: Any
) -> pd.DataFrame:
    """Read the samples of a concentration, for `Stream(..., kind="level")`.

    The result has a row per sample, by date: its `level`, which is 0 below the limit of detection;
    that `limit`, where the table gives one; and its `source`, such as a plant or a laboratory.
    Whatever had to be inferred is in `attrs["notices"]`.

    Args:
        source: A table in any form that `read_incidence` takes, with dates down a column.
        region: The region or the plant to read.
        flow: The column of flows, which becomes the column `flow`.
        **options: Those of `read_incidence`. `sum_over` adds nothing here: the rows that differ in
            its columns are further samples of the same level.
    """
    reader = _LevelReader(source, options, None if region is None else str(region))
    samples, faults = reader.samples(flow, False)
    regions = [*samples, *faults]
    chosen = regions[choose_region(regions, reader.region, reader.region_column)]
    if chosen in faults:
        raise EpiconvexError(faults[chosen])
    return samples[chosen]


def read_region_levels(
    source: Any, *, flow: str | None = None, **options: Any
) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
    """The samples of each region, or else of each plant; and why any other cannot be read."""
    return _LevelReader(source, options, None).samples(flow, True)


class _LevelReader(Reader):
    region_column: str | None = None

    def __init__(self, source: Any, options: dict[str, Any], region: str | None) -> None:
        if not is_tabular(source):
            raise EpiconvexError("Samples are read from a table or a file. See ec.read_levels.")
        super().__init__(source, reading_options(options), region)
        for name in FOR_COUNTS:
            if getattr(self.options, name):
                raise EpiconvexError(f"{name} is for counts, and this is a level. Leave it out.")

    def samples(
        self, flow: str | None, by_site: bool
    ) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
        table, options = self.table, self.options
        given = range(len(table.names))
        dated = date_columns(table, options.date_column)
        self.notices += dated.notices
        table.drop_extras(dated.chosen)
        keep_wanted(table, options)
        flows = [] if flow is None else [table.find(flow)]
        among = [k for k in given if k not in (dated.chosen, *dated.others, *dated.parts, *flows)]
        what = self._level_column(among)
        among = [k for k in among if k != what]
        labels = [k for k in among if not table.holds_numbers(k) or self._is_code(k)]
        where = region_column(table, options, self.region, labels, bool(self.region), self.summed)
        if where is None and by_site:
            where = table.named(_SITES, [k for k in labels if k not in self.summed])
        self.region_column = None if where is None else table.names[where]
        codes, regions = self.regions(where)
        regions = [table.names[what]] if where is None else regions
        labels = [k for k in labels if k != where]
        sources = [
            k for k in labels if k in (*self.summed, *table.all_named(_SITES + _METHODS, [k]))
        ]
        labels = [k for k in labels if k not in sources]
        dates = self.dates(dated.chosen)
        check_extent(dates, len(regions))
        level, limit, faults = self._levels(what, among, labels, codes)
        versions = table.all_named(VERSION_NAMES, dated.others)
        below = level == 0
        self._check_one_subject(labels + versions, [codes, dates.astype(int)], sources, below)
        rows = pd.DataFrame({"level": level, "limit": limit}, date_index(dates))
        if flows:
            rows["flow"], unreadable = self.numbers(flows, lambda row, _: codes[row], "flow")
            faults = unreadable | faults
        kept = ~np.isnan(level)
        if options.last_date is not None:
            kept &= dates <= as_day(options.last_date, "last_date")
        samples = {}
        for k, name in enumerate(regions):
            own = np.flatnonzero(kept & (codes == k))
            own = own[np.argsort(dates[own], kind="stable")]
            if not own.size:
                faults.setdefault(k, f"The levels of {name!r} are all empty. Check the column.")
            if k not in faults:
                samples[name] = rows.iloc[own].assign(source=self._described(sources, own))
                samples[name].attrs = {
                    "samples": True,
                    "quantity": table.names[what],
                    "notices": list(dict.fromkeys(self.notices)),
                    "changes": self._changes(labels, own, dates),
                }
        return samples, {regions[k]: fault for k, fault in faults.items()}

    def _is_code(self, column: int) -> bool:
        """A plant may have a number for its name, but `plant_flow` is no name."""
        table = self.table
        one_word = len(words(table.names[column]).split()) == 1
        source = one_word and table.named((*_SITES, *_METHODS), [column]) is not None
        return source or column in self.summed or describes(table, column)

    def _level_column(self, among: list[int]) -> int:
        table, asked = self.table, self.options.column
        if asked is None and self.region is not None and table.has(self.region):
            asked, self.region = self.region, None  # Each plant has a column.
        if asked is not None:
            if (column := table.find(asked)) not in among:
                raise EpiconvexError(f"The column {asked!r} holds dates or flows, not levels.")
            return column
        numeric = [
            k
            for k in among
            if k not in table.all_named((*_LIMITS, *_SAYS_BELOW, r"column 1|unnamed 0"), among)
            and any(map(is_number, table.sample(k)))
            and not self._is_code(k)
        ]
        named = [k for k in numeric if names_level(table.names[k])]
        named = named or table.all_named(("values?|results?|levels?",), numeric) or numeric or among
        if len(named) != 1:
            listed = ", ".join(repr(table.names[k]) for k in named[:12])
            raise EpiconvexError(
                f"It is unclear which of {listed} holds the levels. Set column (--column)."
            )
        return named[0]

    def _levels(
        self, what: int, among: list[int], labels: list[int], codes: Array
    ) -> tuple[Array, Array, dict[int, str]]:
        """Each row's level, its limit or NaN, and the regions with an unreadable cell."""
        table, cells = self.table, self.table.columns[what].compact
        marks = [_BELOW.fullmatch(label(cell).lower()) for cell in cells.distinct]
        numbers = [
            m["number"] or "" if m else c for m, c in zip(marks, cells.distinct, strict=True)
        ]
        bare = table.add(table.names[what], Column.trimmed(cells.codes, np.array(numbers, object)))
        values, faults = self.numbers([bare], lambda row, _: codes[row], "level")
        level, below = values[:, 0], np.array([bool(mark) for mark in marks])[cells.codes]
        for k in (k for k in labels if not describes(table, k)):  # ND is a state too.
            below |= table.columns[k].where(_is_qualifier)
        for k in table.all_named(_SAYS_BELOW, among):
            below |= table.columns[k].where(
                lambda cell: label(cell).lower() in ("1", "true", "yes", "y", "t", "ja", "oui")
            )
        base = self._bases(what, table.all_named((r".*\b(units?|einheit)\b.*",), among), level)
        level = np.where(base > 0, base ** np.where(base > 0, level, 0), level)
        limit = np.where(below & (level > 0), level, np.nan)
        limits = [k for k in table.all_named(_LIMITS, among) if table.holds_numbers(k)]
        limits = [k for k in limits if not re.search("(?i)upp|low|conf|ci", table.names[k])]
        if limits and not base.any():
            stated, _ = self.numbers(limits[:1], lambda row, _: 0, "limit")
            limit = np.fmax(limit, np.where(stated[:, 0] > 0, stated[:, 0], np.nan))
            self.notices.append(f"The limits of detection are those of {table.names[limits[0]]!r}.")
        return np.where(below, 0, level), limit, faults

    def _bases(self, what: int, units: list[int], level: Array) -> Array:
        """For each row, the base of its logarithm, or 0. The header or the unit may name it."""
        table, bases = self.table, np.zeros(level.size)
        texts = [(table.names[what], np.ones(level.size, dtype=bool))]
        texts += [(str(v[0]), texts[0][1]) for v in self.options.wanted.values() if len(v) == 1]
        for cells in (table.columns[k].compact for k in units):
            texts += [(label(unit), cells.codes == k) for k, unit in enumerate(cells.distinct)]
        for text, rows in texts:
            if names_logarithm(text) and not (abs(level[rows]) > LARGEST_LOGARITHM).any():
                if (base := logarithm_base(text)) is None:
                    raise EpiconvexError(
                        f"{text!r} names a logarithm, but not its base. Put log10, log2 or ln in "
                        "that name, or give the concentrations themselves."
                    )
                bases[rows] = base
                self.notices.append(
                    f"{text!r} was read as a logarithm to the base {base:.3g}, and turned back "
                    "into a concentration."
                )
        return bases

    def _check_one_subject(
        self, labels: list[int], day: list[Array], sources: list[int], below: Array
    ) -> None:
        """Rows of one day and source are replicates, unless another label tells them apart."""
        table = self.table
        days = [codes - codes.min() for codes in day]
        sample = [*days, *(table.columns[k].codes for k in sources), below.astype(int)]
        samples = combined(*sample)[1].size
        for k in labels:
            cells = table.columns[k].compact
            if table.named(_SUBJECTS, [k]) is not None:
                several = combined(days[0], cells.codes)[1].size > combined(days[0])[1].size
            else:
                several = table.named(_REMARKS, [k]) is None and cells.distinct.size < len(cells)
                several = several and combined(*sample, cells.codes)[1].size > samples
            if several:
                name, values = table.names[k], [label(cell) for cell in cells.distinct[:8]]
                raise EpiconvexError(
                    f"The samples differ in {name!r} ({', '.join(map(repr, values))}). Keep one "
                    f"value with where, as in {where_flag(name, values[0])}; or, if all measure "
                    f"the same level, take them together with --sum-over {shlex.quote(name)}."
                )

    def _described(self, columns: list[int], rows: Array) -> list[str]:
        """Each row's source, by the columns that vary. A blank is the same as the row before."""
        table, parts = self.table, []
        for k in columns:
            cells = pd.Series([label(table.columns[k][row]) for row in rows.tolist()])
            cells = cells.str.normalize("NFKC").replace("", None)
            same = cells.fillna("").str.casefold().str.rstrip(".")
            spelt = cells.groupby(same).transform("first").ffill().bfill()
            if spelt.nunique() > 1:
                parts.append([f"{table.names[k]} {cell!r}" for cell in spelt])
        return [", ".join(part) for part in zip(*parts, strict=True)] or [""] * rows.size

    def _changes(self, labels: list[int], rows: Array, dates: Array) -> dict[str, str]:
        """By date, a label that changes then and seldom else, and so may explain a jump."""
        changes: dict[str, str] = {}
        for k in labels:
            places = np.flatnonzero(np.diff(self.table.columns[k].codes[rows])) + 1
            if places.size <= rows.size / 10:
                changes |= {str(day): self.table.names[k] for day in dates[rows[places]]}
        return changes


def _is_qualifier(cell: Any) -> bool:
    """Whether a cell beside a level says that it is below the limit. A class like <10 does not."""
    mark = _BELOW.fullmatch(label(cell).lower())
    return mark is not None and not mark["number"]
