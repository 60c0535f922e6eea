import numpy as np
import pytest

import epiconvex as ec
from benchmarks import paper1
from tests.helpers import FORMS, PRESETS


def test_agreement_with_the_r_package(shared):
    distances = paper1.r_package_distances()
    assert len(distances) == 36 and distances["converged"].all()
    assert distances["R"].median() <= 0.01
    assert (distances["R"] <= 0.06).all()
    assert (distances["restored"] <= 0.015).all()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("country", ["France", "Japan"])
def test_table_s2(shared, country, form):
    ours, paper = paper1.table_s2(country, form)
    np.testing.assert_allclose(ours.iloc[3:], paper.iloc[3:], rtol=0.08)
    assert ours["efficiency"] == pytest.approx(paper["efficiency"], abs=0.04)


HARD = [
    *(
        (name, "2022-03-31")
        for name in ("Botswana", "Mauritius", "Zimbabwe", "Eswatini", "Philippines")
    ),
    *((name, "2020-09-15") for name in ("Ecuador", "Kyrgyzstan")),
]


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize(("country", "end"), HARD)
def test_hard_windows(shared, country, end, preset):
    fit = ec.fit(shared.regions(shared.JHU)[country].loc[:end].iloc[-150:], preset)
    R = fit.table["R"].dropna()
    assert fit.converged and len(R) > 100 and (R >= 0).all()


@pytest.mark.parametrize("state", ["Kansas", "Georgia", "Montana"])
def test_states_that_reported_on_few_weekdays(shared, state):
    fit = ec.fit(shared.regions(shared.NYT)[state], interval="none")
    assert fit.converged and not (fit.table["R"] < 0).any()
