"""The layout of the page."""

from typing import Any

from shiny import ui

_PRESETS = ["epiinvert", "periodic", "adaptive"]
_FORMS = {"case": "case (F2)", "instantaneous": "instantaneous (F1)"}
_INTERVALS = {"ma": "Ma et al.", "nishiura": "Nishiura et al.", "du": "Du et al."}
_PATTERNS = {
    "usa": "USA", "france": "France", "japan": "Japan", "peru": "Peru",
    "south_africa": "South Africa", "": "none",
}  # fmt: skip
_STYLE = """
/* On a phone a chart is drawn 600 pixels wide, and then shrunk to fit. */
.chart { container-type: inline-size; overflow: hidden; width: 100%; margin-top: .5rem; }
.chart > div { min-width: 600px; } .chart img { width: 100cqw !important; height: auto !important; }
.numbers { display: grid;
  grid-template-columns: repeat(auto-fill, minmax(7.5rem, 1fr)); gap: .7rem; }
.numbers b { display: block; font-size: 1.25rem; } .numbers span { font-size: .85rem; }
.numbers > :last-child { grid-column: 1 / -1; } .numbers > :last-child b { font-size: 1rem; }
#warnings li { max-height: 6em; overflow-y: auto; }
"""


def _chart(name: str, height: int) -> Any:
    shape = f"aspect-ratio: 600 / {height}; max-height: {height}px"
    return ui.div(ui.output_plot(name, height=f"{height}px"), class_="chart", style=shape)


def _sidebar(*controls: Any) -> Any:
    return ui.sidebar(
        *controls, width=290, gap="0.5rem", open={"desktop": "open", "mobile": "always-above"}
    )


def _estimate() -> Any:
    controls = _sidebar(
        ui.input_file("cases", "Case file (else the simulated example)"),
        ui.input_action_link("use_example", "Back to the example"),
        ui.input_select("region", "Region", []),
        ui.input_text(
            "until", "Last day", placeholder="the latest, or 2021-03-26", update_on="blur"
        ),
        ui.input_select("preset", "Preset", _PRESETS),
        ui.input_select("form", "Form", _FORMS),
        ui.input_text("holidays", "Holidays", "FR", placeholder="FR, US, DE-BY", update_on="blur"),
        ui.accordion(
            ui.accordion_panel(
                "Serial interval",
                ui.input_select("interval", None, {**_INTERVALS, "file": "the uploaded file"}),
                ui.input_file("interval_file", "File: lag, probability"),
            ),
            ui.accordion_panel(
                "Weights and length",
                ui.input_numeric("w_R", "Smoothness of R (not adaptive)", 5, min=0),
                ui.input_numeric("w_q", "Smoothness of q (epiinvert)", 5, min=0),
                ui.input_numeric("last_days", "Days fitted (empty: all)", 150, min=14),
            ),
            ui.accordion_panel(
                "Reading the file",
                ui.input_select(
                    "cumulative",
                    "Counts (cumulative)",
                    {"": "detect", "1": "cumulative", "0": "daily"},
                ),
                ui.input_select(
                    "dayfirst",
                    "Dates (dayfirst)",
                    {"": "detect", "1": "day/month", "0": "month/day"},
                ),
                ui.input_text("column", "Column of counts", placeholder="detect", update_on="blur"),
            ),
            open=False,
        ),
    )
    views = ui.navset_underline(
        ui.nav_panel("R and cases", _chart("charts", 560), ui.output_ui("numbers")),
        ui.nav_panel("Noise", ui.output_ui("verdicts"), _chart("noise_chart", 800)),
        ui.nav_panel("Forecast", _chart("forecast_chart", 420), ui.output_ui("weeks")),
        ui.nav_panel("Python", ui.output_code("code")),
    )
    downloads = ui.div(
        ui.download_button("csv", "Download CSV"),
        " ",
        ui.download_button("script", "Download Python"),
        class_="mt-3",
    )
    return ui.layout_sidebar(
        controls,
        ui.output_ui("headline"),
        views,
        ui.output_ui("warnings"),
        downloads,
        fillable=False,
    )


def _simulate() -> Any:
    controls = _sidebar(
        ui.input_numeric("R0", "R before the lockdown", 2.0, min=0.1, step=0.1),
        ui.input_numeric("Ri", "R during it", 0.75, min=0.1, step=0.05),
        ui.input_numeric("slope", "Steepest fall of R, per day", 0.5, min=0.01, step=0.1),
        ui.input_numeric("duration", "Its length in days", 28, min=1),
        ui.input_numeric("peak", "Peak cases a day", 10000, min=1, step=1000),
        ui.input_select("pattern", "Weekly bias", _PATTERNS),
        ui.input_select("simulated_interval", "Serial interval", _INTERVALS),
        ui.input_select("simulated_form", "Form", _FORMS),
        ui.input_select("simulated_preset", "Preset", _PRESETS),
        ui.input_numeric("seed", "Seed", 0, min=0),
    )
    return ui.layout_sidebar(
        controls, ui.output_ui("errors"), _chart("simulation_chart", 620), fillable=False
    )


def page() -> Any:
    return ui.page_navbar(
        ui.nav_panel("Estimate", _estimate()),
        ui.nav_panel("Simulate", _simulate()),
        title="epiconvex",
        header=ui.head_content(ui.tags.style(_STYLE)),
        lang="en",
    )
