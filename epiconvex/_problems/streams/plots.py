"""Figures of streams and of ratios."""

from __future__ import annotations

import string
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from epiconvex._style import figures


def plot_streams(fit: Any) -> Figure:
    drifting = [name for name, each in fit.about["streams"].items() if each["ratio"] == "drifting"]
    figure, (top, *panels) = _panels(1 + len(fit.streams) + len(drifting))
    table = fit.table
    top.axhline(1, color=figures.GREY, linewidth=0.8)
    _curve(top, table, "R", figures.RED)
    figures.shade(top, table.index[table["extrapolated"]], "extrapolated")
    top.set_ylabel("R by date of infection")
    for axes, (name, stream) in zip(panels, fit.streams.items(), strict=False):
        forecast = fit.forecasts[name]
        axes.plot(stream["observed"], ".", color=figures.GREY, markersize=3, label="observed")
        _curve(axes, stream[~stream.index.isin(forecast.index)], "fitted", figures.BLUE)
        ceiling = axes.get_ylim()[1]
        axes.plot(forecast["median"], color=figures.GREEN, label="forecast, with 95% limits")
        axes.fill_between(forecast.index, forecast["lower95"], forecast["upper95"],
                          color=figures.GREEN, alpha=0.2, linewidth=0)  # fmt: skip
        label = figures.literal(name) + " × flow" * fit.about["streams"][name]["flow"]
        axes.set(ylabel=label, ylim=(0, min(axes.get_ylim()[1], 2 * ceiling)))
    for axes, name in zip(panels[len(fit.streams) :], drifting, strict=True):
        _curve(axes, fit.streams[name], "ratio", figures.PINK)
        axes.set(ylabel=figures.literal(f"{name} /\n{fit.reference}"), ylim=(0, None))
    return _finished(figure, [top, *panels], "R and the streams behind it", fit)


def plot_ratio(fit: Any) -> Figure:
    figure, (first, second, ratio) = _panels(3)
    for axes, column, name in zip((first, second), ("first", "second"), fit.names, strict=True):
        axes.plot(fit.table[column], ".", color=figures.GREY, markersize=3, label="observed")
        axes.set(ylabel=figures.literal(name), ylim=(0, None))
    second.plot(fit.table["fitted"], color=figures.BLUE, linewidth=2, label="fitted")
    _curve(ratio, fit.table, "ratio", figures.PINK)
    ratio.set(ylabel="ratio", yscale="log")
    title = f"{fit.names[1]} against {fit.names[0]}: mean delay {fit.mean_delay:.1f} days"
    return _finished(figure, [first, second, ratio], title, fit)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    return figures.new_figure(
        ";".join(string.ascii_letters[:count]), (9, 1 + 2 * count), sharex=True
    )


def _curve(axes: Axes, table: pd.DataFrame, name: str, colour: str) -> None:
    axes.plot(table[name], color=colour, linewidth=2, label=f"{name}, with 95% limits")
    limits = table[f"{name}_lower95"], table[f"{name}_upper95"]
    axes.fill_between(table.index, *limits, color=colour, alpha=0.2, linewidth=0)


def _number(value: float, _: int) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e8 else f"{value:.3g}"


def _finished(figure: Figure, panels: list[Axes], title: str, fit: Any) -> Figure:
    for axes in panels:
        figures.date_axis(axes)
        figures.legend_above(axes)
        axes.yaxis.set_major_formatter(FuncFormatter(_number))
    figures.title(figure, title, fit.table.index, converged=fit.converged)
    figures.doubts_below(figure, fit.doubts)
    return figure
