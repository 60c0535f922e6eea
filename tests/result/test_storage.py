import io
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epiconvex as ec
from epiconvex._files import csv_text, write_files
from tests.helpers import near, refused

VERSION_1 = Path(__file__).with_name("fit_format_1.nc")


def unusual_fit():
    """tests/result/fit_format_1.nc holds this fit."""
    cases = ec.example().cases.iloc[-42:].rename("Région =1")
    cases.iloc[10], cases.iloc[30] = np.nan, -20
    model = ec.presets.adaptive().with_unknown("beta", 2, block="R")
    model = model.with_term("mine", lambda x: cp.sum_squares(x.beta - [1, 2]))
    interval = ec.SerialInterval.varying({"2023-04-01": "ma", "2023-06-01": "nishiura"})
    return ec.fit(
        cases, model, holidays="FR", serial_interval=interval, draws=5, imported=cases * 0 + 1
    )


@pytest.mark.parametrize("make", [unusual_fit, lambda: ec.fit(ec.example().cases, "periodic")])
def test_round_trip_is_whole(tmp_path, make):
    fit = make()
    fit.save(tmp_path / "fit.nc")
    loaded = ec.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.table, fit.table)
    pd.testing.assert_frame_equal(loaded.trace, fit.trace)
    pd.testing.assert_series_equal(loaded.cases, fit.cases, check_freq=False)
    for name in ("draws", "unknowns", "learnt"):
        np.testing.assert_equal(getattr(loaded, name), getattr(fit, name))
    assert loaded.summary() == fit.summary() and str(loaded.model) == str(fit.model)
    pd.testing.assert_frame_equal(ec.forecast(loaded).table, ec.forecast(fit).table)
    assert ec.fit_noise(loaded).a == ec.fit_noise(fit).a
    with refused("not their code"):
        ec.fit(fit.cases, loaded.model)


def test_format_1_opens():
    fit = ec.load(VERSION_1)
    assert fit.cases.name == "Région =1" and fit.table["observed"].iloc[30] == -20
    assert fit.model.terms["mine"] == "cp.sum_squares(x.beta - [1, 2])"
    near(fit.unknowns["beta"], [1, 2], 1e-6)
    near(fit.table["R"], xr.load_dataset(VERSION_1, engine="h5netcdf")["R"], 0)
    assert fit.draws["R"].shape == (5, 42) and "varying" in repr(fit.serial_interval)
    assert fit.summary()["last_date"] == "2023-05-31" and len(fit.warnings) == 2


def test_newer_and_foreign_files(tmp_path):
    data = xr.load_dataset(VERSION_1, engine="h5netcdf")
    data.assign_attrs(format_version=99).to_netcdf(tmp_path / "new.nc", engine="h5netcdf")
    with refused("version 99.*Upgrade"):
        ec.load(tmp_path / "new.nc")
    (tmp_path / "other.nc").write_text("hello")
    with refused("not written by Fit.save"):
        ec.load(tmp_path / "other.nc")


def test_failed_write_leaves_earlier_files_whole(tmp_path):
    def full_disk(path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    write_files({tmp_path / "a": "old", tmp_path / "b": "old"})
    with refused("No space"):
        write_files({tmp_path / "a": "new", tmp_path / "b": full_disk})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_formulas_stay_text_and_numbers_stay_numbers():
    table = pd.DataFrame({"region": ["=1+1", "@x", "Peru"], "=n": [-1.5, 2, 3]})
    assert pd.read_csv(io.StringIO(csv_text(table))).to_dict("list") == {
        "region": ["'=1+1", "'@x", "Peru"],
        "'=n": [-1.5, 2, 3],
    }
