import json

import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from epiconvex._cli.region_list import short_doubt
from tests.cli.running import run

DAYS = pd.date_range("2022-01-01", periods=70, name="date")


def curve(rate):
    return pd.Series(np.round(5000 * np.exp(rate * np.arange(-70, 0))), DAYS)


def changed(days, factor):
    cases = curve(0)
    cases.iloc[days] *= factor
    return cases


def listed(regions, *arguments):
    text = pd.DataFrame(regions).to_csv()
    return run("fit", "-", "--daily", "--all-regions", "--jobs", 1, *arguments, input=text).stdout


@pytest.mark.usefixtures("blank_figures")
def test_the_list_and_its_summary(tmp_path):
    regions = {
        "extinct": pd.Series([1, 0, 2, 0, 0, 1, 0, 1] + [0] * 62, DAYS),
        "falling": curve(-0.06),
        "stopped": curve(0.01)[:-30],
        "cut": changed(slice(-2, None), 0.1),
        "rising": curve(0.08),
    }
    text = listed(regions, "--out", tmp_path)
    rows = {line.split()[0]: line for line in text.splitlines() if line.startswith(tuple(regions))}
    summary = json.loads((tmp_path / "summary.json").read_text())["regions"]
    assert list(rows) == list(summary) and list(rows)[-1] == "extinct"
    values = [row["R"] for row in summary.values()]
    assert values[-1] is None and values[:-1] == sorted(values[:-1], reverse=True)
    assert "nan" not in text.lower() and "no estimate" in rows["extinct"]
    assert text.count("revision band") == text.count("the default, for early COVID-19") == 1

    top = summary["rising"]
    assert f"{top['R_lower95']:.2f} to {top['R_upper95']:.2f}  growing" in rows["rising"]
    assert top["trend"] == "growing" and top["growth_rate"] == pytest.approx(0.08, abs=0.01)
    assert "shrinking" in rows["falling"] and "uncertain" in rows["stopped"]
    assert "30 days earlier" in rows["stopped"] and "earlier" not in rows["rising"]
    assert "?" in rows["cut"] and "incomplete" in rows["cut"] and "?" not in rows["rising"]
    assert summary["cut"]["doubts"] == ec.fit(regions["cut"]).doubts


def test_no_limits_another_disease_and_a_name_with_an_escape():
    text = listed({"a\x1b[2Jb": curve(0.01)}, "--interval", "none", "--serial-interval", "measles")
    assert "no limits" in text and "95%" not in text and "nan" not in text
    assert "measles" in text and "COVID" not in text and r"a\x1b[2Jb" in text


@pytest.mark.filterwarnings("ignore::epiconvex.EpiconvexWarning")
@pytest.mark.parametrize(
    ("cases", "options", "short"),
    [
        (changed(30, 2), {"max_sweeps": 1}, "NOT CONVERGED"),
        (changed(slice(-2, None), 0.1), {}, "last 2 days incomplete"),
        (changed(-2, 20), {}, "spike on 2022-03-10"),
        (changed(slice(-14, -7), 0.3), {}, "plain growth gives"),
        (changed(slice(-8, None), 0.01), {}, "R at a bound"),
    ],
)
def test_each_kind_of_doubt_has_a_few_words(cases, options, short):
    shown = [short_doubt(each) for each in ec.fit(cases, **options).doubts]
    assert any(each.startswith(short) for each in shown) and max(map(len, shown)) < 30, shown


def test_another_doubt_is_cut_to_its_first_clause():
    assert short_doubt("R is 1.25 by chance, perhaps. Wait.") == "R is 1.25 by chance"
