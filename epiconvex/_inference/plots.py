"""The figure of a check."""

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from scipy import special, stats

from epiconvex._inference.held_out import correlations, normal_scores
from epiconvex._style import figures

_Z95 = 1.96  # A standard normal value lies within this bound with a probability of 95%.


def plot_check(pointwise: pd.DataFrame, problems: list[str]) -> Figure:
    """For each observation, its held-out errors: in order, by quantile, and their correlation."""
    grey = to_rgba(figures.LIGHT_GREY, 0.35)
    terms = list(pointwise.groupby("term", sort=False))
    letters = [[chr(256 + 3 * k + place) for place in (0, 0, 1, 2)] for k in range(len(terms))]
    mosaic = ";".join(map("".join, letters))
    figure, panels = figures.new_figure(mosaic, (12, 0.6 + 3 * len(terms)))
    for k, (name, rows) in enumerate(terms):
        (series, quantiles, lags), errors = panels[3 * k : 3 * k + 3], normal_scores(rows)
        places = pd.Index([key[0] if isinstance(key, tuple) else key for key in rows["label"]])
        series.axhspan(-_Z95, _Z95, color=grey, lw=0)
        series.plot(places, errors, ".", color=figures.BLUE)
        title = figures.literal(f"{name} (grey: 95% by chance)")
        series.set(title=title, ylabel="held-out error, in sd")
        if isinstance(places, pd.DatetimeIndex):
            figures.date_axis(series)
        order = np.arange(1, errors.size + 1)
        expected = special.ndtri((order - 0.5) / errors.size)
        # The k-th smallest of n uniform values follows a beta law.
        band = special.ndtri(stats.beta.ppf([[0.025], [0.975]], order, order[::-1]))
        quantiles.fill_between(expected, *band, color=grey, lw=0)
        quantiles.plot(expected, np.sort(errors), ".", color=figures.BLUE)
        quantiles.set(xlabel="normal quantile", ylabel="sorted error")
        autocorrelations, pairs = correlations(rows)
        days = np.flatnonzero(pairs) + 1
        lags.fill_between(days, *np.outer([-_Z95, _Z95], pairs[days - 1] ** -0.5), color=grey, lw=0)
        lags.bar(days, autocorrelations[days - 1], 0.5, color=figures.BLUE)
        lags.set(xlabel="lag in days", ylabel="autocorrelation", visible=bool(days.size))
    figures.doubts_below(figure, problems)
    return figure
