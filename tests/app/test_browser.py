"""The page in real Chromium. Set EPICONVEX_SCREENSHOTS to a folder to keep pictures."""

import os
import re
import runpy
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import epiconvex as ec
from epiconvex._app.options import OPTIONS
from tests.helpers import near, require

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=\"document.title='run'\">"
expect.set_options(timeout=90_000)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    require(program, "Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def address(browser):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "epiconvex", "app", "--no-browser", "--port", str(port)]
    with subprocess.Popen(command) as server:
        try:
            for _ in range(900):
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


@pytest.fixture
def page(browser, address):
    page, outside = browser.new_page(viewport={"width": 1366, "height": 900}), []
    page.set_default_timeout(90_000)
    page.on("request", lambda r: r.url.startswith((address, "data:")) or outside.append(r.url))
    page.goto(address)
    expect(page.locator("#headline")).to_contain_text("simulated cases, 2023-05-31: R = ")
    yield page
    assert not outside and not page.locator(".shiny-output-error:visible").count()
    page.close()


def shown(page, chart, name):
    expect(page.locator(f"#{chart}:not(.recalculating) img")).to_be_visible()
    if folder := os.environ.get("EPICONVEX_SCREENSHOTS"):
        page.wait_for_timeout(2500)
        page.screenshot(path=Path(folder) / f"{name}.png", full_page=True)


def download(page, button, path):
    with page.expect_download() as started:
        page.click(button)
    started.value.save_as(path)


def enter(page, control, text):
    page.fill(control, text)
    page.press(control, "Tab")


def entries(page):
    """What every control of the Estimate tab holds."""
    controls = page.locator(".sidebar").first.locator("input, select")
    return controls.evaluate_all("all => all.map(each => [each.id, each.value])")


def test_upload_choose_and_download(page, example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.cases.to_frame("North").assign(**{MARKUP: example.cases // 3}).to_csv("cases.csv")
    Path("lags.csv").write_text("lag,p\n3,0.5\n5,0.5\n")
    page.select_option("#model", "epiinvert")
    page.set_input_files("#cases", "cases.csv")
    expect(page.locator("#headline")).to_contain_text("North")
    page.select_option("#disease", "file")
    page.select_option("#region", MARKUP)
    page.get_by_role("button", name="Model and solver").click()
    page.select_option("#form", "instantaneous")
    enter(page, "#until", "2023-03-10")
    page.set_input_files("#interval_file", "lags.csv")
    fit = ec.fit(
        (example.cases // 3)[:"2023-03-10"], form="instantaneous", serial_interval="lags.csv"
    )
    expect(page.locator("#headline")).to_contain_text(
        f"{MARKUP}, 2023-03-10: R = {fit.summary()['R']:.2f}"
    )
    assert page.title() == "epiconvex" and not page.locator("img[src=x]").count()
    download(page, "#csv", "page.csv")
    download(page, "#script", "reproduce.py")
    table = pd.read_csv("page.csv")
    near(table["R"], fit.table["R"], 1e-9)
    assert table.columns[-1] == "interval" and set(table["interval"]) == {"revision"}
    runpy.run_path("reproduce.py")
    pd.testing.assert_frame_equal(pd.read_csv("estimates.csv"), table)


def test_one_bad_cell_blocks_only_its_region(page, example, tmp_path):
    table = pd.DataFrame({"North": example.cases, "South": example.cases}).astype(object)[:50]
    table.iloc[1, 0] = "<b>x</b>"
    table.to_csv(tmp_path / "cases.csv")
    page.set_input_files("#cases", tmp_path / "cases.csv")
    expect(page.locator("#headline")).to_contain_text("South, 2023-02-20: R = ")
    download(page, "#csv", tmp_path / "page.csv")
    download(page, "#script", tmp_path / "reproduce.py")
    assert set(pd.read_csv(tmp_path / "page.csv")["interval"]) == {"posterior"}
    assert "region='South'" in (tmp_path / "reproduce.py").read_text()
    page.select_option("#region", label="North (cannot be read)")
    expect(page.get_by_role("alert")).to_contain_text("'<b>x</b>' in row 3")
    expect(page.locator("#csv")).to_have_count(0)


def test_nothing_about_one_file_outlives_it(page, example, tmp_path):
    opening = entries(page)
    for name in ("first", "second"):
        example.cases[:50].to_frame(name).to_csv(tmp_path / f"{name}.csv")
    page.select_option("#model", "periodic")
    page.select_option("#disease", "measles")
    page.set_input_files("#cases", tmp_path / "first.csv")
    expect(page.locator("#headline")).to_contain_text(re.compile("first, .*Holidays: none", re.S))
    enter(page, "#holidays", "US")
    enter(page, "#until", "2023-02-10")
    page.get_by_role("button", name="Late and missing reports").click()
    page.select_option("#gaps", "zero")
    expect(page.locator("#headline")).to_contain_text(re.compile("02-10.*Holidays: US", re.S))
    page.set_input_files("#cases", tmp_path / "second.csv")
    expect(page.locator("#headline")).to_contain_text("second, ")
    text, held = page.inner_text("#headline"), dict(entries(page))
    assert "2023-02-20" in text and "Holidays: none" in text
    assert not any(held[option.name] for option in OPTIONS if option.of_file)
    assert (held["model"], held["disease"]) == ("periodic", "measles")
    page.click("#use_example")
    expect(page.locator("#headline")).to_contain_text("simulated cases, 2023-05-31: R = ")
    assert entries(page) == opening


def test_the_disease_is_in_sight_and_advice_leads_to_its_control(page, example, tmp_path):
    expect(page.locator("#model")).to_have_value("adaptive")
    for control in ("#disease", "#mean", "#sd"):
        expect(page.locator(control)).to_be_in_viewport()
    enter(page, "#mean", "3")
    expect(page.get_by_role("alert")).to_contain_text("both the mean and the sd")
    page.select_option("#model", "epiinvert")
    enter(page, "#sd", "1.5")
    expect(page.locator("#headline")).to_contain_text("mean 3.0 days")
    page.select_option("#disease", "influenza")
    expect(page.locator("#headline")).to_contain_text("influenza", ignore_case=True)
    expect(page.locator("#mean")).to_have_value("")

    late = example.cases[:70].copy()
    late.iloc[-2:] //= 10
    late.to_csv(tmp_path / "late.csv")
    page.set_input_files("#cases", tmp_path / "late.csv")
    expect(page.locator("#headline #doubts")).to_contain_text("incomplete")
    page.locator("#doubts").get_by_role("link", name="completeness").click()
    expect(page.locator("#completeness")).to_be_focused()
    enter(page, "#completeness", "0.1, 0.1")
    expect(page.locator("#notices")).to_be_visible()
    expect(page.locator("#headline")).not_to_contain_text("look incomplete")


@pytest.mark.parametrize(("device", "width"), [("laptop", 1366), ("phone", 390)])
def test_every_view(page, device, width):
    page.set_viewport_size({"width": width, "height": 900})
    expect(page.locator("#numbers")).to_contain_text("growth in cases")
    shown(page, "charts", f"{device}-estimate")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    expect(page.locator("#headline h4")).to_be_in_viewport(ratio=1)
    assert not re.search(r"\b(F1|F2|q|efficiency)\b", page.text_content(".tab-pane.active"))
    if device == "phone":
        assert page.locator("#headline h4").bounding_box()["y"] < 150
        page.get_by_role("link", name="Change the data").click()
        expect(page.locator("#disease")).to_be_in_viewport()
    for tab, chart in (("Noise", "noise_chart"), ("Forecast", "forecast_chart")):
        page.get_by_role("tab", name=tab).click()
        shown(page, chart, f"{device}-{tab.lower()}")
    if device == "phone":
        page.click(".navbar-toggle, .navbar-toggler")
    page.get_by_role("tab", name="Simulate").click()
    expect(page.locator("#errors")).to_contain_text("against the true instantaneous R")
    shown(page, "simulation_chart", f"{device}-simulate")
    page.fill("#peak", "-1")
    expect(page.get_by_role("alert")).to_contain_text("peak")


def test_strata_are_chosen_on_the_page(page, example, tmp_path):
    parts = [
        example.cases.to_frame("cases").assign(sex=sex, age=age) for sex in "FM" for age in "ab"
    ]
    pd.concat(parts).to_csv(tmp_path / "strata.csv")
    page.set_input_files("#cases", tmp_path / "strata.csv")
    expect(page.get_by_role("alert")).to_contain_text("--where sex=F")
    page.get_by_role("link", name="(where)").click()
    expect(page.locator("#where")).to_be_focused()
    enter(page, "#where", "sex=f")
    enter(page, "#sum_over", "age")
    expected = ec.fit(2 * example.cases, "adaptive").table["R"].iloc[-1]
    expect(page.locator("#headline")).to_contain_text(f"{expected:.2f}")


def column(report, place):
    """The first line of each row's cell."""
    cells = report.locator(f"#regions tbody tr > :nth-child({place})").all_inner_texts()
    return [text.splitlines()[0] for text in cells]


def test_many_regions_give_a_report_to_sort_and_to_download(page, example, tmp_path):
    names = ["<script>document.title='run'</script>", "=1+1", "東京都"]
    table = pd.DataFrame(
        {name: example.cases[-60:] // n for name, n in zip(names, (1, 40, 7), strict=True)}
    )
    table.to_csv(tmp_path / "cases.csv")
    page.select_option("#disease", "omicron")
    page.set_input_files("#cases", tmp_path / "cases.csv")
    expect(page.frame_locator("#report iframe").locator("h1")).to_contain_text("3 regions")
    download(page, "#report_page", tmp_path / "report.html")
    download(page, "#report_table", tmp_path / "regions.csv")
    assert set(pd.read_csv(tmp_path / "regions.csv")["region"]) == {names[0], "'=1+1", names[2]}

    # The file is opened offline, as someone who was sent it would.
    saved, requests = page.context.browser.new_page(offline=True), []
    saved.on("request", lambda request: requests.append(request.url))
    saved.goto((tmp_path / "report.html").as_uri())
    for report in (page.frame_locator("#report iframe"), saved):
        report.get_by_role("button", name="Last week").click()
        assert column(report, 1) == [names[0], names[2], names[1]]
        assert column(report, 5)[0] == f"{table[names[0]][-7:].sum():,.0f}"
        report.get_by_role("button", name="Last week").click()
        assert column(report, 1) == [names[1], names[2], names[0]]
        expect(report.locator("script")).to_have_count(1)
        expect(report.locator("#command")).to_contain_text("cases.csv --serial-interval omicron")
    saved.set_viewport_size({"width": 360, "height": 800})
    assert saved.evaluate("document.documentElement.scrollWidth") <= 360
    assert saved.title() != "run" and len(requests) == 1
    saved.close()


def test_a_history_and_a_concentration_get_the_report_alone(page, example, tmp_path):
    cases, report = example.cases[-60:], page.frame_locator("#report iframe")
    parts = [
        pd.DataFrame(
            {
                "date": cases.index,
                "report_date": cases.index.shift(delay, "D"),
                "count": cases // 2**delay,
            }
        )
        for delay in range(3)
    ]
    history = pd.concat(parts)
    history[history["report_date"] <= cases.index[-1]].to_csv(tmp_path / "history.csv", index=False)
    page.set_input_files("#cases", tmp_path / "history.csv")
    expect(report.locator("header")).to_contain_text("once all reports are in")
    expect(page.get_by_role("tab", name="Noise")).to_be_hidden()

    cases.to_frame("cases").assign(concentration=cases / 7.3).to_csv(tmp_path / "water.csv")
    page.set_input_files("#cases", tmp_path / "water.csv")
    expect(page.locator("#headline")).to_contain_text("cases, 2023-05-31: R = ")
    page.select_option("#region", "concentration")
    expect(report.locator("header")).to_contain_text("the concentration was")
    expect(page.get_by_text("cases a day")).to_be_hidden()
