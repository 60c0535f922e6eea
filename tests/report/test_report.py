"""The report's table and words, against the counts that went in and the R that made them."""

import html
import io
import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from epiconvex._cli.main import main
from epiconvex._data.clean.cleaning import clean
from epiconvex._problems.regions.doubts import map_doubts
from epiconvex._report.command import reproducing
from epiconvex._report.doubts import Doubt
from epiconvex._report.populations import read_populations
from tests.cli.running import run
from tests.cli.test_advice import READS, flags_of
from tests.helpers import daily, near, refused

DAYS = np.arange(70)


def curve(last, rate, seed=0):
    """Poisson counts that grow at a daily rate, up to a mean of `last`."""
    return daily(np.random.default_rng(seed).poisson(last * np.exp(rate * (DAYS - DAYS[-1]))))


def words(report):
    body = re.sub(r"(?s)<(style|script)>.*?</\1>|<[^>]*>", " ", report.html)
    return " ".join(html.unescape(body).split())


def triangle(mean, shares, rate=0.0, seed=0):
    """Every cell, those reported after the last day too."""
    rng, cells = np.random.default_rng(seed), []
    for day, expected in daily(mean * np.exp(rate * (DAYS - DAYS[-1]))).items():
        for delay, share in enumerate(shares):
            cells.append((day, day + pd.Timedelta(days=delay), rng.poisson(share * expected)))
    return pd.DataFrame(cells, columns=["reference_date", "report_date", "count"])


@pytest.fixture(scope="module")
def counts():
    table = pd.DataFrame({"up": curve(3000, 0.05), "down": curve(500, -0.05, 1)})
    return table.assign(late=curve(400, 0, 2)[:50], quiet=0.0)


@pytest.fixture(scope="module")
def report(counts):
    return ec.report(counts, serial_interval="omicron", population={"up": 2e6, "down": 5e5})


@pytest.mark.parametrize(
    ("name", "rate", "direction"), [("up", 0.05, "growing"), ("down", -0.05, "shrinking")]
)
def test_a_row_has_the_counts_and_the_R_that_made_them(report, counts, name, rate, direction):
    row, last, before = report.table.loc[name], counts[name][-7:].sum(), counts[name][-14:-7].sum()
    assert (row["last_week"], row["last_week_reported"], row["week_before"]) == (last, last, before)
    near(row["change_percent"], 100 * (last / before - 1), 1e-9)
    near(row["rate_per_100000"], 1e5 * last / row["population"], 1e-9)
    truth = ec.SerialInterval.named("omicron").reproduction_number(rate)
    assert row["R_lower95"] < truth < row["R_upper95"] and row["direction"] == direction
    near(row["doubling_time"], np.log(2) / rate, 3)
    assert row["next_week_lower95"] < last * np.exp(7 * rate) < row["next_week_upper95"]


def test_regions_that_say_nothing_of_the_present_are_listed_and_not_counted(report, counts):
    table = report.table
    assert list(table.index[:2]) == ["up", "down"] and set(table["direction"][2:]) == {"unknown"}
    assert "out of date" in table.loc["late", "doubts"] and table.loc["quiet", "last_week"] == 0
    assert table["next_week"][2:].isna().all()
    total = counts[["up", "down"]][-7:].sum(axis=None).sum()
    assert f"had {total:,.0f} cases" in str(report) and "no recent report from late" in str(report)


def test_the_page_is_one_file_in_order_and_has_no_raw_numbers(report):
    text = words(report)
    parts = ["Transmission is", "All regions", "Region by region", "What was read", "was assumed"]
    assert sorted(parts, key=text.index) == parts and "Omicron" in text
    assert not re.search(r"\b(nan|NaT|None|inf)\b|\de[-+]\d", text)
    assert not re.search(r"""(src|href)=["'](?!#|data:)|url\(|nan,|,nan""", report.html)


def test_small_regions_are_pooled_and_a_total_is_not_added_to_its_parts():
    parts = pd.DataFrame({f"r{k}": curve(8, 0.03, k) for k in range(4)} | {"big": curve(90, 0.03)})
    parts["over"] = curve(1, 0).mask(DAYS > 45, 0)
    report = ec.report(parts.assign(whole=parts.sum(axis=1)), serial_interval="omicron")
    table = report.table
    assert table.index[0] == "whole" and set(table.index[table["pooled"]]) == set(parts) - {"big"}
    assert f"had {parts[-7:].to_numpy().sum():,.0f} cases" in str(report)
    assert table.loc["over", ["R", "next_week"]].isna().all()
    alone = ec.fit(parts["r0"], "adaptive", form="instantaneous", serial_interval="omicron")
    widths = [t["R_upper95"] - t["R_lower95"] for t in (table.loc["r0"], alone.table.iloc[-1])]
    assert widths[0] < widths[1]


