"""Draws of R, q and the restored curve, and the intervals they give."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from epiconvex._declare.serial_interval import SerialInterval
from epiconvex._solve.alternate import Solution, Task, one_thread, solve
from epiconvex._solve.posterior import Posterior, is_gaussian
from epiconvex._solve.signals import State
from epiconvex._types import Array

DRAWN = ("R", "q", "restored")
_GAUSSIAN_DRAWS, _REFIT_DRAWS = 1000, 40
_ENOUGH_FOR_QUANTILES = 400
_BATCH = 250  # draws of all unknowns that are in memory at once
_TOLERANCE = 1e-3


def draw(
    task: Task,
    solution: Solution,
    intervals: Sequence[SerialInterval],
    count: int | None,
    seed: int | None,
) -> tuple[State, str, list[str]]:
    """Draws by days for each of DRAWN, the kind of approximation, and warnings."""
    rng = np.random.default_rng(seed)
    task = replace(task, tolerance=max(task.tolerance, _TOLERANCE))
    tasks = [replace(task, serial_interval=each) for each in intervals]
    learnt, parts, failed = solution.energy.learnt, [], 0
    if is_gaussian(solution.energy):
        kind = "Gaussian approximation"
        share = max((count or _GAUSSIAN_DRAWS) // max(len(tasks), 1), 2)
        for each in tasks or [task]:
            found = solve(each, solution.values, learnt) if tasks else solution
            failed += found is not solution and not found.converged
            with one_thread():
                posterior = Posterior(found.energy, found.state)
                for batch in np.array_split(np.arange(share), -(-share // _BATCH)):
                    parts.append(posterior._draws(DRAWN, batch.size, rng))
    else:
        kind = "perturb and refit"
        for index in range(count or _REFIT_DRAWS):
            base = tasks[index % len(tasks)] if tasks else task
            perturbed = replace(task.curve, counts=_perturbed(task, solution.values, rng))
            found = solve(base.on(perturbed), solution.values, learnt)
            parts.append(found.values)
            failed += not found.converged
    draws = {name: np.maximum(np.vstack([part[name] for part in parts]), 0) for name in DRAWN}
    notes = [f"{failed} refits behind the posterior interval did not converge."] if failed else []
    return draws, kind, notes


def _perturbed(task: Task, values: State, rng: np.random.Generator) -> Array:
    """A wild bootstrap: each day keeps the size of its residual, with a random sign."""
    curve = task.curve
    expected = values["restored"] / curve.acting(values["q"])
    signs = rng.choice([-1, 1], curve.report.max() + 1)[curve.report]
    flipped = np.maximum(expected + signs * (curve.counts - expected), 0)
    return np.where(curve.free, curve.counts, flipped)


def posterior_columns(R: Array, draws: Array) -> dict[str, Array]:
    """Quantiles of the draws; of a normal law with their spread, if they are few."""
    spread = np.sqrt(np.mean((draws - R) ** 2, axis=0)) + 1e-12
    many = len(draws) >= _ENOUGH_FOR_QUANTILES
    columns = {}
    for level in (95, 90):
        tails = np.array([100 - level, 100 + level]) / 200
        normal = R + special.ndtri(tails)[:, None] * spread
        lower, upper = np.quantile(draws, tails, axis=0) if many else normal
        columns[f"R_lower{level}"] = np.clip(lower, 0, R)
        columns[f"R_upper{level}"] = np.maximum(upper, R)
    above = (draws > 1).mean(axis=0) if many else special.ndtr((R - 1) / spread)
    return columns | {"prob_R_above_1": above}
