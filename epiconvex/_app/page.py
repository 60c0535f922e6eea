"""The layout of the page."""

from shiny import ui

from epiconvex._app.controls import SCRIPT, controls
from epiconvex._app.options import DISEASES, FORMS, PRESETS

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
.weekdays { display: grid; grid-template-columns: repeat(7, 1fr); max-width: 30rem; }
.weekdays b, .weekdays span { display: block; } .weekdays span { font-size: .85rem; }
.pair { display: flex; gap: .5rem; }
.links { display: flex; flex-wrap: wrap; gap: 0 1rem; margin-top: .3rem; font-size: .9rem; }
#report iframe { width: 100%; height: 80vh; margin-bottom: 1rem; border: 1px solid #dee2e6; }
.alert, h4 { overflow-wrap: anywhere; }
#notices li > div { max-height: 15em; overflow-y: auto; } /* a list of dates can be long */
.sidebar .shiny-input-container { margin-bottom: .4rem; }
"""


def _chart(name: str, height: int) -> ui.Tag:
    shape = f"aspect-ratio: 600 / {height}; max-height: {height}px"
    return ui.div(ui.output_plot(name, height=f"{height}px"), class_="chart", style=shape)


def _layout(
    name: str, inputs: list[ui.TagChild], result: ui.TagChild, *details: ui.Tag
) -> ui.CardItem:
    """On a phone the controls come last, so a link leads down to them and another back up."""
    down = ui.a("Change the data or the settings ↓", href=f"#{name}_controls", class_="d-sm-none")
    up = ui.a("See the result ↑", href=f"#{name}_result", class_="d-sm-none")
    sidebar = ui.sidebar(
        ui.div(up, id=f"{name}_controls", class_="d-sm-none"),
        *inputs,
        width=320,
        gap="0.3rem",
        open={"desktop": "open", "mobile": "always"},
    )
    return ui.layout_sidebar(
        sidebar, ui.div(result, down, id=f"{name}_result"), *details, fillable=False
    )


def _estimate() -> ui.CardItem:
    views = ui.navset_underline(
        ui.nav_panel("R and cases", _chart("charts", 560), ui.output_ui("numbers")),
        ui.nav_panel("Noise", ui.output_ui("verdicts"), _chart("noise_chart", 800)),
        ui.nav_panel("Forecast", ui.output_ui("forecast_weeks"), _chart("forecast_chart", 420)),
        ui.nav_panel("Python", ui.output_code("code")),
    )
    details = views, ui.output_ui("warnings"), ui.output_ui("downloads")
    return _layout(
        "estimate",
        controls(),
        [ui.output_ui("report"), ui.output_ui("hidden"), ui.output_ui("headline")],
        *(ui.div(part, class_="one-region") for part in details),
    )


def _simulate() -> ui.CardItem:
    inputs: list[ui.TagChild] = [
        ui.input_numeric("R0", "R before the lockdown", 2.0, min=0.1, step=0.1),
        ui.input_numeric("Ri", "R during it", 0.75, min=0.1, step=0.05),
        ui.input_numeric("slope", "Steepest fall of R, per day", 0.5, min=0.01, step=0.1),
        ui.input_numeric("duration", "Days of lockdown", 28, min=1),
        ui.input_numeric("peak", "Peak cases a day", 10000, min=1, step=1000),
        ui.input_select("pattern", "Weekly bias", _PATTERNS),
        ui.input_select("simulated_interval", "Disease (serial interval)", DISEASES),
        ui.input_select("simulated_form", "Kind of R", FORMS),
        ui.input_select("simulated_preset", "Model", PRESETS),
        ui.input_numeric("seed", "Seed", 0, min=0),
    ]
    return _layout("simulate", inputs, ui.output_ui("errors"), _chart("simulation_chart", 620))


def page() -> ui.Tag:
    return ui.page_navbar(
        ui.nav_panel("Estimate", _estimate()),
        ui.nav_panel("Simulate", _simulate()),
        title="epiconvex",
        header=ui.head_content(ui.tags.style(_STYLE), ui.tags.script(ui.HTML(SCRIPT))),
        lang="en",
    )
