"""The package's error, and the checks of arguments that raise it."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any


class EpiconvexError(ValueError):
    """Something the caller can put right. The message names the cause and the remedy."""


class EpiconvexWarning(UserWarning):
    """Something that must not pass unseen. The same text is in `Fit.warnings`."""


def nearest(name: object, known: Iterable[object]) -> str:
    """A sentence that lists the known names most like `name`."""
    names = {str(each).casefold(): str(each) for each in known}
    wanted = str(name).casefold()
    close = [each for each in names if wanted and wanted in each]
    close += difflib.get_close_matches(wanted, names, n=5, cutoff=0.4)
    shown = list(dict.fromkeys(close))[:5] or list(names)[:8]
    lead = "The nearest are" if close else "Choices include"
    return f"{lead}: {', '.join(repr(names[each]) for each in shown)}."


def check_choice(option: str, value: object, choices: Collection[Any]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices))
        raise EpiconvexError(f"{option} is {value!r}; it must be one of {listed}.")


def check_number(
    option: str, value: Any, *, least: float | None = None, above: float | None = None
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


def check_whole(option: str, value: Any, least: int, most: int | None = None) -> int:
    if check_number(option, value, least=least) % 1:
        raise EpiconvexError(f"{option} is {value!r}; it must be a whole number.")
    if most is not None and value > most:
        raise EpiconvexError(f"{option} is {value:,}; it must be at most {most:,}.")
    return int(value)


def refuse_options(function: str, given: Iterable[str], reasons: Mapping[str, str]) -> None:
    """`reasons` says why an option of another kind of fit has no meaning in this one."""
    for name in given:
        reason = reasons.get(name, f"See help(ec.{function}).")
        raise EpiconvexError(f"{function} has no option {name!r}. {reason}")
