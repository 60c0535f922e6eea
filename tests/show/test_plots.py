import matplotlib.dates as mdates
import numpy as np
import pytest

import epiconvex as ec
from epiconvex._show.style import png_bytes
from tests.helpers import flat, near, refused


def lines(axes):
    return {line.get_label(): line.get_ydata() for line in axes.lines}


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_panels_show_the_table_in_the_range_asked(fit):
    curves, R, _ = fit.plot(start="2023-03-01", end="2023-03-31").axes
    near(lines(curves)["restored"], fit.table.loc["2023-03", "restored"], 0)
    near(lines(R)["R"], fit.table.loc["2023-03", "R"], 0)
    assert np.ptp(R.get_xlim()) < 32 and mdates.num2date(R.get_xlim()[1]).month == 3
    with refused("covers 2023-01-02 to 2023-05-31"):
        fit.plot(start="2030-01-01")


def test_the_interval_is_named_for_what_it_is(fit, adaptive_fit):
    assert "95% revision band" in legend(fit.plot("R").axes[0])
    assert "95% posterior interval" in legend(adaptive_fit.plot("R").axes[0])


@pytest.mark.parametrize(
    "what", ["all", "seasonality", "serial_interval", "convergence", "epiestim"]
)
def test_every_plot_draws_with_any_name(what):
    figure = ec.fit(flat(15).rename(r"$\bad{$")).plot(what)
    assert png_bytes(figure).startswith(b"\x89PNG")


def test_other_figures_hold_their_data(example, fit):
    assert {"true R", "R", "EpiEstim"} <= lines(example.plot(fit).axes[1]).keys()
    assert len(ec.fit_noise(fit).plot().axes) == 5
    forecast = ec.forecast(fit)
    near(lines(forecast.plot().axes[0])["forecast"], forecast.table["restored"], 0)
    regions = ec.fit_many({"calm": flat(), "$x": example.cases}, jobs=1).plot()
    assert [label.get_text() for label in regions.axes[0].get_yticklabels()] == [r"\$x", "calm"]
    study = ec.study(["epiinvert", ec.cori], example, jobs=1).plot()
    assert [label.get_text() for label in study.axes[0].get_yticklabels()] == ["epiinvert", "cori"]
