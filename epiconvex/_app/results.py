"""A fit's summary, in the words and figures that the page shows."""

import math
from typing import Any, TypeAlias

import pandas as pd
from shiny import ui

from epiconvex._app.controls import links
from epiconvex._problems.cases.summary import has_direction
from epiconvex._style.text import chance, time_span

Summary: TypeAlias = dict[str, Any]
"""What `Fit.summary` returns."""

_TRENDS = {"uncertain": "direction uncertain", "unknown": "direction unknown"}
_LIMITS = {
    "posterior": "95% posterior interval: {}",
    "revision": "95% revision band: {}. It says how far R may move as days are added, "
    "and is not a confidence interval.",
}
# The indicators of `Fit.summary`, each with its decimals and its meaning.
_INDICATORS = {
    "R_epiestim": (2, "EpiEstim's R on the last day"),
    "shift": (1, "days by which EpiEstim lags behind this estimate"),
    "shift_rmse": (3, "typical gap between the two, once that lag is taken out"),
    "variability_observed": (2, "day-to-day change of the reports, as a share of their level"),
    "variability_corrected": (2, "the same, after the weekday correction"),
    "efficiency": (2, "share of the scatter that the weekday correction leaves; lower is better"),
}


def headline(summary: Summary, example: bool) -> ui.Tag:
    """R, the reasons to doubt it, and what it assumes."""
    limits = None
    if summary["R"] is None:
        verdict = ["R cannot be told"]
    else:
        trend = _TRENDS.get(summary["direction"]) or summary["direction"]
        verdict = [f"R = {_fixed(summary['R'], 2)},", trend]
        if summary["R_lower95"] is not None:
            span = f"{_fixed(summary['R_lower95'], 2)} to {_fixed(summary['R_upper95'], 2)}"
            limits = ui.div(_LIMITS[summary["interval"]].format(span))
    unbroken = [(ui.span(words, class_="text-nowrap"), " ") for words in verdict]
    doubts = summary["doubts"]
    badge = ui.span("in doubt", class_="badge text-bg-warning") if doubts else None
    holidays = summary["settings"]["holidays"]
    assumed = [
        "This is a simulated example, not real data." if example else "",
        summary["serial_interval"]["text"],
        f"Holidays: {holidays or 'none'}.",
    ]
    return ui.div(
        ui.h4(f"{summary['region']}, {summary['last_date']}: ", *unbroken, badge),
        limits,
        _box("doubts", "Reasons not to rely on this R", doubts, "alert-warning"),
        ui.div(" ".join(assumed), class_="small text-body-secondary mt-1"),
    )


def notices(summary: Summary) -> ui.Tag | None:
    """The routine warnings. The doubts among them already stand beside R."""
    notes = (*summary["warnings"], summary["advice"])
    routine = [note for note in notes if note and note not in summary["doubts"]]
    return _box("notices", "Notes on the data and the fit", routine, "alert-light")


def numbers(summary: Summary) -> ui.Tag:
    indicators = [
        (_fixed(summary[name], decimals), meaning)
        for name, (decimals, meaning) in _INDICATORS.items()
        if summary[name] is not None
    ]
    return ui.div(
        ui.p(
            "“Bias corrected” is the reports without their weekday pattern, and “restored” is "
            "the smooth curve behind them.",
            class_="small text-body-secondary",
        ),
        _tiles(_last_day(summary)),
        _weekdays(summary["weekday_reports"]),
        ui.tags.details(
            ui.tags.summary("Comparison with EpiEstim, and the effect of the correction"),
            _tiles(indicators),
            class_="mt-3",
        ),
    )


def weeks(weekly: pd.DataFrame) -> ui.Tag:
    head = ui.tags.tr([ui.tags.th(name) for name in ("week to", "cases", "95% interval")])
    rows = [
        ui.tags.tr(
            ui.tags.td(f"{week.end:%Y-%m-%d}"),
            ui.tags.td(f"{week.cases:,.0f}"),
            ui.tags.td(f"{week.lower95:,.0f} to {week.upper95:,.0f}"),
        )
        for week in weekly.itertuples()
    ]
    return ui.tags.table(head, rows, class_="table table-sm")


def _last_day(summary: Summary) -> list[tuple[str, str]]:
    restored, rate, days = summary["restored"], summary["growth_rate"], summary["doubling_time"]
    tiles = [(_fixed(restored, 0 if (restored or 0) >= 10 else 1), "cases a day, restored")]
    # The other figures restate R, and would stand far from the reasons to doubt it.
    if summary["doubts"]:
        return tiles
    if rate is not None:
        percent = round(100 * math.expm1(rate), 1)
        tiles.append((f"{'+' * (percent > 0)}{_fixed(percent, 1)}%", "growth in cases per day"))
    if days is not None and has_direction(summary["direction"]):
        tiles.append((time_span(days), f"for cases to {'double' if days > 0 else 'halve'}"))
    if (probability := summary.get("prob_R_above_1")) is not None:
        tiles.append((chance(probability), "chance that R is above\u00a01"))
    return tiles


def _weekdays(reports: dict[str, float | None] | None) -> ui.Tag | None:
    percents = {
        day: round(100 * share) for day, share in (reports or {}).items() if share is not None
    }
    if not any(percents.values()):
        return None
    cells = [
        ui.div(
            ui.span(day),
            ui.tags.b(f"{abs(percent)}%" if percent else "the"),
            ui.span("more" if percent > 0 else "fewer" if percent < 0 else "same"),
        )
        for day, percent in percents.items()
    ]
    return ui.div(
        ui.h6("Cases reported on each weekday, against an average day", class_="mt-3"),
        ui.div(cells, class_="weekdays"),
    )


def _tiles(figures: list[tuple[str, str]]) -> ui.Tag:
    tiles = [ui.div(ui.tags.b(value), ui.span(meaning)) for value, meaning in figures]
    return ui.div(tiles, class_="numbers")


def _box(name: str, title: str, notes: list[str], look: str) -> ui.Tag | None:
    if not notes:
        return None
    listed = ui.tags.ul([ui.tags.li(ui.div(note)) for note in notes], class_="mb-0 ps-3")
    return ui.div(ui.tags.b(title), listed, links(notes), id=name, class_=f"alert {look} my-2")


def _fixed(value: float | None, decimals: int) -> str:
    """Rounding noise reads as 0.00: never with an exponent, and never as -0.00."""
    return "n/a" if value is None else f"{value:z,.{decimals}f}"
