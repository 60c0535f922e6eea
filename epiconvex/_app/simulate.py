"""The Simulate tab."""

from typing import Any

from shiny import reactive, render, ui

import epiconvex as ec
from epiconvex._app.outcome import Outcome


def simulate_tab(input: Any) -> None:
    def run() -> tuple[ec.Simulation, ec.Fit]:
        scenario = {
            name: input[name]() for name in ("R0", "Ri", "slope", "duration", "peak", "seed")
        }
        interval, form = ec.SerialInterval.named(input.simulated_interval()), input.simulated_form()
        weekly, preset = input.pattern() or None, input.simulated_preset()
        if preset not in ec.presets.__all__:  # any other text would be taken for a file to run
            raise ec.EpiconvexError("Choose one of the presets.")
        simulation = ec.simulate(**scenario, weekly=weekly, form=form, serial_interval=interval)
        return simulation, ec.fit(simulation.cases, preset, form=form, serial_interval=interval)

    @reactive.calc
    def outcome() -> Outcome[tuple[ec.Simulation, ec.Fit]]:
        return Outcome(run)

    @render.ui
    def errors() -> Any:
        if outcome().error:
            return outcome().alert()
        simulation, fit = outcome().raising()
        estimators = {"ours": lambda cases, interval: fit, "EpiEstim": ec.cori}
        scores = Outcome(lambda: ec.study(estimators, simulation, jobs=1, progress=False).summary())
        if scores.error:
            return scores.alert()
        rmse = ", ".join(f"{name} {value:.3f}" for name, value in scores.raising()["rmse"].items())
        return ui.h5(f"RMSE against the true R: {rmse}")

    @render.plot(alt="The true R, our estimate and EpiEstim's")
    def simulation_chart() -> Any:
        simulation, fit = outcome().or_blank()
        return simulation.plot(fit)
