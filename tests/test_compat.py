"""The examples of the R package's manual, line by line."""

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from epiconvex.compat import (
    EpiInvert,
    EpiInvert_plot,
    EpiInvertForecast,
    EpiInvertForecast_plot,
    select_params,
)
from tests.helpers import daily, near, refused, rms


@pytest.fixture
def incidence(shared):
    return pd.read_csv(shared.FOLDER / "data" / shared.FOUR)


@pytest.fixture
def festives(shared):
    return pd.read_csv(shared.FOLDER / "data" / "four_countries_festive_days.csv")


def test_usa_without_festive_days(incidence):
    res = EpiInvert(
        incidence.USA, "2022-05-05", "1000-01-01", select_params({"max_time_interval": 70})
    )
    assert len(EpiInvert_plot(res).axes) == 3
    assert (
        len(res.Rt) == 70 and not res.festive.any() and res.dates[-1] == pd.Timestamp("2022-05-05")
    )


def test_france_with_festive_days(incidence, festives):
    res = EpiInvert(
        incidence.FRA, "2022-05-05", festives.FRA, select_params({"max_time_interval": 70})
    )
    figure = EpiInvert_plot(res, "incid", "2022-04-01", "2022-05-01")
    assert len(figure.axes[0].lines[0].get_xdata()) == 31 and res["festive"].any()


def test_germany_with_a_shifted_serial_interval(incidence, festives):
    si_distr_data = ec.SerialInterval.gamma(8, 4).probabilities
    config = select_params(
        {"si_distr": si_distr_data, "shift_si_distr": -2, "max_time_interval": 70}
    )
    res = EpiInvert(incidence.DEU, "2022-05-05", festives.DEU, config)
    assert "mean 6.0" in EpiInvert_plot(res, "SI").axes[0].get_title() and res.shift_si_distr == -2


def test_uk_with_another_lognormal(incidence, festives):
    config = select_params(mean_si=11, sd_si=6, shift_si=-1, max_time_interval=70)
    res = EpiInvert(incidence.UK, "2022-05-05", festives.UK, config)
    assert EpiInvert_plot(res, "R").axes[0].get_ylabel() == "reproduction number"
    assert res.fit.serial_interval.mean == pytest.approx(10, abs=0.05) and res.Rt_CI95[-1] >= 0.24


def test_forecast(shared, incidence):
    restored_incidence_database = pd.read_csv(
        shared.FOLDER / "data" / "epiinvert_curve_library.csv.gz"
    )
    res = EpiInvert(
        incidence.USA, "2022-05-05", "1000-01-01", select_params({"max_time_interval": 90})
    )
    forecast = EpiInvertForecast(res, restored_incidence_database)
    radii = [forecast[f"i_restored_forecast_CI{level}"] for level in (50, 75, 90, 95)]
    assert np.shape(radii) == (4, 28) and (np.diff(radii, axis=0) > 0).all()
    near(
        forecast.i_original_forecast[:7] * res.seasonality[-7:],
        forecast.i_restored_forecast[:7],
        1e-6,
    )
    assert (
        "75%"
        in EpiInvertForecast_plot(res, forecast, "CI75").axes[0].get_legend_handles_labels()[1]
    )


@pytest.mark.parametrize("kind", ["festive", "weekly"])
def test_defaults_give_the_r_packages_fields_and_values(shared, incidence, festives, kind):
    theirs = shared.r_package_cases()[f"FRA_2022-05-05_{kind}"]
    if kind == "weekly":
        weekly = pd.read_csv(shared.FOLDER / "data" / "four_countries_weekly.csv")
        res = EpiInvert(
            weekly.FRA, "2022-05-05", config=select_params(incidence_weekly_aggregated=True)
        )
    else:
        res = EpiInvert(incidence.FRA, "2022-05-05", festives.FRA)
    assert set(theirs) - {"case"} <= set(res) and list(res.dates) == list(theirs.index)
    assert rms((res.Rt - theirs["Rt"]).iloc[-56:]) < 0.04


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"incid": np.ones((30, 2))}, "incid has several columns"),
        ({"config": {"si_distr": [[1, 0.5], [2, 0.5]]}}, "si_distr has several columns"),
        ({"config": [("mean_si", 5)]}, "Give a dict"),
        ({"config": {"incidence_weekly_aggregated": "FALSE"}}, "True or False"),
    ],
)
def test_what_would_be_misread_is_refused(arguments, reason):
    with refused(reason):
        EpiInvert(**{"incid": np.ones(30), "last_incidence_date": "2022-05-05"} | arguments)


def test_an_argument_without_effect_is_named():
    cases = daily([100] * 30)
    for config, name in (
        ({"shift_si_distr": -1}, "shift_si_distr"),
        ({"si_distr": [0, 0.5, 0.5], "sd_si": 2}, "sd_si"),
    ):
        with pytest.warns(ec.EpiconvexWarning, match=f"^{name} has no effect"):
            res = EpiInvert(cases, cases.index[-1], config=config)
    with pytest.warns(ec.EpiconvexWarning, match="date_start"):
        EpiInvert_plot(res, "SI", cases.index[3])
    with pytest.warns(ec.EpiconvexWarning, match="dates of incid"):
        EpiInvert(cases, cases.index[-5])


def test_unknown_parameter():
    with refused("mean_si"):
        select_params(mean=5)
