"""The figure of a nowcast."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from epiconvex._style import figures


def plot_nowcast(
    nowcast: Any, table: pd.DataFrame, eventual: pd.Series | None, periods: int
) -> Figure:
    figure, (axes,) = figures.new_figure("a", (9, 4.5))
    axes.bar(table.index, table["reported"], 0.8 * nowcast.step, color=figures.LIGHT_GREY,
             label="reported")  # fmt: skip
    recent = table.iloc[-len(nowcast.draws) - 1 :]
    axes.plot(recent["cases"], color=figures.RED, linewidth=2, label="nowcast")
    for level, alpha in ((50, 0.35), (95, 0.15)):
        limits, label = (recent[f"lower{level}"], recent[f"upper{level}"]), f"{level}% limits"
        axes.fill_between(recent.index, *limits, color=figures.RED, alpha=alpha, lw=0, label=label)
    if eventual is not None and (known := eventual.reindex(recent.index).dropna()).size:
        axes.plot(known, "o", color="black", markersize=3, label="eventual")
    figures.count_axis(axes)
    unit = "week" if nowcast.step == 7 else "day"
    what = "value" if (table["reported"].round(6) % 1).any() else "cases"
    axes.set_ylabel(f"{what} a {unit}" if periods == 1 else f"{what} in {periods} {unit}s")
    figures.date_axis(axes)
    figures.legend_above(axes, 5)
    figures.title(figure, f"Nowcast as of {nowcast.as_of}", converged=nowcast.converged)
    figures.doubts_below(figure, nowcast.doubts)
    return figure
