"""The minimum of a program that is not one case curve's, and draws around it."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiconvex._engine.program import Program
from epiconvex._engine.steps.minimise import minimise, one_thread
from epiconvex._engine.steps.posterior import Gaussian, has_posterior
from epiconvex._engine.steps.run import Settings
from epiconvex._errors import check_whole
from epiconvex._types import Array

_BATCH = 2_000_000  # unknowns times draws that are in memory at once
NO_LIMITS = "The term 'fidelity' is not a sum of squares, so there are no limits."


class Solved:
    def __init__(self, program: Program, max_steps: int = 100, tolerance: float = 1e-4) -> None:
        self._run = run = minimise(program, Settings(None, tolerance, max_steps, "joint"))
        self.converged, self.reason = run.converged, run.reason
        self.learnt: dict[str, Any] = run.energy.learnt
        self.trace, self.energy = run.trace, run.trace[-1]["energy"]
        self.has_limits = has_posterior(run.energy)

    def __getitem__(self, signal: str) -> Array:
        return self._run.point.shaped(signal)

    def view(self) -> Any:
        """As a model's functions take the estimate."""
        return self._run.point.view()

    def doubts(self) -> list[str]:
        if self.converged:
            return []
        return [f"The fit did not converge: {self.reason}. Do not rely on it; raise max_sweeps."]

    def notices(self) -> list[str]:
        return [] if self.has_limits else [NO_LIMITS]

    def draws(
        self, signals: tuple[str, ...], count: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        """For each signal, draws along a new first axis. Without a posterior they are NaN."""
        count, run = check_whole("draws", count, 2), self._run
        if not self.has_limits:
            return {name: np.full((count, *self[name].shape), np.nan) for name in signals}
        with one_thread():
            posterior = Gaussian(run.energy, run.point, run.energy.joint)
            batches = np.array_split(np.arange(count), -(-count * run.energy.joint.size // _BATCH))
            parts = [posterior.draws(signals, each.size, rng) for each in batches if each.size]
        return {
            name: np.vstack([part[name] for part in parts]).reshape(count, *self[name].shape)
            for name in signals
        }


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(seed if seed is None else check_whole("seed", seed, 0))


def limits(draws: Array, levels: tuple[int, ...], prefix: str = "") -> dict[str, Array]:
    """The columns `lower95`, `upper95` and their like."""
    names = [f"{prefix}{side}{level}" for level in levels for side in ("lower", "upper")]
    shares = [0.5 + sign * level / 200 for level in levels for sign in (-1, 1)]
    return dict(zip(names, np.quantile(draws, shares, axis=0), strict=True))


def noisy_counts(means: Array, c1: Any, c2: Any, rng: np.random.Generator) -> Array:
    """Negative binomial counts of variance `c1 μ + c2 μ²`, and at least Poisson's."""
    excess = np.maximum(c1 - 1 + c2 * means, 1e-9)
    return rng.poisson(np.minimum(rng.gamma(means / excess, excess), 1e15)).astype(float)
