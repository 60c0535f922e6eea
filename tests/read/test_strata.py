"""Several rows for a date and a region."""

import io
import itertools
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from epiconvex._data.read.options import parse_where
from tests.helpers import refused

DATES = pd.date_range("2021-03-01", periods=20)
PLACES = {"North": "06", "South": "36"}
PARTS = pd.DataFrame(
    [
        (day, place, PLACES[place], age, sex)
        for day, place, age, sex in itertools.product(DATES, PLACES, ("0-59", "60", "60+"), "FM")
    ],
    columns=["date", "region", "code", "age", "sex"],
).assign(cases=np.random.default_rng(0).poisson(20, 240))


def saved(frame, **options):
    return io.BytesIO(frame.to_csv(index=False, **options).encode())


def total(frame=PARTS, **conditions):
    kept = frame[(frame[list(conditions)] == pd.Series(conditions)).all(axis=1)]
    return kept.groupby("date")["cases"].sum().astype(float).to_dict()


def with_total(name, extra=0):
    keys = ["date", "region", "code", "sex"]
    sums = PARTS.groupby(keys, as_index=False)["cases"].sum()
    return pd.concat([PARTS, sums.assign(age=name, cases=sums["cases"] + extra)])


@pytest.mark.parametrize("source", [saved, pd.DataFrame.copy])
def test_where_and_sum_over(source):
    def read(**options):
        return ec.read_incidence(source(PARTS), **options).to_dict()

    assert read(region="north", sum_over=["AGE", "sex"]) == total(region="North")
    assert read(region=6, where={"Sex": "f", "age": "60+"}) == total(code="06", sex="F", age="60+")
    assert read(region="36", where={"age": 60.0}, sum_over="sex") == total(code="36", age="60")
    assert read(sum_over=["region", "age", "sex"]) == total()
    old = read(where={"code": 6, "age": ["60", "60+"]}, sum_over=["age", "sex"])
    assert old == total(PARTS[PARTS["age"] != "0-59"], code="06")
    both = ec.read_regions(source(PARTS), where={"sex": "M"}, sum_over=["age"])
    assert both["South"].to_dict() == total(region="South", sex="M")


@pytest.mark.parametrize("frame", [PARTS, with_total("All ages")])
def test_the_refusal_names_the_columns_and_its_flags_work(frame):
    with refused("differ in 'sex' .'F', 'M'. and 'age' .'0-59', '60', '60.'") as caught:
        ec.read_incidence(saved(frame), region="North")
    flags = shlex.split(re.search("sum_over, as in (.*).$", str(caught.value))[1])
    pairs = list(zip(flags[::2], flags[1::2], strict=True))
    where = parse_where([value for flag, value in pairs if flag == "--where"])
    summed = [value for flag, value in pairs if flag == "--sum-over"]
    counts = ec.read_incidence(saved(frame), region="North", where=where, sum_over=summed)
    assert counts.to_dict() == total(region="North")


@pytest.mark.parametrize(
    ("name", "extra"), [("00+", 0), ("All", 0), ("0", 0), ("TP", 0), ("0", 3), ("Gesamt", 50)]
)
def test_a_total_is_never_added_to_its_parts(name, extra):
    with refused(f"{re.escape(repr(name))} is the total.*--where"):
        ec.read_incidence(saved(with_total(name, extra)), region="North", sum_over=["age", "sex"])


def test_a_country_among_its_regions_and_districts_is_a_total():
    wide = PARTS.pivot_table("cases", "date", ["region", "age"], "sum")
    levels = {**{f"{r} {a}": wide[r, a] for r, a in wide}, "XY": wide.sum(axis=1)}
    levels |= {place: wide[place].sum(axis=1) for place in PLACES}
    long = pd.DataFrame(levels).melt(ignore_index=False, var_name="area", value_name="cases")
    with refused("'XY' is the total"):
        ec.read_incidence(long, sum_over=["area"])


def test_a_finer_division_is_not_summed_unasked():
    frame = PARTS.query("sex == 'F'").rename(columns={"age": "province"})
    frame["province"] += frame["code"]
    with refused("differ in 'province'"):
        ec.read_incidence(frame, sum_over=["region"])
    assert ec.read_incidence(frame, region="60+06").to_dict() == total(
        code="06", sex="F", age="60+"
    )


def test_absent_rows_add_nothing_and_running_totals_do_not_dip():
    frame = PARTS.query("sex == 'F' and age == '60'")[["date", "region", "cases"]]
    late = (frame["region"] == "South") & (frame["date"] == DATES[9])
    counts = ec.read_incidence(frame[~late], sum_over=["region"])
    assert counts.to_dict() == total(frame[~late]) and "2021-03-10" in counts.attrs["notices"][0]
    blank = frame.assign(cases=frame["cases"].mask(frame.index == frame.index[0]))
    assert "2021-03-01" in ec.read_incidence(blank, sum_over=["region"]).attrs["notices"][0]
    running = frame.assign(cases=frame.groupby("region")["cases"].cumsum())[~late]
    with pytest.warns(ec.EpiconvexWarning, match="cumulative"):
        counts = ec.read_incidence(running, sum_over=["region"])
    assert counts.min() > 0 and counts.sum() == frame["cases"].sum()


