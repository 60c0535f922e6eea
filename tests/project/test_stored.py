"""Files of each stored format keep opening. Never rewrite one: a new format adds its own."""

import json
from pathlib import Path

import pandas as pd
import pytest

import epiconvex as ec
from tests.helpers import near, refused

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


@pytest.mark.parametrize(
    ("name", "kind"),
    [("fit_format_2.nc", ec.Fit), ("fits_format_2.json", ec.Fits),
     ("streams_format_2.json", ec.StreamFit), ("estimate_format_2.json", ec.Estimate)],
)  # fmt: skip
def test_format_2_opens_with_its_own_unknown(name, kind):
    result = ec.load(STORED / name)
    estimate = getattr(result, "estimate", result)
    assert type(result) is kind and estimate.draws("p").shape == (4, 1)
    near(estimate.table("p")["estimate"], 0.3, 1e-4)


@pytest.mark.parametrize("name", ["nowcast_format_1.json", "streams_format_2.json"])
def test_json_may_be_indented_and_an_empty_field_is_named(name, tmp_path):
    content = json.loads((STORED / name).read_text())
    (tmp_path / name).write_text(json.dumps(content, indent=2, sort_keys=True), "utf-8-sig")
    assert str(ec.load(tmp_path / name)) == str(ec.load(STORED / name))
    next(pair for pair in content["fields"]["pairs"] if pair[0] == "doubts")[1] = None
    (tmp_path / name).write_text(json.dumps(content))
    with refused("damaged.*'doubts' is empty"):
        ec.load(tmp_path / name)


def test_a_result_of_format_1_says_that_it_has_no_estimate():
    with refused("format 1, which holds no estimate"):
        ec.load(STORED / "streams_format_1.json").to_arviz()
