"""The figure of a forecast."""

import pandas as pd
from matplotlib.figure import Figure

from epiconvex._errors import check_whole
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.plots import reported
from epiconvex._style import figures


def plot_forecast(
    fit: Fit, ahead: pd.DataFrame, method: str, days: int, levels: tuple[int, ...]
) -> Figure:
    past = fit.table.iloc[-check_whole("days", days, 1) :]
    figure, (axes,) = figures.new_figure("a", (9, 4.4))
    axes.plot(
        reported(fit)[past.index], ".-", color=figures.LIGHT_GREY, linewidth=0.9, label="reported"
    )
    axes.plot(ahead["cases"], ".:", color=figures.GREY, linewidth=0.9, label="expected reports")
    axes.plot(past["restored"], color=figures.RED, linewidth=2.2, label="restored")
    axes.plot(ahead["restored"], "--", color=figures.BLUE, linewidth=2.2, label="forecast")
    top = axes.get_ylim()[1]
    for level in sorted(levels, reverse=True):
        limits = ahead[f"restored_lower{level}"], ahead[f"restored_upper{level}"]
        look = {"color": figures.BLUE, "alpha": 0.55 - level / 230, "lw": 0}
        axes.fill_between(ahead.index, *limits, label=f"{level}%", **look)  # type: ignore[arg-type]
    axes.set_ylim(top=min(axes.get_ylim()[1], 2.5 * top))
    figures.count_axis(axes)
    figures.date_axis(axes)
    figures.legend_above(axes, 4)
    figure.suptitle(figures.literal(f"{fit.cases.name}: 28-day forecast, {method}"))
    return figure
