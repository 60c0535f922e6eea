"""Serves the page to this computer only."""

import warnings

import matplotlib
from shiny import App, Inputs, Outputs, Session, run_app

import epiconvex as ec
from epiconvex._app.estimate import estimate_tab
from epiconvex._app.page import page
from epiconvex._app.simulate import simulate_tab


def _session(input: Inputs, output: Outputs, session: Session) -> None:
    estimate_tab(input, session)
    simulate_tab(input)


def serve(port: int, browser: bool) -> None:
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", ec.EpiconvexWarning)  # the page shows them
    run_app(  # type: ignore[misc]  # Shiny's decorator hides its type
        App(page(), _session), host="127.0.0.1", port=port, launch_browser=browser, dev_mode=False
    )