def test_a_history_is_nowcast_first_and_until_hides_later_reports():
    cells = triangle(1000, [0.2, 0.3, 0.3, 0.2], 0.03)
    eventual = cells.groupby("reference_date")["count"].sum()
    report = ec.report(cells, serial_interval="omicron", until=eventual.index[-1])
    row = report.table.iloc[0]
    assert row["last_week_reported"] < row["last_week_lower95"] < eventual[-7:].sum()
    assert eventual[-7:].sum() < row["last_week_upper95"] and "growing" in row["direction"]
    assert "still to be reported" in words(report)


def test_weekly_totals_give_weeks():
    weekly = curve(300, 0.03).rolling(7).sum()[6::7]
    report = ec.report(weekly, serial_interval="influenza")
    assert report.table["last_week"].item() == weekly.iloc[-1] and "Cases a week" in words(report)


def test_a_concentration_is_a_level():
    levels = daily(300 * np.exp(-0.04 * DAYS) * np.random.default_rng(0).lognormal(0, 0.1, 70))
    samples = levels[::3].rename("concentration").rename_axis("date").reset_index()
    report = ec.report(samples, serial_interval="omicron")
    near(report.table["last_week"] / (300 * np.exp(-0.04 * 69)), 1, 0.15)
    assert "cases" not in words(report).lower() and "shrinking" in report.table["direction"].item()
    with refused("gaps has no meaning for levels"):
        ec.report(samples, serial_interval="omicron", gaps="zero")


def test_an_outbreak_that_is_over_gets_no_R_and_no_forecast():
    report = ec.report(
        daily([1, 2, 4, 6, 8, 5, 3, 2, 1, 1, 0, 1, 0, 0, 1, 0, 0, 0, 1, *[0] * 60]),
        serial_interval="influenza",
    )
    assert str(report).startswith("The last week had no cases") and "22 January" in str(report)
    assert report.table[["R", "next_week"]].isna().all(axis=None)


def test_incomplete_last_days_are_left_out_unless_the_user_vouches_for_them():
    cases = curve(1000, 0)
    cases.iloc[-2:] //= 2
    short, whole = (ec.report(cases, serial_interval="omicron", completeness=c) for c in (None, 1))
    row = short.table.iloc[0]
    assert row["last_date"] == cases.index[-3] and row["last_week"] == cases[-9:-2].sum()
    assert abs(row["R"] - 1) < 0.05 and whole.table["last_date"].item() == cases.index[-1]
    top, end = words(short).split("How this was made")
    assert "in doubt" in str(short) and "look incomplete" in top
    assert "--completeness" in end and "--completeness" not in top


def test_quantities_and_rates_are_not_added_up_as_cases(counts):
    two = counts[["up", "down"]]
    streams = ec.report(two.set_axis(["admissions", "deaths"], axis=1), serial_interval="omicron")
    assert "Added up" not in str(streams)
    assert "cases" not in str(ec.report(two["up"] / 7e4, serial_interval="omicron"))
    with refused("rates or levels already"):
        ec.report(two / 7e4, serial_interval="omicron", population={"up": 1e6})


def test_a_doubt_affects_its_own_figures_and_is_shown_without_its_remedy():
    spike = Doubt.of_fit("It is a spike. If it is a backlog, R is too high: wait.")
    assert spike.finding == "It is a spike. If it is a backlog, R is too high."
    assert "count" in spike.affects and "count" not in Doubt.of_fit("R is odd. Look.").affects


def steady_but(days, factor):
    cases = daily([1000.0] * 70)
    cases.iloc[days] *= factor
    return cases


def doubt_of_fit(cases, model="epiinvert", **options):
    return ec.fit(cases, model, interval="none", tolerance=1e-2, **options).doubts[0]


def doubt_of_map(cases):
    curve = clean(cases, spikes="keep").curve
    return map_doubts([curve, curve], curve.dates[-1])[0]


def doubt_of_nowcast():
    nowcast = ec.nowcast(triangle(300, [0.6, 0.4]), as_of=steady_but(0, 1).index[-1], draws=50)
    return doubt_of_fit(replace(nowcast, doubts=["It is odd."]))


CAPPED = ec.presets.periodic().with_constraint("cap", lambda x: x.R <= 0.95)
PULLED = ec.presets.periodic().with_term("pull", lambda x: 99 * (x.R[-1] - 1.6) ** 2)
# For each kind of doubt: how it arises, whether it is about the counts too, and whether it voids R.
DOUBTS = {
    "incomplete": (lambda: doubt_of_fit(steady_but(-1, 0.2)), True, False),
    "backlog": (lambda: doubt_of_fit(steady_but(-1, 9)), True, False),
    "spike": (lambda: doubt_of_fit(steady_but(-1, 9), spikes="keep"), True, False),
    "incomplete map": (lambda: doubt_of_map(steady_but(-1, 0.2)), True, False),
    "spike of a map": (lambda: doubt_of_map(steady_but(-1, 9)), True, False),
    "nowcast": (doubt_of_nowcast, True, False),
    "bound": (lambda: doubt_of_fit(steady_but(0, 1), CAPPED), False, True),
    "growth": (lambda: doubt_of_fit(steady_but(0, 1), PULLED), False, False),
    "unconverged": (lambda: doubt_of_fit(curve(300, 0.02), max_sweeps=1), False, False),
}


