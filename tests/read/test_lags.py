"""A file of a delay or a serial interval is read as what it is, or refused."""

import io

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from tests.helpers import near, refused

COUNTS = np.array([0, 4, 14, 22, 23, 17, 10, 6, 3, 1])
LAGS, LAW = np.arange(COUNTS.size), COUNTS / COUNTS.sum()
SEEN = np.random.default_rng(0).permutation(LAGS.repeat(COUNTS))
IDS = 1 + np.arange(SEEN.size)


def saved(columns, **options):
    return io.StringIO(pd.DataFrame(columns).to_csv(**{"index": False} | options))


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"delay": LAW}, {}),
        ({"count": COUNTS}, {}),
        ({"x": COUNTS}, {"header": False}),
        ({0: LAW}, {"index": True}),
        ({"day": LAGS, "n": COUNTS}, {}),
        ({"percent": 100 * LAW[::-1], "lag": LAGS[::-1]}, {}),
        ({"lag": LAGS, "serial_interval": COUNTS}, {}),
        ({"lag": LAGS, "p": LAW}, {"index": True}),
        ({"lag": LAGS, "n": COUNTS, "pmf": LAW, "cdf": LAW.cumsum()}, {}),
        ({"lag": LAGS, "mean": LAW, "lower": LAW / 2, "upper": 2 * LAW}, {}),
        ({"x": LAW.cumsum()}, {"header": False}),
        ({"lag": LAGS, "probability": LAW.cumsum().round(9)}, {}),
        ({"days": LAGS, "reported": 100 * LAW.cumsum()}, {}),
        ({"days": LAGS, "cumulative cases": 3 * COUNTS.cumsum()}, {}),
        ({"lag": LAGS, "survival": 1 - LAW.cumsum()}, {}),
        ({"delay": SEEN}, {}),
        ({"serial_interval": np.sort(SEEN)}, {}),
        ({"delay_days": np.sort(SEEN)[::-1]}, {"index": True}),
        ({"pair_id": IDS, "si": SEEN}, {}),
        ({"case": IDS, "age": 20 + IDS % 50, "sex": "F", "onset to report (days)": SEEN}, {}),
    ],
)
def test_every_form_gives_the_law(columns, options):
    near(ec.Delay.read(saved(columns, **options)).probabilities, LAW, 1e-8)
    near(ec.SerialInterval.read(saved(columns, **options)).mean, LAGS @ LAW, 1e-7)


def test_observed_intervals_may_be_few_negative_or_fractional():
    for name, days in (("days", [3, 4, 5]), ("si", [-1, 2, 6, 3]), ("si", [2.5, 7.25, 1.5, 6, 2])):
        near(ec.SerialInterval.read(saved({name: days})).mean, np.mean(days), 1e-12)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"x": SEEN}, {"header": False}, "unclear what they are"),
        ({"x": np.sort(SEEN)}, {}, "unclear what they are"),
        ({"a": IDS, "b": SEEN}, {"header": False}, "unclear what they are"),
        ({"delay": [3, 4, 6, 5, 2]}, {}, "unclear what they are"),
        ({"lag": LAGS, "y": 3 * COUNTS.cumsum()}, {}, "unclear what they are"),
        ({"lag": LAGS, "y": 1 - LAW.cumsum().round(9)}, {}, "unclear what they are"),
        ({"lag": 2 * LAGS, "cdf": LAW.cumsum()}, {}, "skips a lag"),
        ({"": LAGS + 1, "x": LAW}, {}, "may number the rows"),
        ({"mean": [4], "sd": [2]}, {}, "gamma:MEAN,SD"),
        ({"parameter": ["shape", "scale"], "value": [4, 2]}, {}, "gamma:MEAN,SD"),
        ({"day": LAGS}, {}, "only numbers"),
        ({"p": ["#DIV/0!", 0.5, 0.5]}, {}, "'#DIV/0!' in row 2"),
        ({"week": LAGS, "p": LAW}, {}, "in days"),
        ({"lag": LAGS, "cases": LAW, "deaths": LAW[::-1]}, {}, "keep one distribution"),
        ({"id": [1, 2], "onset": "2021-03-01", "report": "2021-03-04"}, {}, "only numbers"),
    ],
)
def test_what_is_unclear_is_refused(columns, options, message):
    with refused(message):
        ec.Delay.read(saved(columns, **options))


def test_an_empty_cell_among_weights_is_refused(tmp_path):
    path = tmp_path / "delay.csv"
    path.write_text("p\n0.1\n0.2\n\n0.4\n0.3\n")
    with refused("no value in row 4"):
        ec.Delay.read(path)
    path.write_text("p\n\n0.1\n\n0.2\n\n0.4\n\n0.3\n")
    assert ec.Delay.read(path).mean == pytest.approx(1.9)


def test_an_empty_first_weight_does_not_shift_the_lags():
    text = saved({"p": [np.nan, 0.2, 0.5, 0.3]}).getvalue()
    with refused("no value in row 2"):
        ec.Delay.read(io.StringIO(text))
    with refused("'NA' in row 1"):
        ec.Delay.read(io.StringIO("NA\n0.2\n0.5\n0.3\n"))
    assert ec.SerialInterval.read(io.StringIO(text), first_lag=1).mean == pytest.approx(2.1)
