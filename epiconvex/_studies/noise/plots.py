"""Paper 2's figures of the noise."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from epiconvex._studies.noise.diagnostics import autocorrelation
from epiconvex._studies.noise.record import NoiseRecord
from epiconvex._style import figures

_LAGS = 28  # The autocorrelation is drawn over four weeks.


def plot_noise(noise: NoiseRecord) -> Figure:
    figure, (series, scatter, acf, histogram, quantiles) = figures.new_figure("aa;bc;de", (9, 9))
    epsilon, law = noise.epsilon, stats.gennorm(noise.shape, noise.location, noise.scale)
    dots: dict[str, Any] = {"s": 7, "color": figures.BLUE, "alpha": 0.6, "linewidths": 0}

    dated = isinstance(epsilon.index, pd.DatetimeIndex)
    series.vlines(
        epsilon.index if dated else np.arange(len(epsilon)), 0, epsilon, figures.BLUE, lw=0.9
    )
    series.set(ylabel="ε", title="normalised residual", xlabel="" if dated else "day")
    if dated:
        figures.date_axis(series)

    level = noise._residuals["restored"]
    ends = np.array([level.min(), level.max()])
    scatter.scatter(level, noise._residuals["residual"].abs(), **dots)
    doubt = "" if noise.identified else " (not identified)"
    scatter.plot(
        ends, np.exp(noise.b) * ends**noise.a, color=figures.RED, label=f"a = {noise.a:.2f}{doubt}"
    )
    scatter.set(xscale="log", yscale="log", xlabel="restored cases", ylabel="|residual|")
    scatter.tick_params(
        axis="x", which="minor", labelbottom=ends[1] < 30 * ends[0], labelrotation=45
    )

    table = autocorrelation(noise, _LAGS)
    band = table["band"].iloc[0]
    acf.axhspan(-band, band, color=figures.ORANGE, alpha=0.25, lw=0, label="95% of white noise")
    acf.bar(table.index, table["acf"], width=0.5, color=figures.BLUE)
    acf.set(xlabel="lag in days", ylabel="autocorrelation of ε")

    grid = np.linspace(epsilon.quantile(0.002), epsilon.quantile(0.998), 400)
    histogram.hist(
        epsilon,
        list(grid[:: 399 // min(len(epsilon) // 5, 50)]),
        density=True,
        color=figures.LIGHT_GREY,
    )
    histogram.plot(
        grid,
        stats.norm.pdf(grid, epsilon.mean(), epsilon.std()),
        "--",
        color=figures.BLUE,
        label="normal",
    )
    histogram.plot(
        grid, law.pdf(grid), color=figures.RED, label=f"exponential power, shape {noise.shape:.2f}"
    )
    histogram.set(xlabel="ε", ylabel="density")

    expected = law.ppf((np.arange(len(epsilon)) + 0.5) / len(epsilon))
    quantiles.scatter(expected, np.sort(epsilon), **dots)
    quantiles.plot(expected[[0, -1]], expected[[0, -1]], color=figures.RED, linewidth=1)
    quantiles.set(xlabel="quantile of the fitted law", ylabel="quantile of ε")
    for axes in (scatter, acf, histogram):
        figures.legend_above(axes, 2)
    figures.title(figure, "The noise in the reports", epsilon.index if dated else ())
    return figure
