"""The figure of a study."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epiconvex._style import figures

_SCORE_TITLES = {
    "rmse": "RMSE",
    "rmse_last": "RMSE, last days",
    "lag": "lag in days",
    "coverage": "coverage of the 95% limits",
    "interval_score": "interval score",
    "seconds": "seconds",
}


def plot_study(table: pd.DataFrame) -> Figure:
    groups = table.groupby("estimator", sort=False)
    figure, panels = figures.new_figure("abc;def", (10, 2.6 + 0.8 * len(groups)), sharey=True)
    for axes, (score, title) in zip(panels, _SCORE_TITLES.items(), strict=True):
        for row, (_, scores) in enumerate(groups):
            rows = row + np.linspace(-0.2, 0.2, len(scores) + 2)[1:-1]
            colour = figures.PALETTE[row % len(figures.PALETTE)]
            axes.scatter(scores[score], rows, s=12, color=colour, alpha=0.6, linewidths=0)
            axes.plot(scores[score].mean(), row, "k|", markersize=20, markeredgewidth=2)
        axes.set_title(title, fontsize="medium")
    panels[3].axvline(0.95, color=figures.GREY, linestyle="--", linewidth=0.8)
    panels[0].set_yticks(range(len(groups)), [figures.literal(name) for name, _ in groups])
    panels[0].set_ylim(len(groups) - 0.5, -0.5)
    figures.title(figure, "Scores against the true R: a dot per series, and a bar at their mean")
    return figure
