"""The sidebar of the Estimate tab, and the links that lead from advice to its controls."""

from collections.abc import Iterable
from typing import Any

from shiny import render, ui

from epiconvex._app.options import DISEASES, OPTIONS, Option, names_option

_OTHERS = {"own": "Other: type its mean and sd", "file": "Other: upload its serial interval"}
_EMPTY: Any = None  # Shiny shows an empty box for None, though its annotation asks for a number.

# Recent releases of Shiny have renamed this decorator, and warn of the old name.
download = getattr(render, "download_button", None) or render.download

# A folded control cannot take the focus, so its panel is opened first.
SCRIPT = """
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-control]");
  if (!link) return;
  event.preventDefault();
  const control = document.getElementById(link.dataset.control);
  const reach = () => { control.scrollIntoView({block: "center"}); control.focus(); };
  const folded = control.closest(".accordion-collapse:not(.show)");
  if (!folded) return reach();
  folded.addEventListener("shown.bs.collapse", reach, {once: true});
  folded.parentElement.querySelector(".accordion-button").click();
});
"""


def controls() -> list[ui.TagChild]:
    panels: dict[str | None, list[ui.TagChild]] = {}
    for option in OPTIONS:
        panels.setdefault(option.panel, []).append(_control(option))
    return [
        ui.input_file("cases", "Case file"),
        # Loading the page afresh is the one reset that also empties the file boxes.
        ui.a("Back to the example", href="./", id="use_example"),
        ui.input_select("region", "Region", []),
        *_disease(),
        *panels.pop(None),
        ui.accordion(
            *(ui.accordion_panel(str(title), *boxes) for title, boxes in panels.items()), open=False
        ),
    ]


def links(messages: Iterable[str]) -> ui.Tag | None:
    """A link to the control of each option that the messages name."""
    texts = list(messages)
    anchors = [
        ui.a(option.label, href=f"#{option.name}", data_control=option.name)
        for option in OPTIONS
        if any(names_option(text, option.name) for text in texts)
    ]
    return ui.div("Go to:", *anchors, class_="links") if anchors else None


def empty(option: Option) -> None:
    if option.choices is None:
        ui.update_text(option.name, value="")
    else:
        ui.update_select(option.name, selected="")


def _disease() -> list[ui.TagChild]:
    return [
        ui.input_select("disease", "Disease (serial interval)", DISEASES | _OTHERS),
        ui.div(
            ui.input_numeric("mean", "or mean, days", _EMPTY, min=0, step=0.1, update_on="blur"),
            ui.input_numeric("sd", "and sd, days", _EMPTY, min=0, step=0.1, update_on="blur"),
            class_="pair",
        ),
        ui.panel_conditional(
            "input.disease === 'file'",
            ui.input_file("interval_file", "File of lag, probability"),
            ui.input_numeric(
                "first_lag", "First lag, if it has one column (first_lag)", _EMPTY, update_on="blur"
            ),
        ),
    ]


def _control(option: Option) -> ui.Tag:
    name, label, start = option.name, option.label, option.start
    if isinstance(start, int):
        return ui.input_numeric(name, label, start, min=0, update_on="blur")
    if option.choices is not None:
        return ui.input_select(name, label, dict(option.choices), selected=start)
    return ui.input_text(name, label, start, placeholder=option.hint, update_on="blur")
