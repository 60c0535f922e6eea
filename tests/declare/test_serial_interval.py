import io

import numpy as np
import pytest
from scipy import stats

import epiconvex as ec
from epiconvex._model.serial_interval import NAMES, as_interval, name_of, title_of
from tests.helpers import FORMS, daily, near, refused

SI = ec.SerialInterval


def test_ma_is_the_r_packages(shared):
    theirs, ours = shared.reference("serial_interval_ma.csv"), SI.named("ma")
    assert list(ours.lags) == list(theirs["lag"])
    near(ours.probabilities, theirs["p"], 1e-5)


def test_published_figures():
    assert SI.named("nishiura").reproduction_number(0.250737) == pytest.approx(2.70, abs=0.01)
    assert (SI.named("du").mean, SI.named("du").sd) == pytest.approx((3.96, 4.75), abs=0.01)


@pytest.mark.parametrize(
    ("name", "mean", "sd", "first_lag"),
    [
        ("delta", 4.1, 2.8, 0),
        ("omicron", 3.5, 2.4, 0),
        ("influenza", 2.6, 1.5, 1),
        ("measles", 11.9, 2.6, 1),
        ("ebola", 14.2, 9.6, 0),
        ("sars", 8.4, 3.8, 1),
        ("mers", 6.8, 4.1, 1),
        ("mpox", 8.5, 5.0, 0),
        ("smallpox", 17.3, 1.9, 1),
    ],
)
def test_diseases_keep_their_cited_moments(name, mean, sd, first_lag):
    interval = SI.named(name)
    near([interval.mean, interval.sd], [mean, sd], 0.1)
    assert interval.first_lag == first_lag
    assert interval.probabilities[interval.lags == 0].sum() < 0.03


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("name", "R"), [("influenza", 1.3), ("omicron", 1.3), ("measles", 12)])
def test_a_diseases_R_is_recovered(name, R, form):
    cases = ec.simulate(R, days=56, peak=1e6, form=form, serial_interval=name).cases
    fit = ec.fit(cases, form=form, serial_interval=name)
    near(fit.table["R"].iloc[-21:], R, 0.03 * R)


@pytest.mark.parametrize("name", NAMES)
def test_names_in_any_case_and_back(name):
    interval = SI.named(name.upper())
    assert name_of(interval) == name_of(as_interval(name.title())) == name
    assert name_of(SI(interval.probabilities, interval.first_lag)) == name
    assert name_of(SI(interval.probabilities, interval.first_lag + 1)) is None
    assert name in title_of(name).lower()


def test_other_intervals_have_no_name():
    assert name_of(SI.gamma(8.5, 5.001)) is None
    assert name_of(SI.varying({"2021-02-01": "nishiura", "2021-03-01": "ma"})) is None


@pytest.mark.parametrize("make", [SI.named, as_interval])
def test_a_wrong_name_is_told_the_choices(make):
    with refused(".*".join(["cholera", *NAMES, "gamma:MEAN,SD"])):
        make("cholera")


def test_parametric_laws():
    gamma = SI.gamma(6, 3)
    near(gamma.probabilities[1:], np.diff(stats.gamma.cdf(gamma.lags + 0.5, 4, scale=1.5)), 1e-4)
    shifted = SI.lognormal(11, 4, shift=-3)
    assert (shifted.mean, shifted.sd) == pytest.approx((8, 4), abs=0.03)


def test_files():
    assert list(SI.read(io.StringIO("lag;p\n2;0,25\n-1;0,75\n")).probabilities) == [
        0.75,
        0,
        0,
        0.25,
    ]
    assert SI.read(io.StringIO("p,lag,note\n0.5,1,a\n0.5,4,b\n")).mean == 2.5
    assert SI.read(io.StringIO("1\n3\n"), first_lag=2).mean == 2.75


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SI([0.5, -0.1, 0.6]), "negative probability at lag 1"),
        (lambda: SI([0, 0]), "sums to 0"),
        (lambda: SI([1, np.nan]), "finite"),
        (lambda: SI([1]), "positive lag"),
        (lambda: SI.gamma(5, -1), "sd"),
        (lambda: SI.named("smith"), "'ma'"),
        (lambda: SI.named(None), "'ma'"),
    ],
)
def test_refusals(make, message):
    with refused(message):
        make()


@pytest.mark.parametrize("form", FORMS)
def test_varying_interval_follows_the_infectors_date(form):
    """At one growth rate, R is 2 while the lag is 3 days and 4 once it is 6."""
    varying = SI.varying({"2021-02-01": SI([1], 3), "2021-02-10": SI([1], 6)})
    model = ec.presets.periodic(form, w_R=1e-3, weekly=False)
    R = ec.fit(daily(2 ** (np.arange(70) / 3)), model, serial_interval=varying).table["R"]
    near(R.iloc[10:24], 2, 0.01)
    near(R.iloc[48:], 4, 0.01)
