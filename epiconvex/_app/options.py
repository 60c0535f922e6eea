"""The library's options that the page offers, each under the word that advice uses for it."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

from epiconvex._data.read.options import parse_where
from epiconvex._errors import parse_number, parse_numbers
from epiconvex._model.delay import delay_from_laws

PRESETS = {
    "adaptive": "adaptive: tunes itself",
    "epiinvert": "epiinvert: as published",
    "periodic": "periodic: fixed weekly pattern",
}
FORMS = {"case": "case: by day of infecting case", "instantaneous": "instantaneous: as EpiEstim"}
DISEASES = {
    "ma": "COVID-19, early (Ma)",
    "nishiura": "COVID-19, early (Nishiura)",
    "du": "COVID-19, early (Du)",
    "delta": "COVID-19, Delta",
    "omicron": "COVID-19, Omicron",
    "ebola": "Ebola",
    "influenza": "Influenza",
    "measles": "Measles",
    "mers": "MERS",
    "mpox": "Mpox",
    "sars": "SARS",
    "smallpox": "Smallpox",
}
REPORTS, MODEL, FILE = "Late and missing reports", "Model and solver", "Reading the file"
_FLAGS = {"True": True, "False": False}


@dataclass(frozen=True)
class Option:
    """One control. Left empty, it leaves the option to the library.

    Attributes:
        goes_to: What takes it: the reader, the preset, `fit`, the report, or the page itself.
        panel: The part of the accordion that holds it, or None if it is always in sight.
        choices: The words for each value of a menu.
        start: What it holds when the page opens. If that is a number, so must every entry be.
        parse: Turns the text that was typed into the argument.
        of_file: Whether it describes one file, so that the next upload must empty it.
    """

    name: str
    about: str
    goes_to: Literal["reader", "preset", "fit", "report", "page"]
    panel: str | None
    choices: Mapping[str, str] | None = None
    hint: str = ""
    start: str | int = ""
    parse: Callable[[str], object] = str
    of_file: bool = False

    @property
    def label(self) -> str:
        return self.about if self.about.lower() == self.name else f"{self.about} ({self.name})"

    def value(self, entry: str | float | None) -> object:
        """The argument that the visitor's entry stands for."""
        if not isinstance(entry, str):
            return entry
        if self.choices is not None:
            return _FLAGS.get(entry, entry) if entry else None
        return self.parse(entry.strip()) if entry.strip() else None


def _dates(text: str) -> list[str]:
    return re.findall(r"[^\s,;\[\]]+", text)


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in text.split(";") if entry.strip()]


def _delay(text: str) -> str:
    """Check that it is a law, since `fit` would take any other text for a file to read."""
    delay_from_laws(text)
    return text


def _reading(name: str, about: str, choices: Mapping[str, str] | None = None) -> Option:
    menu = choices and {"": "detect", **choices}
    return Option(name, about, "reader", FILE, menu, hint="detect", of_file=True)


# fmt: off
OPTIONS = (
    Option("until", "Last day", "page", None, hint="the latest, or 2021-03-26", of_file=True),
    Option("holidays", "Holidays", "fit", None, hint="none, or FR, US, DE-BY", start="FR",
           of_file=True),
    Option("model", "Model", "page", None, PRESETS, start="adaptive"),
    Option("delay", "Delay from infection to report; adaptive only", "fit", None,
           hint="none, or gamma:9,4 for its mean and sd", parse=_delay),
    Option("completeness", "Share reported so far on the last days", "fit", REPORTS,
           hint="all, or 0.9, 0.6, 0.3", of_file=True,
           parse=partial(parse_numbers, "completeness", wanted="shares, oldest first")),
    Option("spikes", "One-off backlogs", "fit", REPORTS,
           {"": "auto: find and discount them", "keep": "keep: they are real cases"}, of_file=True),
    Option("gaps", "Days without a report", "fit", REPORTS,
           {"": "auto: decide for each gap", "accumulated": "accumulated: in the next report",
            "missing": "missing: never reported", "zero": "zero: no cases"}, of_file=True),
    Option("negatives", "Negative counts", "fit", REPORTS,
           {"": "redistribute: over earlier days", "clip": "clip: set to 0"}, of_file=True),
    Option("festive_days", "Other days off", "fit", REPORTS, hint="2021-04-02, 2021-04-05",
           parse=_dates, of_file=True),
    Option("period_label", "Date of a weekly total", "reader", REPORTS,
           {"": "detect", "end": "end: its last day", "start": "start: its first day"},
           of_file=True),
    Option("last_days", "Days fitted; empty for all", "fit", MODEL, start=150),
    Option("form", "Kind of R", "preset", MODEL, FORMS, start="case"),
    Option("weekly", "Weekday correction", "preset", MODEL,
           {"": "True: correct the reports", "False": "False: leave them"}),
    Option("w_R", "Smoothness of R; not for adaptive", "preset", MODEL, start=5),
    Option("w_q", "Smoothness of the weekday correction; epiinvert only", "preset", MODEL,
           start=5),
    Option("interval", "Kind of limits", "fit", MODEL,
           {"": "auto: the model's own", "posterior": "posterior", "revision": "revision",
            "none": "none"}),
    Option("max_sweeps", "Most steps of the solver", "fit", MODEL, start=100),
    Option("method", "Steps of the solver", "fit", MODEL,
           {"": "auto", "alternate": "alternate", "joint": "joint"}),
    _reading("cumulative", "Running totals",
             {"True": "True: running totals", "False": "False: daily counts"}),
    _reading("dayfirst", "Order in dates",
             {"True": "True: day/month", "False": "False: month/day"}),
    Option("where", "Keep only these rows", "reader", FILE, hint="all, or age=00+; sex=F",
           parse=lambda text: parse_where(_entries(text)), of_file=True),
    Option("sum_over", "Add up over these columns", "reader", FILE, hint="none, or age; sex",
           parse=_entries, of_file=True),
    Option("last_date", "Reported up to; no row means no case", "reader", FILE,
           hint="2021-03-26", of_file=True),
    _reading("column", "Column of counts"),
    _reading("date_column", "Column of dates"),
    _reading("region_column", "Column of regions"),
    _reading("line_list", "Rows", {"True": "True: each is one case", "False": "False: counts"}),
    _reading("daily_means", "Weekly rows",
             {"True": "True: the mean of a day", "False": "False: the week's total"}),
    Option("limit", "Limit of detection of a concentration", "report", FILE, hint="none, or 200",
           parse=partial(parse_number, "limit"), of_file=True),
    Option("report_column", "Column of report dates", "report", FILE, hint="detect", of_file=True),
    _reading("weeks", "Week numbers", {"iso": "iso: from Monday", "cdc": "cdc: from Sunday"}),
    _reading("decimal", "Decimal mark", {".": "point", ",": "comma"}),
    _reading("encoding", "Text encoding"),
    _reading("sheet", "Sheet of a workbook"),
)
# fmt: on


def names_option(text: str, name: str) -> bool:
    """Whether a message speaks of the option, and not just of the everyday word."""
    patterns = [f"{name}=", f"--{name.replace('_', '-')}\\b", f"^{name}(:| is )"]
    patterns.append(f"\\b([Ss]et|[Gg]ive|[Uu]se|[Rr]aise|with|or) {name}\\b")
    # These are no everyday words, so any mention of them counts.
    if "_" in name or name in ("completeness", "holidays"):
        patterns.append(f"\\b{name}\\b")
    if name == "model":  # Advice on the model always recommends this one.
        patterns.append(r"\badaptive\b")
    return bool(re.search("|".join(patterns), text))
