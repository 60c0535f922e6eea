"""The panels that the figures of streams and of ratios are made of."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiconvex._style import figures


def stacked_panels(count: int) -> tuple[Figure, list[Axes]]:
    """Panels one above the other, which share their dates."""
    mosaic = ";".join(chr(256 + k) for k in range(count))  # There may be more panels than letters.
    return figures.new_figure(mosaic, (9, 1 + 2 * count), sharex=True)


def draw_observed(axes: Axes, values: pd.Series) -> None:
    axes.plot(values, ".", color=figures.GREY, markersize=3, label="observed")


def draw_curve(axes: Axes, table: pd.DataFrame, name: str, colour: str) -> None:
    """The column of this name, between its 95% limits."""
    axes.plot(table[name], color=colour, linewidth=2, label=f"{name}, with 95% limits")
    limits = table[f"{name}_lower95"], table[f"{name}_upper95"]
    axes.fill_between(table.index, *limits, color=colour, alpha=0.2, linewidth=0)


def draw_stream(axes: Axes, table: pd.DataFrame, forecast: pd.DataFrame) -> None:
    draw_observed(axes, table["observed"])
    draw_curve(axes, table[~table.index.isin(forecast.index)], "fitted", figures.BLUE)
    ceiling = 2 * axes.get_ylim()[1]  # A wide forecast must not flatten the past.
    forecast = forecast.add_prefix("forecast_").rename(columns={"forecast_median": "forecast"})
    draw_curve(axes, forecast, "forecast", figures.GREEN)
    axes.set_ylim(0, min(axes.get_ylim()[1], ceiling))


def finish(figure: Figure, title: str, days: pd.Index, converged: bool, doubts: list[str]) -> None:
    for axes in figure.axes:
        figures.date_axis(axes)
        figures.legend_above(axes)
        axes.yaxis.set_major_formatter(lambda y, _: f"{y:,.0f}" if 1e3 <= y < 1e8 else f"{y:.3g}")
    figures.title(figure, title, days, converged=converged)
    figures.doubts_below(figure, doubts)
