import matplotlib.dates as mdates
import numpy as np
import pytest

import epiconvex as ec
from epiconvex._style.figures import png_bytes
from tests.helpers import flat, lines, near, refused


@pytest.fixture(scope="module")
def oddly_named():
    return ec.fit(flat(15).rename(r"$\bad{$"))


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
def test_every_plot_draws_with_any_name(oddly_named, what):
    assert png_bytes(oddly_named.plot(what)).startswith(b"\x89PNG")


def test_a_title_gives_the_days_shown(fit):
    assert "2023-03-01 to 2023-05-31" in fit.plot(start="2023-03-01").get_suptitle()
    assert "2023-01-02 to 2023-05-31" in ec.Fits({"a": fit}, {}, []).plot().get_suptitle()


@pytest.mark.filterwarnings("error")
def test_names_in_any_script_draw_without_boxes(fit):
    """Matplotlib warns of each box. Only its STIX fonts have ⌖, and no font has U+2FFFE."""
    figure = ec.Fits(dict.fromkeys(["東京都", "a⌖", "b\U0002fffe"], fit), {}, []).plot()
    png_bytes(figure)
    _, borrowed, spelt = figure.axes[0].get_yticklabels()
    assert borrowed.get_text() == "a⌖" and len(borrowed.get_fontfamily()) == 2
    assert spelt.get_text() == "b[U+2FFFE]" and "no installed font" in figure.get_suptitle()
