"""All that a report has found, as plain data for its table and its page."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from epiconvex._data.read.names import words
from epiconvex._problems.cases.summary import DIRECTIONS
from epiconvex._report.doubts import Doubt
from epiconvex._report.estimating import Estimates
from epiconvex._report.region import Region, Value
from epiconvex._report.source import Source
from epiconvex._studies.forecast.past import region_of

RATE = "rate"  # What is counted, where the numbers are not whole and the user has not said.
_STALE = pd.Timedelta(days=7)  # A region that reports once a week is never further behind.
_COUNTED = {r"\bdeaths?\b": "deaths", r"\b(hosp|admission)": "admissions"}


@dataclass(frozen=True)
class Findings:
    """The regions, in the order in which they are shown.

    Attributes:
        counted: What the numbers are, such as "cases".
        whole: The region that is the sum of the others, if there is one.
    """

    source: Source
    counted: str
    regions: list[Region]
    whole: Region | None

    @property
    def parts(self) -> list[Region]:
        return [region for region in self.regions if region is not self.whole]

    @property
    def additive(self) -> bool:
        """Whether the parts can be added up. Columns such as "deaths" may be read as regions."""
        return self.source.are_counts and all(region_of(part.name) for part in self.parts)

    @property
    def leading(self) -> Region | None:
        """The region whose figures stand for the whole report."""
        if len(self.regions) == 1:
            return self.regions[0]
        return self.whole if self.whole and len(self.whole.days) else None

    @property
    def last_date(self) -> pd.Timestamp:
        return _usual_end([region.last_date for region in self.regions])

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame([region.row() for region in self.regions]).set_index("region")
        unused = ["name"] if (table["name"] == "").all() else []
        if table["population"].isna().all():
            unused += ["population", "rate_per_100000"]
        return table.drop(columns=unused)


def findings_of(
    source: Source, estimates: Estimates, populations: pd.DataFrame | None, counted: str | None
) -> Findings:
    """Give the regions their populations, mark those that are out of date, and sort them."""
    regions, whole = estimates.regions, estimates.whole
    present = _usual_end(source.ends or [region.last_date for region in regions])
    for region in regions:
        if populations is not None and region.name in populations.index:
            region.population, region.full_name = populations.loc[region.name]
        elif populations is not None:
            region.notices.append("No population was given, so there is no rate.")
        if region.last_date + pd.Timedelta(days=region.days_left_out) < present - _STALE:
            region.stale, region.next_week = True, Value()  # Its next week is past.
            region.days_ahead = region.weeks_ahead = pd.DataFrame()
            region.doubts.insert(
                0,
                Doubt(
                    f"The last report is of {region.last_date:%Y-%m-%d}, so these figures are out "
                    "of date. For zeros since then that are true, use gaps='zero' (--gaps zero)."
                ),
            )
    regions.sort(key=lambda region: (region.name != whole, *_urgency(region)))
    total = next((region for region in regions if region.name == whole), None)
    return Findings(source, counted or _what_is_counted(source), regions, total)


def _usual_end(last_dates: list[pd.Timestamp]) -> pd.Timestamp:
    """Their upper quartile: a region that is ahead, or has a mistyped date, makes no other late."""
    return pd.Series(last_dates).dropna().quantile(0.75, "higher")


def _what_is_counted(source: Source) -> str:
    if not source.are_counts:
        return "concentration" if source.kind == "level" else RATE
    lone_name = next(iter(source.regions)) if len(source.regions) == 1 else ""
    header = words(source.quantity or lone_name)
    return next((noun for hint, noun in _COUNTED.items() if re.search(hint, header)), "cases")


def _urgency(region: Region) -> tuple[int, float]:
    """Regions are sorted by direction, and within one direction by R."""
    order = [*DIRECTIONS, "unknown"]
    return order.index(region.direction), -region.latest.fillna(0)["R"]