@pytest.mark.filterwarnings("ignore:The fit did not converge")
@pytest.mark.parametrize("kind", DOUBTS)
def test_the_report_knows_each_doubt_as_the_fits_word_it(kind):
    """A doubt is plain text, so a change of its words must not change what the report does."""
    arise, about_counts, voids_R = DOUBTS[kind]
    doubt = Doubt.of_fit(arise())
    assert ("count" in doubt.affects, doubt.voids_R) == (about_counts, voids_R), doubt.text
    assert not re.search(r"--[a-z]|\w=|ec\.|max_sweeps", doubt.finding)  # It has no remedy.
    assert ("R is too" in doubt.finding) == ("R is too" in doubt.text)


def test_the_command_in_the_page_makes_the_same_files(counts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counts[["up", "down"]].rename(columns={"up": "=1+1"}).to_csv("my cases.csv")
    flags = ["--serial-interval", "gamma:4,2", "--until", "2021-03-07", "--daily", "--seed", 3]
    run("report", "my cases.csv", *flags, "--completeness", "0.99,0.98", "--out", "out")
    page = (tmp_path / "out/report.html").read_text()
    run(*shlex.split(html.unescape(re.search('<pre id="command">(.*)</pre>', page)[1]))[1:])
    for name in ("regions.csv", "report.html"):
        assert (tmp_path / "out" / name).read_text() == (tmp_path / "report" / name).read_text()
    assert pd.read_csv("out/regions.csv")["region"].tolist() == ["'=1+1", "down"]


def test_no_disease_is_assumed_and_no_input_is_replaced(counts, tmp_path):
    counts["up"].to_csv(source := tmp_path / "regions.csv")
    before = source.read_text()
    assert "--serial-interval" in run("report", source, "--out", tmp_path / "o", status=2).output
    with refused("assumes no disease"):
        ec.report(source, serial_interval=None)
    with refused("no option 'model'"):
        ec.report(source, serial_interval="ma", model="epiinvert")
    run("report", source, "--serial-interval", "ma", "--out", tmp_path, status=1)
    with refused("is an input"):
        ec.report(source, serial_interval="ma").save(tmp_path)
    assert source.read_text() == before


def test_the_command_keeps_secrets_and_objects_out():
    line = reproducing("https://me:pw@example.org/a.csv?key=1", {"where": {"age": [1, 2]}})
    assert "--where age=1 --where age=2" in line and not re.search("pw|key", line)
    call = reproducing(pd.Series([1]), {"serial_interval": "ma"})
    assert call == "ec.report(<your Series>, serial_interval='ma').save('report')"


@pytest.mark.parametrize(
    "text",
    [
        'code,location_name,population\n6,Six,"1,000"\n7,Seven,5\n',
        "06;1000\n07;5\n",
        "date,region,cases,pop\n2021-01-01,06,3,1000\n2021-01-02,06,4,1000\n",
    ],
)
def test_populations_are_found_by_region(text):
    found = read_populations(io.BytesIO(text.encode()), ["06", "08"])
    assert found["population"].to_dict() == {"06": 1000}
    assert found["name"].item() == ("Six" if "Six" in text else "")


@pytest.mark.parametrize(
    ("populations", "message"),
    [
        (1000, "one number"),
        ({"x": 1}, "none of the regions"),
        ({"a": 0}, "above 0"),
        ({"a": "83.200", "b": "120.500"}, "whole people"),
        (pd.DataFrame({"region": ["a"], "population (thousands)": [83]}), "whole people"),
        (pd.DataFrame({"region": ["a"], "pop (1,000s)": [83]}), "whole people"),
        (pd.DataFrame({"region": ["a", "a"], "population": [1, 2]}), "Give one"),
        (pd.DataFrame({"region": ["a"], "area": [1], "size": [2]}), "unclear"),
    ],
)
def test_unclear_populations_are_refused(populations, message):
    with refused(message):
        read_populations(populations, ["a", "b"])


def test_every_flag_that_the_report_may_advise_exists():
    flags = {flag for p in main.commands["report"].params for flag in (*p.opts, *p.secondary_opts)}
    sources = [*READS, "_problems/cases", "_problems/nowcast", "_problems/regions", "_report"]
    named = {flag for source in sources for flag, _ in flags_of(source)}
    assert named - flags <= {"--no-weekly", "--model"}  # `adaptive` is never advised these.


def test_an_outbreak_of_three_weeks_has_a_forecast():
    row = ec.report(curve(40, 0.1)[-21:], serial_interval="influenza").table.iloc[0]
    assert row["next_week_lower95"] < row["last_week"] * np.exp(0.7) < row["next_week_upper95"]
    assert row["next_week_end"] - row["last_date"] == pd.Timedelta(days=7)
