"""`read_levels`: samples of a concentration, which are never added up."""

import re
import shlex
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._data.read.column import Column, count_groups
from epiconvex._data.read.date_columns import date_columns, holds_weeks
from epiconvex._data.read.dates import date_index
from epiconvex._data.read.layouts import VERSION_NAMES
from epiconvex._data.read.limits import check_extent
from epiconvex._data.read.names import quoted, words
from epiconvex._data.read.numbers import is_number, label
from epiconvex._data.read.options import reading_options
from epiconvex._data.read.quantities import logarithm_base, names_level, names_logarithm
from epiconvex._data.read.reader import Reader, Regions, Tabular, is_tabular
from epiconvex._data.read.roles import named_as_label, region_column
from epiconvex._data.read.strata import where_flag
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

LARGEST_LOGARITHM = 50  # Even to the base 2, this is 1e15. Larger values are no logarithms.
_SELDOM = 0.1  # A label that changes at more than this share of the samples explains no jump.
_BELOW_LIMIT = re.compile(
    r"<|(<=?|≤|below|under|less than) ?"
    r"((?P<number>[\d.,][\d.,e+' -]*)|\D*(l?lo[dq]|limit|detect|quantif)\D*|[a-z]{2,3})"
    r"|n\.? ?[dn]\.?|b[dq]l|bl?o[dq]|blq|lo[dq]|(not|non|un)[ -]?detect\w*|neg(ative?)?"
    r"|undetermined"
)
_YES = ("1", "true", "yes", "y", "t", "ja", "oui")
_LIMITS = (r"(?!.*below)(.* )?(lod|(detection )?limit( of detection)?|nachweisgrenze)( .*)?", "loq")
_FLAGS = (r".*\b(below|under|non ?detect\w*|censored)\b.*",)
_SITES = (
    r".*\b(\w*plants?|sites?|wwtp|stp|ara|rwzi|sewershed|catchment|station|standort|\w*anlage)\b.*",
)
_UNITS = (r".*\b(units?|einheit)\b.*",)
# Each value in such a column is a *source*, whose levels have a scale of their own.
_SOURCES = (*_SITES, *_UNITS, r".*\b(lab|labor|laborato\w+|method\w*|assay|protocol|kit|gene)\b.*")
_SUBJECTS = (r".*\b(pathogen|virus|disease|analyte|target|indicator|metric|measure|erreger)\b.*",)
_REMARKS = (r".*\b(rep|replicate|sample|run|well|notes?|comments?|remarks?|flag|qualifier)\b.*",)


