"""What the posterior of one curve draws, and the other plausible inputs that it averages over."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from epiconvex._data.clean.completed import plausible_curves
from epiconvex._engine.program import Program
from epiconvex._engine.steps.run import Run
from epiconvex._inference.sampling import Sampling
from epiconvex._model.delay import as_delay
from epiconvex._model.model import declaration_of
from epiconvex._model.serial_interval import as_interval
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.request import Request
from epiconvex._problems.cases.task import Task, expected_counts

_NOWCAST_DRAWS = 10  # Each plausible curve of a nowcast costs a refit, so only so many are used.


def drawn_names(task: Task) -> list[str]:
    return ["R", "q", "restored"] + (["infections"] if task.delay else [])


def sampling_of(request: Request, options: FitOptions) -> Sampling:
    task, nowcast = request.task, request.nowcast
    inputs: dict[str, list[Any]] = {
        "serial_interval": [as_interval(interval) for interval in options.serial_interval_draws],
        "delay": [as_delay(delay) for delay in options.delay_draws],
        "curve": plausible_curves(task.curve, nowcast, _NOWCAST_DRAWS) if nowcast else [],
    }
    tasks = [  # The shorter lists of inputs are repeated to match the longest.
        replace(task, **{name: draws[k % len(draws)] for name, draws in inputs.items() if draws})
        for k in range(max(map(len, inputs.values())))
    ]
    return Sampling(
        options.draws,
        options.seed,
        [variant.program for variant in tasks],
        partial(_perturbed, task, tasks or [task]),
        # The papers' presets keep the draws that each seed has given them.
        linearised=() if declaration_of(task.model).has_laws else drawn_names(task),
        refits=options.draws,
    )


def _perturbed(
    task: Task, variants: list[Task], run: Run, index: int, rng: np.random.Generator
) -> Program:
    """One of the `variants`, on counts whose residuals have a random sign for each report.

    This is the wild bootstrap: Wu (1986), "Jackknife, bootstrap and other resampling methods in
    regression analysis", Annals of Statistics.
    """
    curve = task.curve
    expected = expected_counts(run.point, curve)  # type: ignore[arg-type]
    signs = rng.choice([-1, 1], curve.report.max() + 1)[curve.report]
    flipped = np.maximum(expected + signs * (curve.counts - expected), 0)
    counts = np.where(curve.free, curve.counts, flipped)
    return variants[index].on(replace(curve, counts=counts)).program()
