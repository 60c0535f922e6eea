"""The Estimate tab: how its outputs follow from its controls."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure
from shiny import Inputs, Session, reactive, render, req, ui
from shiny.types import FileInfo

import epiconvex as ec
from epiconvex._app import controls, results
from epiconvex._app.choices import Arguments, Choices, Contents, Disease, Source, Upload, report_of
from epiconvex._app.options import MODEL, OPTIONS
from epiconvex._app.outcome import Outcome
from epiconvex._app.report import report_view


def estimate_tab(input: Inputs, session: Session) -> None:
    upload: reactive.Value[Upload | None] = reactive.value(None)

    def given(target: str, leaving_out: str = "") -> Arguments:
        """The entries that go to `target`, but for those of one panel."""
        values = {
            option.name: option.value(input[option.name]())
            for option in OPTIONS
            if option.goes_to == target and option.panel != leaving_out
        }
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
    def contents() -> Outcome[Contents]:
        report_column = input.report_column().strip() or None
        return Outcome(lambda: Contents.of(upload(), given("reader"), report_column))

    @reactive.effect
    def _list_regions() -> None:
        labels = {} if contents().error else contents().raising().menu
        with reactive.isolate():
            kept = [name for name in (input.region(), "cases", *labels) if name in labels]
        listed = {name: labels[name] for name in sorted(labels, key=str.casefold)}
        ui.update_select("region", choices=listed, selected=kept[0] if kept else None)

    def source() -> Source:
        req(input.region() in contents().raising().menu and not only_report())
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
        until, preset = given("page").get("until"), input.model()
        return Choices(source(), until, disease(), preset, given("preset"), given("fit"))

    @reactive.calc
    def level_column() -> str | None:
        """A concentration that was chosen from among columns of counts."""
        levels = [] if contents().error else contents().raising().levels
        return input.region() if levels and input.region() in levels else None

    def only_report() -> bool:
        """Whether the choice is a history or a concentration, which has no plain fit."""
        return not contents().error and (not contents().raising().menu or bool(level_column()))

    def make_report() -> ec.Report | None:
        file = upload()
        if file is None or contents().error or not (only_report() or contents().raising().many):
            return None
        arguments = given("reader") | given("report") | given("fit", leaving_out=MODEL)
        arguments["until"] = input.until().strip() or None
        arguments |= {"column": level_column()} if level_column() else {}
        with ui.Progress() as progress:
            progress.set(message="Making the report", detail="about half a second a region")
            return report_of(file, disease(), arguments)

    report_view(session, make_report, only_report)

    @render.ui
    def hidden() -> ui.Tag | None:
        return ui.tags.style(".one-region { display: none; }") if only_report() else None

    @reactive.calc
    def fit() -> Outcome[ec.Fit]:
        return Outcome(lambda: choices().fit(cases().raising()))

    @reactive.calc
    def summary() -> results.Summary:
        return fit().or_blank().summary()

    @reactive.calc
    def noise() -> Outcome[ec.NoiseModel]:
        return Outcome(lambda: ec.fit_noise(fit().or_blank()))

    @reactive.calc
    def forecast() -> Outcome[ec.Forecast]:
        return Outcome(lambda: ec.forecast(fit().or_blank()))

    @render.ui
    def headline() -> ui.Tag | None:
        return fit().alert(linked=True) or results.headline(summary(), example=upload() is None)

    @render.plot(alt="The case curves, and R beside EpiEstim's estimate")
    def charts() -> Figure:
        return fit().or_blank().plot("epiestim")

    @render.ui
    def numbers() -> ui.Tag | None:
        return results.numbers(summary())

    @render.ui
    def warnings() -> ui.Tag | None:
        return results.notices(summary())

    @render.ui
    def verdicts() -> ui.Tag | None:
        return noise().alert() or ui.tags.ul(
            [ui.tags.li(text) for text in noise().raising().diagnostics()["verdict"]], class_="mt-3"
        )

    @render.plot(alt="The residuals and their law")
    def noise_chart() -> Figure:
        return noise().or_blank().plot()

    @render.plot(alt="The forecast of the next 28 days")
    def forecast_chart() -> Figure:
        return forecast().or_blank().plot()

    @render.ui
    def forecast_weeks() -> ui.Tag | None:
        return forecast().alert() or results.weeks(forecast().raising().weekly())

    @render.code
    def code() -> str:
        fit().or_blank()
        return choices().script()

    @render.ui
    def downloads() -> ui.Tag | None:
        fit().or_blank()
        return ui.div(
            ui.download_button("csv", "Download CSV"),
            ui.download_button("script", "Download Python"),
            class_="d-flex flex-wrap gap-2 mt-3",
        )

    @controls.download(filename="estimates.csv")
    def csv() -> Iterator[str]:
        result = fit().raising()
        yield result.table.assign(interval=result.interval).to_csv()

    @controls.download(filename="reproduce.py")
    def script() -> Iterator[str]:
        yield choices().script()


def _upload(files: list[FileInfo] | None) -> Upload | None:
    return Upload(files[0]["name"], files[0]["datapath"]) if files else None
