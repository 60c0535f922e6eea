"""The Simulate tab."""

from matplotlib.figure import Figure
from shiny import Inputs, reactive, render, ui

import epiconvex as ec
from epiconvex._app import scores
from epiconvex._app.choices import preset_named
from epiconvex._app.outcome import Outcome


def simulate_tab(input: Inputs) -> None:
    def run() -> tuple[ec.Simulation, ec.Fit]:
        scenario = {
            name: input[name]() for name in ("R0", "Ri", "slope", "duration", "peak", "seed")
        }
        interval, form = ec.SerialInterval.named(input.simulated_interval()), input.simulated_form()
        weekly, preset = input.pattern() or None, preset_named(input.simulated_preset())
        simulation = ec.simulate(**scenario, weekly=weekly, form=form, serial_interval=interval)
        return simulation, ec.fit(simulation.cases, preset(form), serial_interval=interval)

    @reactive.calc
    def outcome() -> Outcome[tuple[ec.Simulation, ec.Fit]]:
        return Outcome(run)

    @render.ui
    def errors() -> ui.Tag | None:
        scored = Outcome(lambda: scores.errors(*outcome().raising()))
        if scored.error:
            return scored.alert()
        (simulation, fit), (our_error, epiestim_error) = outcome().raising(), scored.raising()
        return ui.div(
            ui.h5("Typical error (RMSE), each against the R that it estimates"),
            ui.div(f"{fit.model.name}: {our_error:.3f} against the true {simulation.form} R"),
            ui.div(f"EpiEstim: {epiestim_error:.3f} against the true instantaneous R"),
        )

    @render.plot(alt="The true R, our estimate and EpiEstim's")
    def simulation_chart() -> Figure:
        return _figure(*outcome().or_blank())


def _figure(simulation: ec.Simulation, fit: ec.Fit) -> Figure:
    """It shows the instantaneous R too, since beside the case R alone EpiEstim would look late."""
    figure = simulation.plot(fit)
    if simulation.form == "case":
        axes = figure.axes[-1]
        axes.lines[-1].set_label("true case R")
        truth = scores.instantaneous_R(simulation)
        axes.plot(truth, "-.", color="grey", linewidth=1.2, label="true instantaneous R")
        axes.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small"
        )
    return figure