def test_strata_beside_a_column_for_each_region_or_each_day():
    wide = PARTS.pivot_table("cases", ["date", "sex"], "region", "sum").reset_index()
    by_day = PARTS.pivot_table("cases", ["region", "sex"], PARTS["date"].astype(str), "sum")
    for frame in (wide, by_day.reset_index()):
        with refused("differ in 'sex'"):
            ec.read_incidence(saved(frame), region="North")
        for options, kept in (({"sum_over": ["sex"]}, {}), ({"where": {"sex": "M"}}, {"sex": "M"})):
            found = ec.read_incidence(saved(frame), region="South", **options)
            assert found.to_dict() == total(region="South", **kept)


def test_versions_of_a_report_are_strata():
    frame = PARTS.query("sex == 'F' and age == '60' and code == '06'")[["date", "cases"]]
    versions = pd.concat(
        [frame.assign(as_of="2021-04-01"), frame.assign(as_of="2021-04-08", cases=7)]
    )
    with refused("differ in 'as_of'"):
        ec.read_incidence(saved(versions))
    assert set(ec.read_incidence(saved(versions), where={"as_of": pd.Timestamp(2021, 4, 8)})) == {7}


@pytest.mark.parametrize("name", ["Fallzahl", "nb", "hospitalised"])
@pytest.mark.parametrize("numbered", [False, True])
def test_a_table_with_counts_is_no_line_list(name, numbered):
    frame = PARTS.rename(columns={"cases": name}).drop(columns="code")
    frame = frame.assign(_id=range(len(frame))) if numbered else frame
    with refused("differ in 'sex'"):
        ec.read_incidence(saved(frame), region="North")
    assert set(ec.read_incidence(saved(frame), region="North", line_list=True)) == {6}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"line_list": True, "column": "cases"}, "line_list counts rows"),
        ({"line_list": True, "cumulative": True}, "line_list counts rows"),
        ({"region": "North", "sum_over": ["region"]}, "region keeps one value"),
        ({"where": {"sex": "F"}, "sum_over": ["sex"]}, "where keeps one value"),
        ({"column": "cases", "sum_over": ["cases"]}, "holds the counts"),
        ({"sum_over": ["date"]}, "cannot add up the dates"),
        ({"column": "date"}, "not counts"),
        ({"column": "cases", "region_column": "cases"}, "regions as well"),
        ({"where": {"age": "61"}}, "no value '61'.*'60"),
        ({"where": {"ag": "60"}}, "no column 'ag'.*'age'"),
        ({"where": "sex=F"}, "must map columns"),
    ],
)
def test_contradictions_are_refused(options, message):
    with refused(message):
        ec.read_incidence(PARTS, **options)


GERMAN = PARTS.rename(columns={"region": "Bundesland", "cases": "Fälle"})
TEXT = GERMAN.to_csv(index=False)
VARIANTS = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf16": GERMAN.to_csv(index=False, sep="\t").encode("utf-16"),
    "code page": GERMAN.to_csv(index=False, sep=";", date_format="%d.%m.%Y").encode("cp1252"),
    "upper case": TEXT.upper().encode(),
    "quoted": GERMAN.to_csv(index=False, quoting=1, lineterminator="\r\n").encode(),
    "padded": TEXT.replace(",", " , ").encode(),
    "title": f"Cases by age\nUpdated,2021-04-01\n\n{TEXT}\nSource: the ministry\n".encode(),
    "row numbers": GERMAN.sample(frac=1, random_state=0).to_csv().encode(),
    "codes as numbers": TEXT.replace(",06,", ",6.0,").encode(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_files_result(name):
    options = {"region": "06", "where": {"age": "60+"}, "sum_over": ["sex"]}
    counts = ec.read_incidence(io.BytesIO(VARIANTS[name]), **options)
    assert counts.to_dict() == total(code="06", age="60+")


def test_a_flag_or_an_empty_column_is_not_taken_for_the_counts():
    frame = PARTS.query("sex == 'F' and age == '60'").rename(columns={"cases": "NewCasesSeen"})
    frame.insert(0, "PartOfCumulativeCountSeries", 1)
    found = ec.read_incidence(saved(frame.assign(note="")), region="North")
    assert found.to_dict() == total(region="North", sex="F", age="60")


def test_one_region_of_an_archive_that_spans_a_century():
    frame = PARTS.query("sex == 'F' and age == '60'").copy()
    frame.loc[frame["region"] == "South", "date"] -= pd.Timedelta(days=36500)
    assert ec.read_incidence(frame, region="North").to_dict() == total(code="06", sex="F", age="60")
