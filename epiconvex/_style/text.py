"""The wording that all printed reports share."""

import textwrap

WIDTH = 96  # Printed text is wrapped to fit a terminal of 100 columns.
_LONGEST_WARNING = 330  # These letters fill about four lines.
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def counted(number: int, noun: str) -> str:
    """The number with its noun, as in "1 day" and "2 days"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def one_line(name: object) -> str:
    """The name with any line break or terminal escape spelt out, so that it has no effect."""
    letters = str(name).replace("\u00a0", " ")
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in letters)


def amount(value: float) -> str:
    """A count, a rate or a level: whole from 100 on, and else to three significant digits."""
    if abs(value) >= 1e9 or 0 < value < 1e-4:  # Beyond these, the zeros are too many to count.
        mantissa, exponent = f"{value:.2e}".split("e")
        return f"{mantissa} × 10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:z.3g}"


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
    """The warnings as a list under a title. A long one, full of dates say, is cut short."""
    lines = ["", f"{title}:"] if warnings else []
    for warning in warnings:
        short = textwrap.shorten(warning, _LONGEST_WARNING, placeholder=" ... (shortened here)")
        lines += textwrap.wrap(short, WIDTH, initial_indent="  - ", subsequent_indent="    ",
                               break_on_hyphens=False)  # fmt: skip
    return lines
