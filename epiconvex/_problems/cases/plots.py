"""Figures of one fit."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epiconvex._data.clean.completed import reported_share
from epiconvex._data.read.dates import Day, as_day
from epiconvex._errors import EpiconvexError, check_choice
from epiconvex._problems.cases.indicators import epiestim_R, indicators
from epiconvex._problems.cases.record import FitRecord
from epiconvex._problems.cases.summary import INTERVAL_NAMES
from epiconvex._style import figures
from epiconvex._types import WEEKDAYS

_MARKERS = "os^vDPX"  # There is one for each colour, so that lines differ in grey print too.


def plot_fit(fit: FitRecord, what: str, start: Day | None, end: Day | None) -> Figure:
    by_date = {
        "all": (curves, reproduction, seasonality),
        "curves": (curves,),
        "R": (reproduction,),
        "seasonality": (seasonality,),
        "epiestim": (curves, _against_epiestim),
    }
    undated = {"serial_interval": _serial_interval, "convergence": _convergence}
    check_choice("what", what, [*by_date, *undated])
    first, last = (day if day is None else as_day(day, "The plot's range") for day in (start, end))
    dates = fit._task.curve.dates
    table = fit.table[(dates >= (first or dates[0])) & (dates <= (last or dates[-1]))]
    if table.empty:
        raise EpiconvexError(
            f"No day lies between start and end. The fit covers {dates[0]} to {dates[-1]}."
        )
    if what in undated:
        figure = undated[what](fit)
    else:
        panels = by_date[what]
        figure, grid = figures.new_figure(
            ";".join("abc"[: len(panels)]), (9, 1.5 + 2.3 * len(panels)), sharex=True
        )
        for panel, axes in zip(panels, grid, strict=True):
            panel(axes, fit, table)
            figures.date_axis(axes)
    subject = f"{fit.cases.name}: {fit.model.name}, {fit.model.form} form"
    figures.title(figure, subject, table.index, converged=fit.converged)
    if what not in undated and what != "seasonality" and table.index[-1] == fit.table.index[-1]:
        figures.doubts_below(figure, fit.doubts)
    return figure


def _reported(fit: FitRecord) -> pd.Series:
    """The reports, with totals of five days or more spread so that they share the axis."""
    curve = fit._task.curve
    spread = pd.Series(curve.counts * reported_share(curve, fit.table), fit.table.index)
    return fit.table["observed"].mask(curve.pooled & ~curve.dump, spread)


def curves(axes: Axes, fit: FitRecord, table: pd.DataFrame) -> None:
    counts = _reported(fit)[table.index]
    axes.plot(counts, ".-", color=figures.LIGHT_GREY, linewidth=0.9, markersize=2, label="reported")
    curve = fit._task.curve
    if (estimated := reported_share(curve, fit.table) != 1).any():
        completed = pd.Series(curve.counts, fit.table.index).where(estimated)[table.index]
        axes.plot(completed, ".--", color=figures.GREY, lw=0.9, markersize=2, label="nowcast")
    axes.plot(table["bias_corrected"], color=figures.BLUE, linewidth=1, label="bias corrected")
    axes.plot(table["restored"], color=figures.RED, linewidth=2.2, label="restored")
    if fit.delay:
        axes.plot(table["infections"], "--", color=figures.GREEN, label="infections")
    if table["festive"].any():
        axes.plot(counts[table["festive"]], "v", color="black", markersize=4, label="festive day")
    figures.count_axis(axes)
    if (dump := pd.Series(curve.dump, fit.table.index)[table.index]).any():
        # The axis fits the other days, and a dump is marked where it leaves them.
        top = 1.1 * max(counts[~dump].max(), table[["bias_corrected", "restored"]].max(axis=None))
        marks = counts[dump].clip(upper=0.97 * top)
        axes.plot(marks, "^", color=figures.GREEN, markersize=6, label="backlog, left out")
        axes.set_ylim(top=top)
    figures.legend_above(axes, 4 + dump.any() + bool(fit.delay) + estimated.any())


def reproduction(axes: Axes, fit: FitRecord, table: pd.DataFrame) -> None:
    axes.axhline(1, color=figures.GREY, linewidth=0.8)
    axes.plot(table["R"], color=figures.RED, linewidth=2, label="R")
    for level, alpha in () if fit.interval == "none" else ((95, 0.15), (90, 0.3)):
        limits = table[f"R_lower{level}"], table[f"R_upper{level}"]
        label = f"{level}% {INTERVAL_NAMES[fit.interval]}"
        axes.fill_between(table.index, *limits, color=figures.RED, alpha=alpha, lw=0, label=label)
    if fit.delay:
        figures.shade(axes, table.index[table["extrapolated"]], "extrapolated")
    if fit.doubts and table.index[-1] == fit.table.index[-1]:
        axes.plot(table["R"].iloc[-1:], "o", color="black", fillstyle="none", markersize=9,
                  clip_on=False, label="in doubt")  # fmt: skip
    if axes.get_ylim()[1] > 2 * (top := max(table["R"].max(), 1)):
        axes.set_ylim(0, 2 * top)  # A vast interval on a few days would flatten the rest.
    axes.set_ylabel("R by date of infection" if fit.delay else "reproduction number")
    figures.legend_above(axes, 5)


def _against_epiestim(axes: Axes, fit: FitRecord, table: pd.DataFrame) -> None:
    reproduction(axes, fit, table)
    shift = float(indicators(fit)["shift"] or 0)
    moved = epiestim_R(fit).shift(freq=-pd.Timedelta(days=shift))
    shown = moved.loc[table.index[0] : table.index[-1]]
    axes.plot(shown, "--", color="black", linewidth=1.2, label=f"EpiEstim, {shift:.1f} days back")
    figures.legend_above(axes, 2)


def seasonality(axes: Axes, fit: FitRecord, table: pd.DataFrame) -> None:
    axes.axhline(1, color=figures.GREY, linewidth=0.8)
    for weekday, (colour, marker) in enumerate(zip(figures.PALETTE, _MARKERS, strict=True)):
        factors = table.loc[table.index.day_of_week == weekday, "seasonality"]
        axes.plot(factors, color=colour, marker=marker, markersize=3.5, linewidth=1,
                  markevery=len(factors) // 30 + 1, label=WEEKDAYS[weekday])  # fmt: skip
    axes.set_ylabel("weekly factor q\n(above 1: under-reported)")
    figures.legend_above(axes, 7)


def _serial_interval(fit: FitRecord) -> Figure:
    figure, (axes,) = figures.new_figure("a", (7, 3.6))
    interval = fit.serial_interval
    axes.bar(interval.lags, interval.probabilities, color=figures.BLUE)
    about = f"serial interval: mean {interval.mean:.1f} days, sd {interval.sd:.1f}"
    axes.set(xlabel="lag in days", ylabel="probability", title=about)
    return figure


def _convergence(fit: FitRecord) -> Figure:
    figure, (terms, change) = figures.new_figure("ab", (9, 3.8))
    shown = fit.trace.drop(columns="change")
    shown = shown.loc[:, (abs(shown) > 1e-12).any() | (shown.columns == "energy")]
    for index, name in enumerate(shown):
        colour, marker = figures.PALETTE[index % 7], _MARKERS[index % 7]
        terms.plot(shown[name], color=colour, marker=marker, ms=4, label=figures.literal(name))
    scale = "log" if shown.size and (shown > 0).all(axis=None) else "linear"
    terms.set(xlabel="sweep", ylabel="value", yscale=scale)
    figures.legend_above(terms, 3)
    change.semilogy(fit.trace["change"].clip(lower=1e-16), "o-", color=figures.BLUE, markersize=4)
    change.axhline(fit.settings["tolerance"], color=figures.GREY, linestyle="--", label="tolerance")
    change.set(xlabel="sweep", ylabel="largest relative change")
    figures.legend_above(change)
    for axes in (terms, change):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
