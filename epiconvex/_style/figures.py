"""The look that all figures share."""

import io
import textwrap
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from epiconvex._style.fonts import AnyScriptFigure, drawable

# The palette of Okabe and Ito (2008), "Color Universal Design", which colour-blind readers can tell
# apart. The sizes and shades in this file were chosen by eye.
BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
ORANGE, PINK, SKY = "#E69F00", "#CC79A7", "#56B4E9"
GREY, LIGHT_GREY = "#555555", "#B5B5B5"
PALETTE = (BLUE, RED, GREEN, ORANGE, PINK, SKY, GREY)


def new_figure(mosaic: str, size: tuple[float, float], **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure and its panels. In `mosaic` a letter is a panel, and `;` starts a row."""
    figure, panels = plt.subplot_mosaic(
        mosaic, figsize=size, layout="constrained", FigureClass=AnyScriptFigure, **options
    )
    if "inline" in plt.get_backend():
        plt.close(figure)  # a notebook shows the figure returned, and would show it twice
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E8E8E8", linewidth=0.7)
        axes.set_axisbelow(True)
    return figure, list(panels.values())


def literal(text: object) -> str:
    """Users' text, which must be neither read as a formula nor drawn as empty boxes."""
    return drawable(str(text)).replace("$", r"\$")


def title(
    figure: Figure, subject: str, days: pd.DatetimeIndex | tuple[()] = (), *, converged: bool = True
) -> None:
    """What the figure shows, and for which days."""
    span = f", {min(days):%Y-%m-%d} to {max(days):%Y-%m-%d}" if len(days) else ""
    figure.suptitle(literal(subject) + span + ("" if converged else " (NOT CONVERGED)"), wrap=True)


def date_axis(axes: Axes) -> None:
    locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    axes.margins(x=0.01)


def count_axis(axes: Axes) -> None:
    axes.set_ylabel("cases a day")
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def shade(axes: Axes, days: pd.DatetimeIndex, label: str) -> None:
    if len(days):
        axes.axvspan(days[0], days[-1], color=GREY, alpha=0.13, linewidth=0, label=label)


def legend_above(axes: Axes, columns: int = 4) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False,
                fontsize="small", borderaxespad=0.1, columnspacing=1.2)  # fmt: skip


def doubts_below(figure: Figure, doubts: list[str]) -> None:
    """Write the first sentence of each doubt under the panels."""
    lines = [textwrap.fill(f"Doubt: {text.split('. ')[0].rstrip('.')}.", 110) for text in doubts]
    if lines:
        figure.supxlabel(literal("\n".join(lines)), x=0.01, ha="left", fontsize="small", color=RED)


def png_bytes(figure: Figure) -> bytes:
    """The picture. The figure is released."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    plt.close(figure)
    return buffer.getvalue()
