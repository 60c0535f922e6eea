"""The figure of a weight's selection."""

import pandas as pd
from matplotlib.figure import Figure

from epiconvex._style import figures


def plot_criterion(table: pd.DataFrame, term: str, best: float, method: str) -> Figure:
    figure, (axes,) = figures.new_figure("a", (6.5, 3.8))
    criterion = table["criterion"]
    axes.semilogx(criterion, "o-", color=figures.BLUE, markersize=4)
    axes.axvline(best, color=figures.RED, linestyle="--", label=f"best: {best:.3g}")
    if (unconverged := ~table["converged"]).any():
        axes.plot(criterion[unconverged], "x", color="black", markersize=9, label="not converged")
    held_out = method == "cross_validation"
    axes.set_xlabel(f"weight of {figures.literal(term)}")
    axes.set_ylabel("error on held-out days" if held_out else "-2 log marginal likelihood")
    figures.legend_above(axes)
    figures.title(figure, f"Choosing the weight of {term}")
    return figure
