"""What `epiconvex nowcast` reads, prints and writes."""

from __future__ import annotations

from typing import Any

import epiconvex as ec
from epiconvex._cli.delivery import NOT_CONVERGED, check_out, deliver, png
from epiconvex._cli.inputs import given, own_model, reading_arguments, serial_interval
from epiconvex._files import csv_text, json_text


def nowcast(options: dict[str, Any]) -> int:
    names = ["nowcast.csv", "nowcast.png", "nowcast.json"]
    names += ["hubverse.csv"] if options["location"] else []
    names += ["estimates.csv", "summary.json", "fit.png"] if options["fit"] else []
    check_out(options, *names)
    if not options["fit"] and given(options, ("serial_interval", "delay")):
        raise ec.EpiconvexError("--serial-interval and --delay are for R. Add --fit.")
    named = given(options, ("report_column", "region"))
    triangle = ec.read_triangle(options["file"], **named, **reading_arguments(options))
    settings = given(options, ("as_of", "max_delay", "seed", "max_sweeps"))
    result = ec.nowcast(triangle, model=own_model(options), **settings)
    periods, fit = options["periods"], None
    if options["fit"]:
        interval = serial_interval(options["serial_interval"] or "ma")
        fit = ec.fit(result, "adaptive", form="instantaneous", serial_interval=interval,
                     **given(options, ("delay", "seed")))  # fmt: skip

    def files() -> dict[str, Any]:
        found: dict[str, Any] = {"nowcast.json": result.save}
        found["nowcast.png"] = png(lambda: result.plot(triangle, periods=periods))
        if location := options["location"]:
            hub = result.hubverse(location, periods=periods, **given(options, ("target",)))
            found["hubverse.csv"] = csv_text(hub)
        if fit:
            found["estimates.csv"], found["fit.png"] = csv_text(fit.table), png(fit.plot)
            found["summary.json"] = json_text(fit.summary())
        return found

    text = f"{result}\n\n{fit.summary()}" if fit else str(result)
    deliver(options, text, "nowcast.csv", result.sums(periods), files)
    return 0 if result.converged and (not fit or fit.converged) else NOT_CONVERGED
