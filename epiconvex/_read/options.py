"""What a caller can say about a file."""

from dataclasses import dataclass
from typing import Literal

from epiconvex._errors import check_choice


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

    def __post_init__(self) -> None:
        check_choice("weeks", self.weeks, (None, "iso", "cdc"))
        check_choice("decimal", self.decimal, (None, ".", ","))
        for name in ("cumulative", "line_list", "dayfirst"):
            check_choice(name, getattr(self, name), (None, True, False))
