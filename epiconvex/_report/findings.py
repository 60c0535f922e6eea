"""All that a report has found, as plain data for its table and its page."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from epiconvex._data.read.anything import Kind
from epiconvex._report.region import Region

RATE = "rate"  # What is counted, where the numbers are not whole and the user has not said.


def usual_end(last_dates: list[pd.Timestamp]) -> pd.Timestamp:
    """Their upper quartile: a region that is ahead, or has a mistyped date, makes no other late."""
    return pd.Series(last_dates).dropna().quantile(0.75, "higher")


@dataclass(frozen=True)
class Findings:
    """The regions, in the order in which they are shown.

    Attributes:
        counted: What the numbers are, such as "cases".
        whole: The region that is the sum of the others, if there is one.
        additive: Whether the regions' numbers can be added up.
    """

    kind: Kind
    counted: str
    regions: list[Region]
    whole: Region | None
    additive: bool

    @property
    def parts(self) -> list[Region]:
        return [region for region in self.regions if region is not self.whole]

    @property
    def leading(self) -> Region | None:
        """The region whose figures stand for the whole report."""
        if len(self.regions) == 1:
            return self.regions[0]
        return self.whole if self.whole and len(self.whole.days) else None

    @property
    def last_date(self) -> pd.Timestamp:
        return usual_end([region.last_date for region in self.regions])

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame([region.row() for region in self.regions]).set_index("region")
        unused = ["name"] if (table["name"] == "").all() else []
        if table["population"].isna().all():
            unused += ["population", "rate_per_100000"]
        return table.drop(columns=unused)
