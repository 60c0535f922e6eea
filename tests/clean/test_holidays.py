"""Countries' calendars."""

import holidays
import numpy as np
import pytest

import epiconvex as ec
from epiconvex._data.clean.cleaning import clean
from epiconvex._data.clean.festive import festive_calendar
from tests.helpers import daily, flat

YEAR = flat(362)


def test_no_country_has_every_sunday_as_festive():
    dates = np.arange("2021-01-01", "2022-01-01", dtype="datetime64[D]")
    for country in holidays.list_supported_countries(include_aliases=False):
        days = festive_calendar(dates, country, ())
        assert sum(day.item().isoweekday() == 7 for day in days) < 15, country
    assert np.datetime64("2021-06-06") in festive_calendar(dates, "SWE", ())  # A Sunday.


@pytest.mark.parametrize(
    ("country", "day"),
    [
        ("GB", "2021-04-05, 2021-08-30, kept in ENG, NIR, WLS"),
        ("de", "2021-06-03"),
        ("ES", "2021-04-01"),
        ("CH", "2021-04-02"),
        ("CA", "2021-05-24"),
        ("AU", "2021-04-26"),
    ],
)
def test_regional_holidays_are_named_with_a_code_that_works(country, day):
    (notice,) = clean(YEAR, holidays=country).warnings
    assert day in notice and len(notice) < 300
    assert not clean(YEAR, holidays=notice.split("'")[-2]).warnings


def test_the_notice_reaches_the_fit():
    fit = ec.fit(flat(100), holidays="GB", interval="none")
    assert any("2021-04-05" in each and "holidays='GB-ENG'" in each for each in fit.warnings)


@pytest.mark.parametrize("country", ["FR", "US", "IT", "SE", "GB-SCT"])
def test_no_notice_for_the_holidays_of_a_few(country):
    assert not clean(daily(np.full(2500, 100), "2019-01-01"), holidays=country).warnings


def test_no_notice_for_days_that_do_not_matter():
    assert not clean(flat(84), holidays="GB").warnings
    assert not clean(YEAR, holidays="GB", last_days=100).warnings
    assert not clean(YEAR, holidays="GB", festive_days=["2021-04-05", "2021-08-30"]).warnings
    assert "regional" not in " ".join(clean(YEAR[::7], holidays="GB").warnings)
