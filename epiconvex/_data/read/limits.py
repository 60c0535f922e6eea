"""The largest input that is read. docs/input.md states these limits.

They are judgements: well above real surveillance files, and low enough that a mistyped year or a
compressed bomb ends in a message before it exhausts the memory.
"""

from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

MAX_BYTES = 256 * 2**20
MAX_CELLS = 50_000_000
MAX_DAYS = 20_000
MAX_REGIONS = 20_000
MAX_COUNT = 1e15  # A float holds every whole number up to 9e15.
_MAX_RATIO = 200  # Real tables seldom pack to less than a fiftieth of their size.
_HARMLESS_BYTES = 16 * 2**20  # A file that unpacks to less may have any ratio.


def check_bytes(size: int, packed: int | None = None) -> None:
    if size > MAX_BYTES:
        raise EpiconvexError(
            f"The file is too large: its content passes the limit of {MAX_BYTES >> 20} MiB. "
            "Keep only the columns and regions you need."
        )
    if packed is not None and size > max(_HARMLESS_BYTES, _MAX_RATIO * packed):
        raise EpiconvexError(
            f"The file unpacks to too large a size: past the limit of {_MAX_RATIO} times its own. "
            "If it really is case data, unpack it first."
        )


def check_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise EpiconvexError(
            f"The table is too large: it passes the limit of {MAX_CELLS:,} cells. "
            "Split it by region."
        )


def check_extent(dates: Array, regions: int = 1) -> None:
    days = int((dates.max() - dates.min()).astype(int)) + 1
    if days > MAX_DAYS:
        raise EpiconvexError(
            f"The dates run from {dates.min()} to {dates.max()}: {days:,} days, past the limit of "
            f"{MAX_DAYS:,}. Look for a mistyped year."
        )
    if regions > MAX_REGIONS:
        raise EpiconvexError(
            f"There are {regions:,} regions, past the limit of {MAX_REGIONS:,}. "
            "Split the table, or name the right region_column."
        )
    check_cells(days * regions)
