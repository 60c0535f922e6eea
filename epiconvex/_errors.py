"""The package's error, and the checks of arguments that raise it."""

import difflib
import math
import numbers
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TypeVar

Result = TypeVar("Result")

# How many names a hint lists, when some are like the wrong one and when none is.
_MOST_SIMILAR, _MOST_EXAMPLES = 5, 8
_LEAST_LIKENESS = 0.4  # This is below difflib's usual 0.6, since a poor hint does little harm.


class EpiconvexError(ValueError):
    """Something the caller can put right. The message names the cause and the remedy."""


class EpiconvexWarning(UserWarning):
    """Something that must not pass unseen. The same text is in `Fit.warnings`."""


def quietly(function: Callable[..., Result], *arguments: object) -> Result:
    """Call it without our warnings, for a caller that shows those of the result itself."""
    with warnings.catch_warnings(action="ignore", category=EpiconvexWarning):
        return function(*arguments)


def nearest(name: object, known: Iterable[object]) -> str:
    """A sentence that lists the known names most like `name`."""
    names = {str(spelling).casefold(): str(spelling) for spelling in known}
    wanted = str(name).casefold()
    similar = [folded for folded in names if wanted and wanted in folded]
    similar += difflib.get_close_matches(wanted, names, _MOST_SIMILAR, _LEAST_LIKENESS)
    shown = list(dict.fromkeys(similar))[:_MOST_SIMILAR] or list(names)[:_MOST_EXAMPLES]
    lead = "The nearest are" if similar else "Choices include"
    return f"{lead}: {', '.join(repr(names[folded]) for folded in shown)}."


def parse_number(option: str, text: str) -> float:
    """The number that a user has typed."""
    try:
        return float(text)
    except ValueError:
        raise EpiconvexError(f"{option} is {text!r}. Write one number, as 2000 or 0.5.") from None


def parse_numbers(option: str, text: str, wanted: str = "numbers") -> list[float]:
    """The numbers of a list that a user has typed, with or without its brackets."""
    try:
        return [float(word) for word in re.split(r"\s*[,;]\s*|\s+", text.strip("[] "))]
    except ValueError:
        raise EpiconvexError(
            f"{option} is {text!r}. Write {wanted}, with commas between."
        ) from None


def check_choice(option: str, value: object, choices: Collection[object]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices))
        raise EpiconvexError(f"{option} is {value!r}; it must be one of {listed}.")


def check_number(
    option: str, value: object, *, least: float | None = None, above: float | None = None
) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise EpiconvexError(f"{option} is {value!r}; it must be a finite number.")
    number = float(value)
    if least is not None and number < least:
        sign = " (negative)" if number < 0 else ""
        raise EpiconvexError(f"{option} is {number:g}{sign}; it must be at least {least:g}.")
    if above is not None and number <= above:
        raise EpiconvexError(f"{option} is {number:g}; it must be above {above:g}.")
    return number


def check_whole(option: str, value: object, least: int, most: int | None = None) -> int:
    number = check_number(option, value, least=least)
    if number % 1:
        raise EpiconvexError(f"{option} is {value!r}; it must be a whole number.")
    if most is not None and number > most:
        raise EpiconvexError(f"{option} is {value:,}; it must be at most {most:,}.")
    # A large integer, such as a seed, would lose digits on its way through a float.
    return int(value if isinstance(value, numbers.Integral) else number)


def refuse_options(function: str, given: Iterable[str], reasons: Mapping[str, str]) -> None:
    """`reasons` says why an option of another kind of fit has no meaning in this one."""
    for name in given:
        reason = reasons.get(name, f"See help(ec.{function}).")
        raise EpiconvexError(f"{function} has no option {name!r}. {reason}")
