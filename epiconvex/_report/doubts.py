"""A doubt, with the figures that it affects and without the remedy that only an analyst needs."""

import re
from dataclasses import dataclass

COUNT, R, FORECAST = "count", "R", "forecast"
# Doubts with these words are about the reports themselves, on which every figure rests.
# tests/report/test_report.py checks the patterns of this file against each doubt that a fit writes.
_ABOUT_REPORTS = re.compile(r"incomplete|spike|nowcast")


@dataclass(frozen=True)
class Doubt:
    text: str
    affects: tuple[str, ...] = (COUNT, R, FORECAST)

    @classmethod
    def of_fit(cls, text: str) -> "Doubt":
        return cls(text) if _ABOUT_REPORTS.search(text) else cls(text, (R, FORECAST))

    @property
    def voids_R(self) -> bool:
        """Whether the last R is no estimate at all, so that nothing may be made of it."""
        return self.text.startswith("R is at a bound")

    @property
    def finding(self) -> str:
        """The first sentence, and a second that starts with "If" up to its remedy."""
        seen, _, rest = self.text.partition(". ")
        consequence = re.match(r"(If [^.:]*):", rest)
        return f"{seen.rstrip('.')}." + (f" {consequence[1]}." if consequence else "")
