"""Paper 2's figures of the noise."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from epiconvex._studies.noise.diagnostics import autocorrelation
from epiconvex._studies.noise.record import NoiseRecord
from epiconvex._style import figures
from epiconvex._style.figures import BLUE, LIGHT_GREY, ORANGE, RED

_LAGS = 28  # The autocorrelation is drawn over four weeks.
_DOTS: dict[str, Any] = {"s": 7, "color": BLUE, "alpha": 0.6, "linewidths": 0}


def plot_noise(noise: NoiseRecord) -> Figure:
    figure, (series, scatter, acf, histogram, quantiles) = figures.new_figure("aa;bc;de", (9, 9))
    epsilon, law = noise.epsilon, stats.gennorm(noise.shape, noise.location, noise.scale)

    dated = isinstance(epsilon.index, pd.DatetimeIndex)
    series.vlines(epsilon.index if dated else np.arange(epsilon.size), 0, epsilon, BLUE, lw=0.9)
    series.set(ylabel="ε", title="normalised residual", xlabel="" if dated else "day")
    if dated:
        figures.date_axis(series)

    level = noise._residuals["restored"]
    ends = np.array([level.min(), level.max()])
    label = f"a = {noise.a:.2f}" + ("" if noise.identified else " (not identified)")
    scatter.scatter(level, noise._residuals["residual"].abs(), **_DOTS)
    scatter.plot(ends, np.exp(noise.b) * ends**noise.a, color=RED, label=label)
    scatter.set(xscale="log", yscale="log", xlabel="restored cases", ylabel="|residual|")
    has_few_decades = ends[1] < 30 * ends[0]
    scatter.tick_params(axis="x", which="minor", labelbottom=has_few_decades, labelrotation=45)

    table = autocorrelation(noise, _LAGS)
    band = table["band"].iloc[0]
    acf.axhspan(-band, band, color=ORANGE, alpha=0.25, lw=0, label="95% of white noise")
    acf.bar(table.index, table["acf"], width=0.5, color=BLUE)
    acf.set(xlabel="lag in days", ylabel="autocorrelation of ε")

    # The far outliers are left out, and a bin has five values on average, or more.
    grid = np.linspace(epsilon.quantile(0.002), epsilon.quantile(0.998), 400)
    bins, normal = min(epsilon.size // 5, 50), stats.norm(epsilon.mean(), epsilon.std())
    label = f"exponential power, shape {noise.shape:.2f}"
    histogram.hist(epsilon, bins, range=(grid[0], grid[-1]), density=True, color=LIGHT_GREY)
    histogram.plot(grid, normal.pdf(grid), "--", color=BLUE, label="normal")
    histogram.plot(grid, law.pdf(grid), color=RED, label=label)
    histogram.set(xlabel="ε", ylabel="density")

    expected = law.ppf((np.arange(epsilon.size) + 0.5) / epsilon.size)
    quantiles.scatter(expected, np.sort(epsilon), **_DOTS)
    quantiles.plot(expected[[0, -1]], expected[[0, -1]], color=RED, linewidth=1)
    quantiles.set(xlabel="quantile of the fitted law", ylabel="quantile of ε")
    for axes in (scatter, acf, histogram):
        figures.legend_above(axes, 2)
    figures.title(figure, "The noise in the reports", epsilon.index if dated else ())
    return figure
