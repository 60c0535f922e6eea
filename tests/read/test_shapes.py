import io

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from tests.helpers import daily, refused

RNG = np.random.default_rng(0)
WIDE = pd.DataFrame(
    {name: daily(RNG.poisson(9, 30) + 1) for name in ("North", "South")}
).rename_axis("date")
LONG = WIDE.melt(ignore_index=False, var_name="state", value_name="cases").reset_index()


def saved(frame, **options):
    return io.StringIO(frame.to_csv(**options))


def by_day():
    halves = pd.concat([WIDE.T // 2, WIDE.T - WIDE.T // 2], keys=["a", "b"])
    halves.columns = halves.columns.strftime("%m/%d/%y")
    return halves.rename_axis(["Province/State", "Country/Region"]).reset_index().assign(Lat=1.5)


def line_list():
    rows = LONG.loc[LONG.index.repeat(LONG["cases"]), ["date", "state"]]
    return rows.assign(id=range(len(rows)), age=RNG.integers(1, 90, len(rows)))


@pytest.mark.parametrize(
    "frame", [WIDE.reset_index(), LONG.assign(deaths=1), by_day(), line_list()]
)
def test_shapes_agree_from_a_file_and_from_python(frame):
    for source in (saved(frame, index=False), frame):
        assert ec.read_regions(source).to_dict() == WIDE.to_dict()
    assert ec.read_incidence(saved(frame), region="south").to_dict() == WIDE["South"].to_dict()


def test_line_list_fills_quiet_days_with_zeros():
    counts = ec.read_incidence(io.StringIO("onset\n2021-01-01\n2021-01-04\n2021-01-01\n"))
    assert list(counts) == [2, 0, 0, 1]


def test_array_with_its_last_date():
    assert (
        ec.read_incidence([3, 1, 2], last_date="2021-01-06").to_dict() == daily([3, 1, 2]).to_dict()
    )
    with refused("last_date"):
        ec.read_incidence([3, 1, 2])


def test_unknown_names_list_the_nearest():
    with refused("nearest are: 'North'"):
        ec.read_incidence(LONG, region="Nroth")
    with refused("nearest are: 'cases'"):
        ec.read_incidence(LONG, region="North", column="case")
    with refused("2 regions.*--region"):
        ec.read_incidence(LONG)
    with refused("nearest are: 'dayfirst'"):
        ec.read_incidence(LONG, day_first=True)


def test_a_fault_stops_only_its_region():
    twice = pd.concat([LONG, LONG.iloc[[3]]], ignore_index=True)
    assert ec.read_incidence(twice, region="South").sum() == WIDE["South"].sum()
    with refused("North.*row 4 and row 61"):
        ec.read_regions(twice)


def test_cumulative_counts_are_differenced_with_a_notice_and_an_override():
    with pytest.warns(ec.EpiconvexWarning, match="cumulative"):
        counts = ec.read_incidence(WIDE.cumsum(), region="North")
    assert counts.to_dict() == WIDE["North"].to_dict()
    assert "differenced" in ec.fit(counts).warnings[0]
    kept = ec.read_incidence(WIDE.cumsum(), region="North", cumulative=False)
    assert kept.to_dict() == WIDE["North"].cumsum().to_dict()


def test_earlier_cases_in_the_first_total_are_not_a_days_count():
    counts = ec.read_incidence(WIDE["North"].cumsum() + 5000, cumulative=True)
    assert counts.to_dict() == WIDE["North"].iloc[1:].to_dict()


@pytest.mark.parametrize(
    "curve",
    [
        100 * 1.05 ** np.arange(60),
        100 + 7 * np.arange(60),
        RNG.poisson(5000 * 1.08 ** np.arange(60)),
    ],
)
def test_steady_growth_stays_daily_and_says_so(curve):
    with pytest.warns(ec.EpiconvexWarning, match="read as daily"):
        assert list(ec.read_incidence(daily(np.round(curve)))) == list(np.round(curve))


@pytest.mark.filterwarnings("ignore:The counts were read as cumulative")
def test_published_files_need_only_a_region(shared):
    jhu, nyt = (shared.FOLDER / "data" / name for name in (shared.JHU, shared.NYT))
    provinces = pd.read_csv(jhu).query("`Country/Region` == 'Canada'")
    assert ec.read_incidence(jhu, region="canada").sum() == provinces.iloc[:, -1].sum()
    ohio = pd.read_csv(nyt).query("state == 'Ohio'")
    counts = ec.read_incidence(nyt, region="Ohio")
    assert list(counts.cumsum()) == list(ohio["cases"])
    assert counts.index[0] == pd.Timestamp("2020-03-09")
