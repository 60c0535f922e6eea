"""The report of an upload with many regions, a history of reports or a level."""

from collections.abc import Callable, Iterator
from typing import cast

from shiny import Session, reactive, render, req, ui
from starlette.requests import Request
from starlette.responses import HTMLResponse

import epiconvex as ec
from epiconvex._app.controls import download
from epiconvex._app.outcome import Outcome
from epiconvex._files import csv_text
from epiconvex._report.report import PAGE, TABLE


def report_view(
    session: Session, make: Callable[[], ec.Report | None], alone: Callable[[], bool]
) -> None:
    """Show the report that `make` gives, unless that is None.

    `alone` says whether the report is all that is shown, with no fit of one region under it.
    """

    @reactive.calc
    def outcome() -> Outcome[ec.Report | None]:
        return Outcome(make)

    def made() -> ec.Report:
        return cast(ec.Report, req(outcome().or_blank()))

    @render.ui
    def report() -> ui.Tag | None:
        if error := outcome().error:
            if alone():
                return outcome().alert(linked=True)
            return ui.p(f"There is no report. {error}", class_="text-body-secondary")
        html = made().html

        def serve(request: Request) -> HTMLResponse:
            return HTMLResponse(html)

        return ui.div(
            ui.div(
                ui.download_button("report_page", "Download the report", class_="btn-primary"),
                ui.download_button("report_table", "Download its table"),
                class_="d-flex flex-wrap gap-2 mb-2",
            ),
            # The sandbox lets the report sort its table, and keeps it from this page.
            ui.tags.iframe(
                src=session.dynamic_route("report", serve), sandbox="allow-scripts", title="Report"
            ),
            None if alone() else ui.h5("One region in detail, with the model that you choose"),
        )

    @download(filename=PAGE)
    def report_page() -> Iterator[str]:
        yield made().html

    @download(filename=TABLE)
    def report_table() -> Iterator[str]:
        yield csv_text(made().table)
