"""The page in real Chromium. Set EPICONVEX_SCREENSHOTS to a folder to keep pictures."""

import os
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
from tests.helpers import near, require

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


def test_upload_choose_and_download(page, example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.cases.to_frame("North").assign(**{MARKUP: example.cases // 3}).to_csv("cases.csv")
    Path("lags.csv").write_text("lag,p\n3,0.5\n5,0.5\n")
    page.set_input_files("#cases", "cases.csv")
    expect(page.locator("#headline")).to_contain_text("North")
    page.select_option("#region", MARKUP)
    page.select_option("#form", "instantaneous")
    page.fill("#until", "2023-03-10")
    page.get_by_role("button", name="Serial interval").click()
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
    near(pd.read_csv("page.csv")["R"], fit.table["R"], 1e-9)
    near(runpy.run_path("reproduce.py")["fit"].table["R"], fit.table["R"], 1e-9)


def test_bad_file_shows_the_message_and_the_page_goes_on(page, tmp_path):
    (tmp_path / "bad.csv").write_text("date,cases\n2021-01-01,5\n2021-01-02,<b>x</b>\n")
    page.set_input_files("#cases", tmp_path / "bad.csv")
    expect(page.get_by_role("alert")).to_contain_text("'<b>x</b>' in row 3")
    page.click("#use_example")
    page.select_option("#preset", "adaptive")
    expect(page.locator("#headline")).to_contain_text("posterior interval")


@pytest.mark.parametrize(("device", "width"), [("laptop", 1366), ("phone", 390)])
def test_every_view(page, device, width):
    page.set_viewport_size({"width": width, "height": 900})
    expect(page.locator("#numbers b")).to_have_count(8)
    shown(page, "charts", f"{device}-estimate")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    for tab, chart in (("Noise", "noise_chart"), ("Forecast", "forecast_chart")):
        page.get_by_role("tab", name=tab).click()
        shown(page, chart, f"{device}-{tab.lower()}")
    if device == "phone":
        page.click(".navbar-toggle, .navbar-toggler")
    page.get_by_role("tab", name="Simulate").click()
    expect(page.locator("#errors")).to_contain_text("RMSE against the true R")
    shown(page, "simulation_chart", f"{device}-simulate")
    page.fill("#peak", "-1")
    expect(page.get_by_role("alert")).to_contain_text("peak")
