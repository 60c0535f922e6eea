"""The wording that all printed reports share."""

import textwrap

_LONGEST_WARNING = 330
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def one_line(name: object) -> str:
    """A line break or a terminal's escape in a name is shown, and not obeyed."""
    letters = str(name).replace("\u00a0", " ")
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in letters)


def amount(value: float) -> str:
    """A count, a rate or a level: whole from 100 on, and else to three significant digits."""
    if value >= 1e9 or 0 < value < 1e-4:
        mantissa, exponent = f"{value:.2e}".split("e")
        return f"{mantissa} × 10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    return f"{value:,.0f}" if value >= 100 else f"{value:z.3g}"


def chance(probability: float) -> str:
    """A percentage that never claims certainty."""
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def time_span(days: float) -> str:
    """A time to double or to halve, whichever its sign."""
    days = abs(days)
    return "over a year" if days > 365 else f"{days:.{0 if days >= 10 else 1}f} days"


def warning_lines(warnings: list[str], title: str = "Warnings") -> list[str]:
    """A long list of dates is cut short here; the warning itself keeps them all."""
    lines = ["", f"{title}:"] if warnings else []
    for warning in warnings:
        short = textwrap.shorten(warning, _LONGEST_WARNING, placeholder=" ... (shortened here)")
        lines += textwrap.wrap(short, 96, initial_indent="  - ", subsequent_indent="    ",
                               break_on_hyphens=False)  # fmt: skip
    return lines
