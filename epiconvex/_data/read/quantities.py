"""What a header says that its numbers are: counts, means, concentrations or logarithms."""

import re

import numpy as np

from epiconvex._data.read.names import words
from epiconvex._data.read.weeks import is_weekly
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

_LEVEL = (
    r"\b(conc|concentr\w+|konzentration|copies|kopien|genkopien|gc|cp ?ml|viral load|viruslast"
    r"|rna|pmmov|wastewater|abwasser)\b"
)
_MEAN = r"\b(avg|ave|average[ds]?|mean|mittel\w*|\w*schnitt|moyenne|promedio|media|smoothed)\b"
_OF_DAYS = (  # These say that a mean is one of days, and not of laboratories or regions.
    r"\b(7|seven) (d|days?|tage?|j|jours?|dias?)\b|\bdaily\b|\bper day\b|\b7 (d?ma|da)\b|\bma 7\b"
)
_MOVING = r"\b(rolling|moving|trailing|smoothed)\b|\b(7|seven|14) (d|days?|tage?|j|jours?|dias?)\b"
_BASES = {"log 10": 10.0, "lg": 10.0, "log 2": 2.0, "ln": np.e, "log e": np.e, "loge": np.e}


def names_level(header: str) -> bool:
    return bool(re.search(_LEVEL, _words_and_numbers(header)))


def names_logarithm(header: str) -> bool:
    return bool(re.search(r"\b(log|loge|ln|lg|logarithm\w*)\b", _words_and_numbers(header)))


def logarithm_base(header: str) -> float | None:
    """None if the header names no logarithm, or does not say which."""
    name = _words_and_numbers(header)
    return next((base for word, base in _BASES.items() if re.search(rf"\b{word}\b", name)), None)


def days_in_total(header: str, dates: Array, daily_means: bool | None) -> tuple[int, list[str]]:
    """The factor that turns a row's number into the total of its period, and notices."""
    name, weekly = _words_and_numbers(header), is_weekly(dates)
    if daily_means and not weekly:
        raise EpiconvexError("daily_means is for weekly rows, and these are not. Leave it out.")
    if daily_means is not None:
        return 7 if daily_means else 1, []
    if names_level(header) or re.search(r"\blog\b", name):
        return 1, [
            f"{header!r} names a concentration or a logarithm, but was read as counts. For a "
            "level, use `epiconvex streams` or ec.read_levels."
        ]
    mean = re.search(rf"{_MEAN}|\b7 (day )?(d?ma|da)\b|\bma 7\b|\bper day\b", name)
    if not weekly:
        moving = re.search(_MOVING, name) or (mean and re.search(r"\bweek|\b7\b", name))
        notice = (
            f"{header!r} names a moving sum or mean, but was read as each day's own count. R then "
            "lags behind, and its limits are too narrow. Use the daily counts if you have them."
        )
        return 1, [notice] if moving else []
    if not mean:
        return 1, []
    if not re.search(_OF_DAYS, name):
        raise EpiconvexError(
            f"The rows are weekly, and {header!r} names a mean. Set daily_means=True "
            "(--daily-means) if it is a mean for each day, or False (--totals) if it is for the "
            "whole week."
        )
    return 7, [
        f"{header!r} was read as the mean of each week's days, and multiplied by 7. If it is the "
        "week's total, set daily_means=False (--totals)."
    ]


def _words_and_numbers(header: str) -> str:
    """Its words with numbers set apart from letters: `cases7d` gives `cases 7 d`."""
    return " ".join(re.findall(r"\d+|[^\W\d]+", words(header)))