def read_levels(
    source: Tabular, *, region: str | None = None, flow: str | None = None, **options: Any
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
    reader = _LevelReader(source, options, region)
    samples, regions = reader.samples(flow, sites_as_regions=False)
    return samples[regions.names[regions.choose(reader.region)]]


def read_region_levels(
    source: Tabular, *, flow: str | None = None, **options: Any
) -> tuple[dict[str, pd.DataFrame], dict[str, str]]:
    """The samples of each region, or else of each plant; and why any other cannot be read."""
    samples, regions = _LevelReader(source, options, None).samples(flow, sites_as_regions=True)
    return samples, regions.faults_by_name


class _LevelReader(Reader):
    def __init__(self, source: Tabular, options: dict[str, object], region: str | None) -> None:
        if not is_tabular(source):
            raise EpiconvexError("Samples are read from a table or a file. See ec.read_levels.")
        super().__init__(source, reading_options(options), region)
        self.options.check("level")

    def samples(
        self, flow: str | None, sites_as_regions: bool
    ) -> tuple[dict[str, pd.DataFrame], Regions]:
        table = self.table
        dated = date_columns(table, self.options.date_column)
        self.notices += dated.notices + self.options.check_dates(holds_weeks(table, dated.chosen))
        table.drop_extras(dated.chosen)
        self.keep_wanted()
        self.drop_undated(dated.chosen)
        flows = [] if flow is None else [table.find(flow)]
        measured = self._level_column([k for k in dated.rest if k not in flows])
        rest = [k for k in dated.rest if k not in (measured, *flows)]
        if idle := [k for k in self.summed if k not in rest + dated.further]:
            self.notices.append(
                f"sum_over has no effect on {table.listed(idle)}, which is no label."
            )
        labels = [k for k in rest if not table.holds_numbers(k) or self._is_code(k)]
        region = region_column(self, labels, expected=bool(self.region))
        if region is None and sites_as_regions:
            region = next((k for k in table.named(_SITES, labels) if k not in self.summed), None)
        codes, regions = self.regions(region, only=table.names[measured])
        labels = [k for k in labels if k != region]
        sources = [k for k in labels if k in self.summed or table.named(_SOURCES, [k])]
        labels = [k for k in labels if k not in sources]

        dates = self.dates(dated.chosen)
        check_extent(dates, len(regions.names))
        level, limit, regions.faults = self._levels(measured, rest, labels, codes)
        # A sample below the limit often has a remark of its own, so it counts apart.
        sample = [
            (dates - dates.min()).astype(int),
            *table.codes(sources),
            (level == 0).astype(int),
        ]
        self._check_one_subject(labels + table.named(VERSION_NAMES, dated.further), codes, sample)
        frame = pd.DataFrame({"level": level, "limit": limit}, date_index(dates))
        if flows:
            frame["flow"], unreadable = self.numbers(flows, codes[:, None], "flow")
            regions.faults = unreadable | regions.faults
        kept = ~np.isnan(level)
        if (until := self.options.until) is not None:
            kept &= dates <= until

        samples = {}
        for k in regions.sound:
            name, rows = regions.names[k], np.flatnonzero(kept & (codes == k))
            if not rows.size:
                regions.faults[k] = f"The levels of {name!r} are all empty. Check the column."
                continue
            rows = rows[np.argsort(dates[rows], kind="stable")]
            samples[name] = frame.iloc[rows].assign(source=self._source_names(sources, rows))
            samples[name].attrs = {
                "samples": True,
                "quantity": table.names[measured],
                "notices": list(dict.fromkeys(self.notices)),
                "changes": self._changes(labels, rows, dates),
            }
        return samples, regions

    def _is_code(self, column: int) -> bool:
        """A plant may have a number for its name, but `plant_flow` is no name."""
        table = self.table
        names_source = " " not in words(table.names[column]) and table.named(_SOURCES, [column])
        return bool(names_source) or column in self.summed or named_as_label(table, column)

    def _level_column(self, among: list[int]) -> int:
        table, asked = self.table, self.options.column
        if asked is None and self.region is not None and table.has(self.region):
            asked, self.region = self.region, None  # Each plant has a column.
        if asked is not None:
            if (column := table.find(asked)) not in among:
                raise EpiconvexError(f"The column {asked!r} holds dates or flows, not levels.")
            return column
        no_levels = table.named((*_LIMITS, *_FLAGS, "column 1|unnamed 0"), among)
        numeric = [k for k in among if any(map(is_number, table.sample(k)))]
        numeric = [k for k in numeric if k not in no_levels and not self._is_code(k)]
        named = [k for k in numeric if names_level(table.names[k])]
        candidates = named or table.named(["values?|results?|levels?"], numeric) or numeric or among
        if len(candidates) != 1:
            raise EpiconvexError(
                f"It is unclear which of {table.listed(candidates)} holds the levels. "
                "Set column (--column)."
            )
        return candidates[0]

    def _levels(
        self, measured: int, among: list[int], labels: list[int], codes: Array
    ) -> tuple[Array, Array, dict[int, str]]:
        """Each row's level, its limit or NaN, and the regions with an unreadable cell."""
        table, cells = self.table, self.table.columns[measured]
        numbers = table.add(table.names[measured], Column.of(cells.map(_without_mark, object)))
        values, faults = self.numbers([numbers], codes[:, None], "level")
        level, below = values[:, 0], cells.where(_below_limit)
        for k in labels:
            if not named_as_label(table, k):  # ND is North Dakota too.
                below |= table.columns[k].where(_is_qualifier)
        for k in table.named(_FLAGS, among):
            below |= table.columns[k].where(lambda cell: label(cell).lower() in _YES)
        base = self._logarithm_bases(measured, table.named(_UNITS, among), level)
        level[base > 0] = base[base > 0] ** level[base > 0]
        limit = np.where(below & (level > 0), level, np.nan)
        limits = [k for k in table.named(_LIMITS, among) if table.holds_numbers(k)]
        # The limits of a confidence interval are none of detection.
        limits = [k for k in limits if not re.search("(?i)upp|low|conf|ci", table.names[k])]
        if limits and not base.any():
            stated = self.numbers(limits[:1], 0, "limit")[0][:, 0]
            limit = np.fmax(limit, np.where(stated > 0, stated, np.nan))
            self.notices.append(f"The limits of detection are those of {table.names[limits[0]]!r}.")
        return np.where(below, 0, level), limit, faults

    def _logarithm_bases(self, measured: int, units: list[int], level: Array) -> Array:
        """For each row, the base of its logarithm, or 0. The header or the unit may name it."""
        table, bases, all_rows = self.table, np.zeros(level.size), np.full(level.size, True)
        texts = [(text, all_rows) for text in (table.names[measured], *self.options.selected)]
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

    def _check_one_subject(self, labels: list[int], region: Array, sample: list[Array]) -> None:
        """Rows that agree in `region` and `sample` are replicates, unless a label parts them."""
        table = self.table
        for k in labels:
            if table.named(_SUBJECTS, [k]):
                alike = [region]  # Two pathogens are never one level, even on different days.
            elif table.named(_REMARKS, [k]) or not table.repeats([k]):
                continue
            else:
                alike = [region, *sample]
            if count_groups(*alike, table.columns[k].codes) > count_groups(*alike):
                name, values = table.names[k], [label(cell) for cell in table.columns[k].unique]
                raise EpiconvexError(
                    f"The samples differ in {name!r} ({quoted(values)}). Keep one value with "
                    f"where, as in {where_flag(name, values[0])}; or, if all measure the same "
                    f"level, take them together with --sum-over {shlex.quote(name)}."
                )

    def _source_names(self, sources: list[int], rows: Array) -> list[str]:
        """Each row's source, by the columns that vary. A blank is the same as the row before."""
        table, parts = self.table, []
        for k in sources:
            cells = pd.Series([label(table.columns[k][row]) for row in rows.tolist()])
            cells = cells.str.normalize("NFKC").replace("", None)
            alike = cells.fillna("").str.casefold().str.rstrip(".")
            names = cells.groupby(alike).transform("first").ffill().bfill()
            if names.nunique() > 1:
                parts.append([f"{table.names[k]} {name!r}" for name in names])
        return [", ".join(part) for part in zip(*parts, strict=True)] or [""] * rows.size

    def _changes(self, labels: list[int], rows: Array, dates: Array) -> dict[str, str]:
        """By date, a label that changes then and seldom else, and so may explain a jump."""
        changes: dict[str, str] = {}
        for k in labels:
            places = np.flatnonzero(np.diff(self.table.columns[k].codes[rows])) + 1
            if places.size <= _SELDOM * rows.size:
                changes |= {str(day): self.table.names[k] for day in dates[rows[places]]}
        return changes


def _below_limit(cell: object) -> re.Match[str] | None:
    return _BELOW_LIMIT.fullmatch(label(cell).lower())


def _without_mark(cell: object) -> object:
    """200 for <200, and an empty cell for the likes of ND."""
    return (mark["number"] or "") if (mark := _below_limit(cell)) else cell


def _is_qualifier(cell: object) -> bool:
    """Whether a cell beside a level says that it is below the limit. A class like <10 does not."""
    return (mark := _below_limit(cell)) is not None and not mark["number"]
