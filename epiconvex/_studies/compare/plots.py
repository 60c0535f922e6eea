"""The figure of a comparison of noise laws."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epiconvex._style import figures


def plot_comparison(table: pd.DataFrame, pointwise: pd.DataFrame, R: pd.DataFrame) -> Figure:
    figure, (scores, ranks, curves) = figures.new_figure("ab;cc", (10, 7.5))
    region = (R.std(axis=1).groupby(level="region").mean()).idxmax()
    for index, (law, row) in enumerate(table.iterrows()):
        colour, name = figures.PALETTE[index % 7], figures.literal(law)
        scores.errorbar(
            row["difference"], index, xerr=2 * row["difference_se"], fmt="o", color=colour
        )
        own = np.sort(pointwise.loc[pointwise["law"] == law, "rank"])
        even = (np.arange(own.size) + 0.5) / own.size
        ranks.plot(own, even - own, color=colour, linewidth=1.3)
        curves.plot(R.xs(region, level="region")[law], color=colour, linewidth=1.3, label=name)
    scores.set_yticks(range(len(table)), [figures.literal(law) for law in table.index])
    scores.set_xscale("symlog", linthresh=10)
    scores.tick_params(axis="x", labelrotation=45)
    scores.set(xlabel="log score behind the best, ± 2 se", title="held-out reports")
    scores.invert_yaxis()
    chance = 1.36 / np.sqrt(own.size)  # Kolmogorov's 95% limit
    ranks.axhspan(-chance, chance, color=figures.LIGHT_GREY, alpha=0.35, lw=0)
    ranks.set(
        xlabel="predicted probability",
        ylabel="share of reports below, minus that",
        title="calibration (grey: chance)",
    )
    curves.axhline(1, color=figures.GREY, linewidth=0.8)
    several = R.index.get_level_values("region").nunique() > 1
    curves.set_ylabel(figures.literal(f"R in {region}, where it moves most" if several else "R"))
    figures.date_axis(curves)
    figures.legend_above(curves, 6)
    return figure
