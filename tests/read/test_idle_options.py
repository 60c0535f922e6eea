"""An option changes the result, is true of the data already, gets a notice, or is refused."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import epiconvex as ec
from epiconvex._cli.main import main
from epiconvex._data.read.covariates import read_covariates
from epiconvex._data.read.options import Options
from epiconvex._data.read.streams import StreamFiles
from tests.helpers import daily, near, refused

COUNTS = daily(np.random.default_rng(0).poisson(50, 21)).rename("cases").rename_axis("date")
TABLE = COUNTS.reset_index()
WEEKS = pd.period_range("2021-01-04", periods=21, freq="W")
LABELS = WEEKS.end_time.strftime("%G-W%V")


def written(method):
    file = io.BytesIO()
    getattr(TABLE, method)(file, index=False)
    return io.BytesIO(file.getvalue())


SOURCES = {
    "Series": lambda: COUNTS,
    "dict": COUNTS.to_dict,
    "array": COUNTS.to_numpy,
    "DataFrame": lambda: TABLE,
    "text": lambda: written("to_csv"),
    "workbook": lambda: written("to_excel"),
    "Parquet": lambda: written("to_parquet"),
}
NOT_IN_THE_DATA = {
    **dict.fromkeys(["column", "date_column", "region_column", "region"], "other"),
    **dict.fromkeys(["sheet", "encoding", "sum_over"], "other"),
    "where": {"other": 1},
    "weeks": "cdc",
}


@pytest.mark.parametrize("option", NOT_IN_THE_DATA)
@pytest.mark.parametrize("kind", SOURCES)
def test_no_option_is_dropped_in_silence(kind, option):
    options = {option: NOT_IN_THE_DATA[option]}
    if kind == "array":
        options["last_date"] = COUNTS.index[-1]
    try:
        counts = ec.read_incidence(SOURCES[kind](), **options)
    except ec.EpiconvexError as error:
        assert option in str(error) or "'other'" in str(error)
    else:
        near(counts, COUNTS, 0)
        (notice,) = counts.attrs["notices"]
        assert f"so {option} has no effect" in notice


def test_a_series_with_an_idle_option_is_read_and_left_as_it_was():
    first = ec.read_incidence(COUNTS)
    assert ec.read_incidence(first, column="deaths").attrs["notices"]
    assert first.attrs["notices"] == []


@pytest.mark.parametrize("index", [WEEKS, LABELS], ids=["periods", "labels"])
def test_weeks_that_say_their_own_days_are_not_moved(index):
    series = pd.Series(COUNTS.to_numpy(), index)
    for source in (series, series.rename_axis("week").reset_index(name="cases")):
        assert ec.read_incidence(source).index[0] == pd.Timestamp("2021-01-10")
        with refused("Leave out period_label"):
            ec.read_incidence(source, period_label="start")


@pytest.mark.parametrize("read", [ec.read_incidence, ec.read_triangle])
@pytest.mark.parametrize("option", ["cumulative", "daily_means"])
def test_rows_that_are_counted_are_neither_totals_nor_means(read, option):
    weeks = np.repeat(LABELS, 3)
    with refused(option):
        read(pd.DataFrame({"onset": weeks, "report": np.roll(weeks, -1)}), **{option: True})


def test_a_line_list_by_onset_says_that_reports_are_to_come():
    onset = COUNTS.index.repeat(3)
    cases = pd.DataFrame({"onset": onset, "report_date": onset + pd.Timedelta(days=2)})
    assert "may be incomplete" in str(ec.read_incidence(cases).attrs["notices"])
    for table, column in ((cases, "report_date"), (cases[["onset"]], None)):
        assert "incomplete" not in str(ec.read_incidence(table, date_column=column).attrs)


def test_sum_over_on_the_counts_does_not_give_another_column():
    table = TABLE.assign(region="A", deaths=1)
    with refused("'cases' holds the counts"):
        ec.read_incidence(table, sum_over="cases")
    counts = ec.read_incidence(table.rename(columns={"cases": "ill"}), sum_over="ill")
    assert "Counts were taken from 'deaths'" in str(counts.attrs["notices"])


def test_a_column_that_overrides_where_says_so():
    table = pd.concat([TABLE.assign(indicator="ill"), TABLE.assign(indicator="dead", cases=1)])
    counts = ec.read_incidence(table, column="dead", where={"indicator": "ill"})
    assert (counts == 1).all() and "where has no effect" in counts.attrs["notices"][0]


@pytest.mark.parametrize("options", [{"weeks": "cdc"}, {"sum_over": "date"}, {"sum_over": "cases"}])
def test_idle_options_of_levels(options):
    (notice,) = ec.read_levels(TABLE, **options).attrs["notices"]
    assert f"{next(iter(options))} has no effect" in notice


def test_an_option_for_counts_is_idle_on_a_level_among_streams(tmp_path):
    TABLE.assign(conc=2.5).to_csv(path := str(tmp_path / "streams.csv"), index=False)
    files = StreamFiles([path], {"period_label": "start"})
    assert "period_label has no effect" in files.read("conc", None, True).attrs["notices"][0]
    assert files.read("cases", None, False).attrs["notices"] == []


@pytest.mark.filterwarnings("ignore::epiconvex.EpiconvexWarning")
def test_snapshots_are_all_cumulative_or_all_daily(tmp_path):
    for days in (4, 20, 21):  # The first is too short to show that it is cumulative.
        COUNTS.cumsum()[:days].to_csv(tmp_path / f"{COUNTS.index[days - 1]:%Y-%m-%d}.csv")
    with refused("only one looks cumulative"):
        ec.read_triangle(tmp_path)
    assert (ec.read_triangle(tmp_path, cumulative=True)["count"] >= 0).all()


@pytest.mark.parametrize("region", [None, "A"])
def test_covariates_keep_their_notices(region):
    rows = [f"2021-W0{week};{name};1.23{week}" for week in (1, 2) for name in "AB"]
    text = io.StringIO("\n".join(["week;region;mobility", *rows]))
    weeks, numbers = read_covariates(text, Options(), region).attrs["notices"]
    assert weeks.startswith("In the covariates: The weeks were read as ISO")
    assert "'1.231' was read as 1231" in numbers


def test_the_command_shows_the_notices_of_covariates(tmp_path):
    file = tmp_path / "covariates.csv"
    pd.Series(1 + np.arange(21) / 100, COUNTS.index, name="mobility").to_csv(
        file, float_format="%.3f"
    )
    flags = ["--model", "adaptive", "--interval", "none", "--covariates", str(file)]
    result = CliRunner().invoke(main, ["fit", "-", *flags], input=COUNTS.to_csv())
    assert result.output.count("In the covariates: '1.000' was read as 1.") == 1


def test_weeks_is_idle_for_covariates_with_plain_dates():
    (notice,) = read_covariates(TABLE, Options(weeks="cdc"), None).attrs["notices"]
    assert notice.startswith("In the covariates:") and "weeks has no effect" in notice


def test_covariates_with_a_column_for_each_region():
    (notice,) = read_covariates(TABLE.assign(A=1, B=2), Options(), "A").attrs["notices"]
    assert "Every column was taken as a covariate" in notice


def test_the_sheet_of_a_serial_interval_is_not_chosen_in_silence(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "intervals.xlsx") as book:
        for name in ("delta", "omicron"):
            pd.DataFrame({"lag": [1, 2], "p": 0.5}).to_excel(book, sheet_name=name, index=False)
    with pytest.warns(ec.EpiconvexWarning, match="The sheet 'delta' was read"):
        ec.SerialInterval.read(path)
