"""Draws of R, q and the restored curve, and the intervals they give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np
from scipy import special

from epiconvex._data.clean.curve import Curve
from epiconvex._engine.steps.minimise import one_thread
from epiconvex._engine.steps.posterior import has_posterior
from epiconvex._problems.cases.task import Solution, Task, solve
from epiconvex._types import Array

DRAWN = ("R", "q", "restored")
_GAUSSIAN_DRAWS, _REFIT_DRAWS = 1000, 40
_ENOUGH_FOR_QUANTILES = 400
_BATCH = 1_000_000  # days times draws that are in memory at once
_TOLERANCE = 1e-3


def draw(
    solution: Solution, inputs: Mapping[str, Sequence[Any]], count: int | None, seed: int | None
) -> tuple[dict[str, Array], str, list[str]]:
    """Draws by days for each of DRAWN, the kind of approximation, and warnings.

    `inputs` holds plausible values of fields of the task, which the draws are shared among.
    """
    rng, task = np.random.default_rng(seed), solution.task.loosened(_TOLERANCE)
    tasks = [
        replace(task, **{name: each[k % len(each)] for name, each in inputs.items() if each})
        for k in range(max(map(len, inputs.values())))
    ]
    names = DRAWN if task.delay is None else (*DRAWN, "infections")
    parts, failed = [], 0

    def refit(task: Task) -> Solution:
        nonlocal failed
        found = solve(task, solution.values, solution.learnt)
        failed += not found.converged
        return found

    if has_posterior(solution.run.energy):
        kind = "Gaussian approximation"
        share = max((count or _GAUSSIAN_DRAWS) // max(len(tasks), 1), 2)
        for found in map(refit, tasks) if tasks else [solution]:
            with one_thread():
                posterior = found.posterior()
                for batch in np.array_split(
                    np.arange(share), -(-share * len(task.curve) // _BATCH)
                ):
                    parts.append(posterior.draws(names, batch.size, rng))
    else:
        kind = "perturb and refit"
        for base in islice(cycle(tasks or [task]), count or _REFIT_DRAWS):
            parts.append(refit(base.on(_perturbed(solution, rng))).values)
    draws = {name: np.maximum(np.vstack([part[name] for part in parts]), 0) for name in names}
    notes = [f"{failed} refits behind the posterior interval did not converge."] if failed else []
    return draws, kind, notes


def _perturbed(solution: Solution, rng: np.random.Generator) -> Curve:
    """A wild bootstrap: each day keeps the size of its residual, with a random sign."""
    curve, expected = solution.task.curve, solution.expected_counts()
    signs = rng.choice([-1, 1], curve.report.max() + 1)[curve.report]
    flipped = np.maximum(expected + signs * (curve.counts - expected), 0)
    return replace(curve, counts=np.where(curve.free, curve.counts, flipped))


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
