"""The Estimate tab: how its outputs follow from its controls."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from shiny import reactive, render, req, ui

import epiconvex as ec
from epiconvex._app import controls, results
from epiconvex._app.choices import Choices, Disease, Source, Upload
from epiconvex._app.options import OPTIONS
from epiconvex._app.outcome import Outcome
from epiconvex._data.read.incidence import read_sound_regions


def estimate_tab(input: Any) -> None:
    upload: reactive.Value[Upload | None] = reactive.value(None)

    def given(target: str) -> dict[str, Any]:
        values = {o.name: o.value(input[o.name]()) for o in OPTIONS if o.goes_to == target}
        return {name: value for name, value in values.items() if value is not None}

    @reactive.effect
    @reactive.event(input.cases)
    def _take_file() -> None:
        for option in OPTIONS:
            entry = input[option.name]
            if option.of_file and entry.is_set() and entry():
                # No fit may use the old entry while the browser has yet to send the empty one.
                entry.freeze()
                controls.empty(option)
        upload.set(_upload(input.cases()))

    @reactive.effect
    @reactive.event(input.mean, input.sd, ignore_none=False, ignore_init=True)
    def _take_own_interval() -> None:
        if input.mean() is not None or input.sd() is not None:
            ui.update_select("disease", selected="own")

    @reactive.effect
    @reactive.event(input.disease, ignore_init=True)
    def _drop_own_interval() -> None:
        if input.disease() != "own":
            for name in ("mean", "sd"):
                ui.update_text(name, value="")  # update_numeric has no way to empty a box

    @reactive.calc
    def regions() -> Outcome[dict[str, str]]:
        return Outcome(lambda: _regions(upload(), given("reader")))

    @reactive.effect
    def _list_regions() -> None:
        labels = {} if regions().error else regions().raising()
        with reactive.isolate():
            kept = [name for name in (input.region(), "cases", *labels) if name in labels]
        listed = {name: labels[name] for name in sorted(labels, key=str.casefold)}
        ui.update_select("region", choices=listed, selected=kept[0] if kept else None)

    def source() -> Source:
        req(input.region() in regions().raising())
        return Source(upload(), input.region(), given("reader"))

    @reactive.calc
    def cases() -> Outcome[pd.Series]:
        return Outcome(lambda: source().cases())

    def disease() -> Disease:
        name = input.disease()
        if name == "own":
            return Disease(name, input.mean(), input.sd())
        if name == "file":
            return Disease(name, file=_upload(input.interval_file()), first_lag=input.first_lag())
        return Disease(name)

    def choices() -> Choices:
        own = given("page")
        return Choices(
            source(), own.get("until"), disease(), own["model"], given("preset"), given("fit")
        )

    @reactive.calc
    def fit() -> Outcome[ec.Fit]:
        return Outcome(lambda: choices().fit(cases().raising()))

    @reactive.calc
    def summary() -> dict[str, Any]:
        return fit().or_blank().summary()

    @reactive.calc
    def noise() -> Outcome[ec.NoiseModel]:
        return Outcome(lambda: ec.fit_noise(fit().or_blank()))

    @reactive.calc
    def forecast() -> Outcome[ec.Forecast]:
        return Outcome(lambda: ec.forecast(fit().or_blank()))

    @render.ui
    def headline() -> Any:
        if error := fit().error:
            return fit().alert(controls.links([str(error)]))
        return results.headline(summary(), example=upload() is None)

    @render.plot(alt="The case curves, and R beside EpiEstim's estimate")
    def charts() -> Any:
        return fit().or_blank().plot("epiestim")

    @render.ui
    def numbers() -> Any:
        return results.numbers(summary())

    @render.ui
    def warnings() -> Any:
        return results.notices(summary())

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
    def forecast_weeks() -> Any:
        return forecast().alert() or results.weeks(forecast().raising().weekly())

    @render.code
    def code() -> str:
        fit().or_blank()
        return choices().script()

    @render.ui
    def downloads() -> Any:
        fit().or_blank()
        return ui.div(
            ui.download_button("csv", "Download CSV"),
            ui.download_button("script", "Download Python"),
            class_="d-flex flex-wrap gap-2 mt-3",
        )

    @render.download(filename="estimates.csv")
    def csv() -> Iterator[str]:
        result = fit().raising()
        yield result.table.assign(interval=result.interval).to_csv()

    @render.download(filename="reproduce.py")
    def script() -> Iterator[str]:
        yield choices().script()


def _upload(files: list[dict[str, Any]] | None) -> Upload | None:
    return Upload(files[0]["name"], files[0]["datapath"]) if files else None


def _regions(file: Upload | None, reading: dict[str, Any]) -> dict[str, str]:
    """Each region's entry in the menu. Those that can be read come first."""
    if file is None:
        name = str(ec.example().cases.name)
        return {name: name}
    sound, faults = read_sound_regions(file.path, **reading)
    return {name: name for name in sound} | {name: f"{name} (cannot be read)" for name in faults}
