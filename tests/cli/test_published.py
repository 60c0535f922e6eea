"""The commands on the small copies of agencies' layouts in the reference material."""

import io

import pandas as pd
import pytest

from tests.cli.running import run
from tests.helpers import near


@pytest.fixture
def command(shared):
    def table_and_text(words, status=0):
        name, file, *flags = words.split()
        result = run(name, shared.FOLDER / "inputs" / file, *flags, "--csv", status=status)
        table = None if status else pd.read_csv(io.StringIO(result.stdout), index_col="date")
        return table, " ".join(result.stderr.split())

    return table_and_text


@pytest.mark.parametrize(
    ("words", "last", "level"),
    [
        ("late_withdrawals.csv", "2024-03-20", 150),
        ("one_late_release.csv --cumulative", "2024-06-15", 1000),
        ("nowcast_rates.csv", "2024-02-29", 0.02),
        ("week_ending_daily_reports.csv", "2024-05-19", 700),
        ("week_start_option.csv --cumulative --period-label start", "2024-06-09", 1000),
        ("wide_triangle.csv", "2024-06-15", 1000),
    ],
)
def test_histories(command, words, last, level):
    table, _ = command(f"nowcast {words}")
    assert table.index[-1] == last
    near(table["cases"].iloc[-5:].mean() / level, 1, 0.05)


def test_changed_rows_and_missing_dates(command):
    assert command("nowcast changes_only_sum.csv --sum-over geo_value")[0]["reported"].sum() == 2875
    assert (
        "without a date has gone from 14% to 49%" in command("nowcast missing_onset_table.csv")[1]
    )


@pytest.mark.parametrize(
    ("file", "column", "flags", "R", "said"),
    [
        ("levels_summed.csv", "conc", "--sum-over plant", 1, "not added"),
        ("below_limit_text.csv", "conc", "--limit conc=200", 0.85, "10 samples count as below"),
        ("log_concentration.csv", "log10_conc", "", 1.17, "logarithm"),
        ("lab_switch.csv", "conc", "", 1, "lab 'B'"),
    ],
)
def test_levels(command, file, column, flags, R, said):
    stream = f"--stream {column}=gamma:6,3 --level {column} --serial-interval gamma:4,2"
    table, text = command(f"streams {file} {stream} {flags}")
    near(table["R"].iloc[-7], R, 0.04)
    assert said in text


def test_long_streams_and_weekly_means(command):
    table, _ = command("ratio long_streams.csv --first cases --second deaths")
    near(table["ratio"].median(), 0.05, 0.01)
    near(command("fit weekly_average.csv")[0]["restored"].mean(), 700, 20)


@pytest.mark.parametrize(
    ("words", "question"),
    [
        ("nowcast triangle_total_summed.csv --sum-over age_group", "'00+' is the total"),
        ("fit denominator_column.tsv --region Bundesweit", "'Meldungen', 'Inzidenz'"),
        ("fit wide_triangle.csv --all-regions", "epiconvex nowcast"),
    ],
)
def test_questions(command, words, question):
    assert question in command(words, status=1)[1]
