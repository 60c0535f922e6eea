import pytest

import epiconvex as ec
from tests.helpers import FORMS, flat, lines, near, refused


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("name", "R0"), [("ma", 2), ("nishiura", 2.5), ("du", 1.3)])
def test_truth_satisfies_its_renewal_equation(form, name, R0):
    simulation = ec.simulate(R0=R0, days=140, form=form, serial_interval=name, noise="none")
    i, R, interval = (
        simulation.cases.values,
        simulation.table["true_R"].values,
        simulation.serial_interval,
    )
    for t in range(interval.lags[-1], 140 + min(interval.first_lag, 0)):
        source = t - interval.lags
        renewed = (interval.probabilities * i[source] * R[source if form == "case" else t]).sum()
        assert renewed == pytest.approx(i[t], rel=1e-8)


def test_lockdown_scenario():
    table = ec.simulate(R0=1.8, Ri=0.6, slope=0.05, duration=200, peak=500).table
    assert table["true_incidence"].max() == pytest.approx(500)
    assert table["true_R"].iloc[40] == pytest.approx(1.2)
    assert table["true_R"].diff().min() == pytest.approx(-0.05, rel=0.01)
    assert table["true_R"].iloc[240] == pytest.approx(0.8)


def test_weekly_bias_keeps_the_last_56_days_and_can_be_borrowed(fit):
    table = ec.simulate(weekly=fit, noise="none").table
    assert table["cases"].iloc[-56:].sum() == pytest.approx(
        table["true_incidence"].iloc[-56:].sum()
    )
    ratio = table["seasonality"].iloc[:7].values / fit.weekday_factors.values
    near(ratio, ratio[0], 1e-12)
    assert (
        ec.simulate(1.0, weekly="france", noise="none").cases.iloc[:7].idxmin().day_name()
        == "Monday"
    )


def test_festive_days_delay_cases():
    simulation = ec.simulate(1.0, peak=100, festive_days=["2023-01-10"], noise="none")
    near(simulation.cases.iloc[7:12], [100, 40, 130, 130, 100], 1e-6)
    assert list(simulation.festive_days.day) == [10]


@pytest.mark.filterwarnings("ignore:dispersion has no effect")
@pytest.mark.parametrize(("noise", "variance"), [("poisson", 400), ("negbin", 400 + 400**2 / 50)])
def test_noise_has_its_variance(noise, variance):
    cases = ec.simulate(1.0, days=4000, peak=400, noise=noise, dispersion=50).cases
    assert cases.var() == pytest.approx(variance, rel=0.08)


def test_fitted_noise_model_as_the_law(fit):
    noise = ec.fit_noise(fit)
    cases = ec.simulate(1.0, days=4000, peak=2000, noise=noise).cases
    assert cases.std() == pytest.approx(noise.epsilon.std() * 2000**noise.a, rel=0.1)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("dispersion", {"dispersion": 5}),
        ("festive_days", {"festive_days": ["2023-01-10", "2020-01-10"]}),
        ("Ri", {"R": 1.1, "Ri": 0.5}),
        ("start", {"R": flat(30, 1), "start": "2020-01-01"}),
    ],
)
def test_an_option_without_effect_is_named(name, options):
    with pytest.warns(ec.EpiconvexWarning, match=f"^{name} has no effect"):
        ec.simulate(**options)


def test_seeded():
    assert ec.simulate(seed=3).cases.equals(ec.simulate(seed=3).cases)
    assert not ec.simulate(seed=3).cases.equals(ec.simulate(seed=4).cases)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"R": [1, -1]}, "R must"),
        ({"weekly": [1, 2]}, "seven"),
        ({"serial_interval": "du"}, "sustains"),
    ],
)
def test_refusals(options, message):
    with refused(message):
        ec.simulate(**options)


def test_figure_holds_the_truth_and_both_estimates(example, fit):
    assert {"true R", "R", "EpiEstim"} <= lines(example.plot(fit).axes[1]).keys()
