"""What the command `forecast` prints and writes."""

from __future__ import annotations

from typing import Any

import click

import epiconvex as ec
from epiconvex._cli.delivery import NOT_CONVERGED, check_out, deliver, png
from epiconvex._cli.inputs import (
    fit_one,
    given,
)
from epiconvex._files import csv_text


def forecast(options: dict[str, Any]) -> int:
    check_out(options, "forecast.csv", "weekly.csv", "hubverse.csv", "forecast.png")
    fitted = fit_one(options | {"interval": "none"})
    result = ec.forecast(fitted, **given(options, ("method", "library", "lean", "seed")))

    def files() -> dict[str, Any]:
        from epiconvex._studies.forecast.forecast import region_of

        location = options["location"]
        if location is None and not (location := region_of(fitted)):
            notice = "The data name no region, so the location in hubverse.csv is empty."
            click.echo(f"\n{notice} Set it with --location.", err=True)
        hub = result.hubverse(location=location, **given(options, ("target",)))
        weekly = csv_text(result.weekly())
        return {
            "weekly.csv": weekly,
            "hubverse.csv": csv_text(hub),
            "forecast.png": png(result.plot),
        }

    deliver(options, str(result), "forecast.csv", result.table, files)
    return 0 if fitted.converged else NOT_CONVERGED
