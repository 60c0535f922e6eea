"""The Estimate tab."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from shiny import reactive, render, req, ui

import epiconvex as ec
from epiconvex._app.choices import Choices
from epiconvex._app.outcome import Outcome

_NUMBERS = {
    "R": "R on the last day",
    "R_epiestim": "EpiEstim's R",
    "shift": "days that EpiEstim is behind",
    "shift_rmse": "RMSE after that shift",
    "variability_observed": "variability, reported",
    "variability_corrected": "variability, corrected",
    "efficiency": "efficiency of the correction",
}
_WEIGHTS = {"epiinvert": ("w_R", "w_q"), "periodic": ("w_R",)}


def estimate_tab(input: Any) -> None:
    upload: reactive.Value[dict[str, Any] | None] = reactive.value(None)

    @reactive.effect
    @reactive.event(input.cases)
    def _take_file() -> None:
        if upload() is None:
            ui.update_text("holidays", value="")  # those were the example's
        upload.set(input.cases()[0])

    @reactive.effect
    @reactive.event(input.use_example)
    def _take_example() -> None:
        upload.set(None)

    @reactive.effect
    @reactive.event(input.interval_file)
    def _take_interval() -> None:
        ui.update_select("interval", selected="file")

    @reactive.calc
    def reading() -> dict[str, Any]:
        flags = {name: input[name]() == "1" for name in ("cumulative", "dayfirst") if input[name]()}
        return flags | {"column": input.column().strip() or None}

    @reactive.calc
    def regions() -> Outcome[pd.DataFrame]:
        if file := upload():
            return Outcome(lambda: ec.read_regions(file["datapath"], **reading()))
        return Outcome(lambda: ec.example().cases.to_frame())

    @reactive.effect
    def _list_regions() -> None:
        names = [] if regions().error else list(regions().raising())
        with reactive.isolate():
            kept = [name for name in (input.region(), "cases", *names) if name in names]
        ui.update_select("region", choices=names, selected=kept[0] if kept else None)

    @reactive.calc
    def choices() -> Choices:
        req(input.region() in regions().raising())
        weights = {name: input[name]() for name in _WEIGHTS.get(input.preset(), ())}
        return Choices(
            file=(upload() or {}).get("name"),
            reading=reading(),
            region=input.region(),
            until=input.until().strip(),
            preset=input.preset(),
            model={"form": input.form(), **weights},
            interval=input.interval(),
            interval_file=(input.interval_file() or [None])[0],
            options={"holidays": input.holidays().strip() or None, "last_days": input.last_days()},
        )

    @reactive.calc
    def fit() -> Outcome[ec.Fit]:
        return Outcome(lambda: choices().fit(regions().raising()))

    @reactive.calc
    def noise() -> Outcome[ec.NoiseModel]:
        return Outcome(lambda: ec.fit_noise(fit().or_blank()))

    @reactive.calc
    def forecast() -> Outcome[ec.Forecast]:
        return Outcome(lambda: ec.forecast(fit().or_blank()))

    @render.ui
    def headline() -> Any:
        return fit().alert() or _headline(fit().raising().summary())

    @render.plot(alt="The case curves, and R beside EpiEstim's estimate")
    def charts() -> Any:
        return fit().or_blank().plot("epiestim")

    @render.ui
    def numbers() -> Any:
        return _numbers(fit().or_blank().summary())

    @render.ui
    def warnings() -> Any:
        summary = fit().or_blank().summary()
        notes = [ui.tags.li(note) for note in (*summary["warnings"], summary["advice"]) if note]
        return (
            ui.div(ui.tags.ul(notes, class_="mb-0"), class_="alert alert-warning")
            if notes
            else None
        )

    @render.ui
    def verdicts() -> Any:
        return noise().alert() or ui.tags.ul(
            [ui.tags.li(each) for each in noise().raising().diagnostics()["verdict"]], class_="mt-3"
        )

    @render.plot(alt="The residuals and their law")
    def noise_chart() -> Any:
        return noise().or_blank().plot()

    @render.plot(alt="The forecast of the next 28 days")
    def forecast_chart() -> Any:
        return forecast().or_blank().plot()

    @render.ui
    def weeks() -> Any:
        return forecast().alert() or _weeks(forecast().raising().weekly())

    @render.code
    def code() -> str:
        fit().or_blank()
        return choices().script()

    @render.download(filename="estimates.csv")
    def csv() -> Iterator[str]:
        yield fit().raising().table.to_csv()

    @render.download(filename="reproduce.py")
    def script() -> Iterator[str]:
        yield choices().script()


def _headline(summary: dict[str, Any]) -> Any:
    text = f"{summary['region']}, {summary['last_date']}: "
    if summary["R"] is None:
        return ui.h4(text + "R cannot be told")
    kind = "revision band" if summary["interval"] == "revision" else "posterior interval"
    limits = f"95% {kind}: {summary['R_lower95']:.2f} to {summary['R_upper95']:.2f}"
    state = "" if summary["converged"] else " (not converged)"
    return ui.div(ui.h4(f"{text}R = {summary['R']:.2f}, {summary['trend']}{state}"), limits)


def _numbers(summary: dict[str, Any]) -> Any:
    """Paper 1's eight numbers."""
    shown = {
        label: "n/a" if summary[name] is None else f"{summary[name]:.3g}"
        for name, label in _NUMBERS.items()
    }
    factors = summary["weekday_factors"].items()
    shown["weekday factors"] = ", ".join(f"{day}\u00a0{q:.2f}" for day, q in factors)
    tiles = [ui.div(ui.tags.b(value), ui.span(label)) for label, value in shown.items()]
    return ui.div(tiles, class_="numbers mt-3")


def _weeks(weekly: pd.DataFrame) -> Any:
    head = ui.tags.tr([ui.tags.th(name) for name in ("week to", "cases", "95% interval")])
    rows = [
        ui.tags.tr(
            ui.tags.td(f"{week.end:%Y-%m-%d}"),
            ui.tags.td(f"{week.cases:,.0f}"),
            ui.tags.td(f"{week.lower95:,.0f} to {week.upper95:,.0f}"),
        )
        for week in weekly.itertuples()
    ]
    return ui.tags.table(head, rows, class_="table table-sm")
