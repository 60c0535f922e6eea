"""The figures of comparisons, of noise laws and of any results."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiconvex._style import figures


def plot_comparison(table: pd.DataFrame, pointwise: pd.DataFrame, R: pd.DataFrame) -> Figure:
    figure, curves = _scores_and_ranks(table, pointwise["law"], pointwise["rank"])
    region = (R.std(axis=1).groupby(level="region").mean()).idxmax()
    several = R.index.get_level_values("region").nunique() > 1
    _lines(curves, R.xs(region, level="region")[table.index], 1)
    curves.set_ylabel(figures.literal(f"R in {region}, where it moves most" if several else "R"))
    figures.date_axis(curves)
    figures.title(figure, "Noise laws compared", R.index.get_level_values(-1))
    return figure


def plot_results(table: pd.DataFrame, pointwise: pd.DataFrame) -> Figure:
    figure, curves = _scores_and_ranks(table, pointwise["model"], pointwise["rank"])
    groups = pointwise.groupby("model")["log_score"]
    scores = pd.DataFrame({name: groups.get_group(name).to_numpy() for name in table.index})
    _lines(curves, scores.sub(scores.iloc[:, 0], axis=0).cumsum(), 0)
    curves.set(xlabel="observations, in their order", ylabel="log score less the best's, summed")
    figures.title(figure, "Models compared on held-out observations")
    return figure


def _lines(axes: Axes, table: pd.DataFrame, level: float) -> None:
    axes.axhline(level, color=figures.GREY, linewidth=0.8)
    for colour, (name, values) in zip(cycle(figures.PALETTE), table.items()):
        axes.plot(values, color=colour, lw=1.3, label=figures.literal(name))
    figures.legend_above(axes, 6)


def _scores_and_ranks(
    table: pd.DataFrame, names: pd.Series, all_ranks: pd.Series
) -> tuple[Figure, Axes]:
    """The two upper panels. The wide one below them is returned empty."""
    figure, (scores, ranks, curves) = figures.new_figure("ab;cc", (10, 7.5))
    for place, (row, colour) in enumerate(zip(table.itertuples(), cycle(figures.PALETTE))):
        scores.errorbar(row.difference, place, xerr=2 * row.difference_se, fmt="o", color=colour)
        ordered = np.sort(all_ranks[names == row.Index])
        even = (np.arange(ordered.size) + 0.5) / ordered.size
        ranks.plot(ordered, even - ordered, color=colour, linewidth=1.3)
    scores.set_yticks(range(len(table)), [figures.literal(name) for name in table.index])
    if table["difference"].min() < -100:  # One hopeless model would hide how the others differ.
        scores.set_xscale("symlog", linthresh=10)
        scores.tick_params(axis="x", labelrotation=45)
    scores.margins(y=0.2)
    scores.set(xlabel="log score behind the best, ± 2 se", title="held-out reports")
    scores.invert_yaxis()
    chance = 1.36 / np.sqrt(ordered.size)  # This is Kolmogorov's 95% limit.
    ranks.axhspan(-chance, chance, color=figures.LIGHT_GREY, alpha=0.35, lw=0)
    ranks.set(xlabel="predicted probability", ylabel="share of reports below, minus that")
    ranks.set_title("calibration (grey: chance)")
    return figure, curves
