"""Files of each stored format keep opening. Never rewrite one: a new format adds its own."""

from pathlib import Path

import pandas as pd
import pytest

import epiconvex as ec
from tests.helpers import near

STORED = Path(__file__).with_name("stored")


@pytest.mark.parametrize(
    ("name", "kind", "column", "last"),
    [
        ("streams", ec.StreamFit, "R_upper95", 1.29265),
        ("ratio", ec.RatioFit, "ratio", 0.053761),
        ("nowcast", ec.Nowcast, "cases", 157.5),
        ("fits", ec.Fits, "shared_R", 1.242221),
        ("comparison", ec.NoiseComparison, "log_score", -3526.030294),
    ],
)
def test_format_1_opens_and_is_saved_again(name, kind, column, last, tmp_path):
    result = ec.load(STORED / f"{name}_format_1.json")
    assert type(result) is kind and result.plot().axes
    near(result.table[column].iloc[-1], last, 1e-5)
    result.save(tmp_path / "again.json")
    again = ec.load(tmp_path / "again.json")
    pd.testing.assert_frame_equal(again.table, result.table)
    assert str(again) == str(result)


def test_what_lies_beside_the_tables():
    streams, ratio, nowcast, fits = (
        ec.load(STORED / f"{name}_format_1.json")
        for name in ("streams", "ratio", "nowcast", "fits")
    )
    assert list(streams.streams) == list(streams.forecasts) == ["cases", "Hôpital =1"]
    assert streams.draws["R"].shape == (4, 56) and streams.reference == "Hôpital =1"
    near(ratio.mean_delay_limits, [0.3, 16.3], 0.05)
    assert "vague" in ratio.doubts[0]
    near(nowcast.sums(7)["upper95"].iloc[-1], 1236.75, 1e-6)
    assert list(fits) == ["a", "b"] and list(fits.failures) == ["none"]
    near(fits.shared["R_lower95"].iloc[-1], 1.159945, 1e-5)
