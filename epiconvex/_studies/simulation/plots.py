"""The figure of a simulation beside its estimates."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.indicators import epiestim_R
from epiconvex._problems.cases.plots import curves, reproduction
from epiconvex._style import figures
from epiconvex._types import Form


def plot_simulation(table: pd.DataFrame, form: Form, fit: Fit | None) -> Figure:
    figure, (counts, rates) = figures.new_figure("a;b", (9, 6), sharex=True)
    truth: dict[str, Any] = {"color": "black", "linewidth": 1.4, "linestyle": "--"}
    if fit is None:
        counts.plot(table["cases"], color=figures.BLUE, linewidth=1, label="reported")
        rates.axhline(1, color=figures.GREY, linewidth=0.8)
        rates.set_ylabel("reproduction number")
    else:
        curves(counts, fit, fit.table)
        reproduction(rates, fit, fit.table)
        rates.plot(epiestim_R(fit), ":", color=figures.BLUE, linewidth=2, label="EpiEstim")
    if "true_incidence" in table:
        counts.plot(table["true_incidence"], label="true incidence", **truth)
    rates.plot(table["true_R"], label="true R", **truth)
    rates.autoscale(axis="y")
    figures.count_axis(counts)
    for axes in (counts, rates):
        figures.date_axis(axes)
        figures.legend_above(axes, 3)
    figures.title(figure, f"Simulated epidemic, {form} form", table.index)
    return figure
