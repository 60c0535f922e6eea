"""Figures of many regions."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from matplotlib import dates as mdates
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from epiconvex._errors import EpiconvexError, check_whole
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.streams.fitting import StreamFit
from epiconvex._style import figures
from epiconvex._types import Array

_MOST_LABELS = 250  # Beyond this many regions, the figure stops growing and skips labels.
_MOST_DEPARTURES = 40  # Only the regions that depart most clearly are drawn.
_STOPPED = pd.Timedelta(days=14)  # A region that reports weekly is never this far behind.


def plot_regions(fits: Mapping[Hashable, Fit | StreamFit], last_days: int | None) -> Figure:
    """A row per region, in the order given."""
    if not fits:
        raise EpiconvexError("No region was fitted, so there is nothing to plot. See .failures.")
    ends = sorted(fit.table.index[-1] for fit in fits.values())
    recent = ends[len(ends) // 2] - _STOPPED
    start = min(fit.table.index[0] for fit in fits.values() if fit.table.index[-1] >= recent)
    days = pd.date_range(start, ends[-1])
    if last_days is not None:
        days = days[-check_whole("last_days", last_days, 2) :]
    R = np.array([fit.table["R"].reindex(days) for fit in fits.values()])
    labels = [_label(name, fit, recent) for name, fit in fits.items()]
    count = len(fits)
    figure, (axes,) = figures.new_figure("a", (9, 2.2 + 0.13 * min(count, _MOST_LABELS)))
    image = _heat_map(axes, R.clip(0.5, 2), days, "RdBu_r", LogNorm(0.5, 2))
    shown = range(0, count, count // _MOST_LABELS + 1)
    axes.set_yticks(shown, [labels[k] for k in shown], fontsize=7 if count > 12 else 10)
    if doubted := [row for row, fit in enumerate(fits.values()) if fit.doubts]:
        # The marks stand beside the last R, and also on rows that have no room for a name.
        axes.plot(
            [1.015] * len(doubted), doubted, "<", color="black", markersize=5, clip_on=False,
            transform=axes.get_yaxis_transform(), scalex=False, scaley=False,
            label="the last R is in doubt",
        )  # fmt: skip
        figure.legend(loc="outside lower right", frameon=False, fontsize="small")
        for row, label in zip(shown, axes.get_yticklabels(), strict=True):
            if row in doubted:
                label.set(color=figures.RED, fontweight="bold")
    axes.tick_params(labeltop=count > 40)
    bar = figure.colorbar(image, location="top", aspect=50, extend="both", pad=0.01)
    bar.set_label("reproduction number (grey: no estimate)")
    bar.set_ticks([0.5, 0.7, 1, 1.4, 2], labels=["0.5", "0.7", "1", "1.4", "2"])
    bar.minorticks_off()
    figures.title(figure, "R by region, highest last value first", days)
    return figure


def plot_departures(
    fits: Mapping[Hashable, Fit], shared: pd.DataFrame, last_days: int | None
) -> Figure:
    """The regions that stand out most come first, and the first few are drawn as curves."""
    if last_days is not None:
        shared = shared.iloc[-check_whole("last_days", last_days, 2) :]
    names = list(fits)
    above, R = (
        np.array([fit.table[column].reindex(shared.index) for fit in fits.values()])
        for column in ("prob_above_shared", "R")
    )
    gaps = np.nan_to_num(R - shared["R"].to_numpy())
    # A gap counts as clear on the days when its sign has a probability of 97.5% or more.
    clear = np.where(abs(above - 0.5) < 0.475, 0, abs(gaps)).sum(axis=1)
    order = np.lexsort([-abs(gaps).sum(axis=1), -clear])[:_MOST_DEPARTURES]
    height = 1 + 0.16 * order.size
    figure, (curves, grid) = figures.new_figure(
        "a;b", (9, 4 + height), sharex=True, height_ratios=[3, height]
    )
    curves.axhline(1, color=figures.GREY, linewidth=0.8)
    curves.plot(shared.index, R.T, color=figures.LIGHT_GREY, linewidth=0.5)
    for row, colour in zip(order[clear[order] > 0][:4], figures.PALETTE, strict=False):
        name = str(names[row])[:30].lstrip("_")  # Matplotlib hides a label that starts with "_".
        curves.plot(shared.index, R[row], color=colour, label=figures.literal(name))
    curves.plot(shared["R"], color="black", linewidth=2.2, label="shared")
    curves.set_ylabel("reproduction number")
    figures.legend_above(curves, 5)
    colours = ListedColormap([figures.BLUE, "#B5D9EE", "white", "#F5C9A6", figures.RED])
    steps = BoundaryNorm([0, 0.025, 0.1, 0.9, 0.975, 1.0001], colours.N)
    image = _heat_map(grid, above[order], shared.index, colours, steps)
    labels = [figures.literal(str(names[row])[:45]) for row in order]
    grid.set_yticks(range(order.size), labels, fontsize=8)
    bar = figure.colorbar(image, location="bottom", aspect=50, pad=0.02)
    shown = f", for the {order.size} of {len(names)} regions that stand out most"
    bar.set_label(
        "probability that R is above the shared curve" + shown * (order.size < len(names))
    )
    figures.title(figure, "Each region's R against the shared curve", shared.index)
    return figure


def _heat_map(
    axes: Axes, rows: Array, days: pd.Index, colours: Colormap | str, norm: Normalize
) -> AxesImage:
    """A cell for each row and day, which is grey where there is no value."""
    first, last = mdates.date2num(days[[0, -1]])
    extent = first - 0.5, last + 0.5, len(rows) - 0.5, -0.5
    image = axes.imshow(rows, colours, norm, aspect="auto", interpolation="nearest", extent=extent)
    axes.set_facecolor(figures.LIGHT_GREY)
    axes.grid(False)
    figures.date_axis(axes)
    return image


def _label(name: Hashable, fit: Fit | StreamFit, recent: pd.Timestamp) -> str:
    end = fit.table.index[-1]
    notes = [f"ends {end:%Y-%m-%d}"] if end < recent else []
    notes += [] if fit.converged else ["not converged"]
    return figures.literal(str(name)[:45]) + (f" ({', '.join(notes)})" if notes else "")
