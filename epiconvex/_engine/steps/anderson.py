"""Anderson acceleration of the sweeps, which damps itself where they do not settle.

The form is that of Walker and Ni, "Anderson acceleration for fixed-point iterations", SIAM Journal
on Numerical Analysis 49:1715 (2011).
"""

import numpy as np

from epiconvex._types import Array

_MEMORY = 8  # The extrapolation combines so many past sweeps.
_PATIENCE = 8  # After so many sweeps without progress, it starts again with half the step.
_PROGRESS = 0.9  # A sweep makes progress if its step is below this share of the shortest so far.
_LEAST_MIXING = 0.1  # It always takes at least this share of a sweep's step.


class Anderson:
    def __init__(self) -> None:
        self._inputs: list[Array] = []
        self._steps: list[Array] = []
        self._mixing, self._best, self._stalled = 1.0, np.inf, 0

    def next(self, given: Array, swept: Array, unit: Array) -> Array:
        """Where to start the next sweep, after one that went from `given` to `swept`."""
        step = swept - given
        size = np.linalg.norm(step / unit)
        self._stalled = 0 if size < _PROGRESS * self._best else self._stalled + 1
        self._best = min(self._best, float(size))
        if self._stalled >= _PATIENCE:
            self._mixing = max(self._mixing / 2, _LEAST_MIXING)
            self._inputs, self._steps, self._best, self._stalled = [], [], float(size), 0
        self._inputs = [*self._inputs[-_MEMORY:], given]
        self._steps = [*self._steps[-_MEMORY:], step]
        guess = given + self._mixing * step
        if len(self._steps) > 1:
            inputs, steps = np.diff(self._inputs, axis=0), np.diff(self._steps, axis=0)
            scaled = steps / unit
            gram = scaled @ scaled.T
            # Successive steps are nearly parallel, so the least squares need a small ridge.
            gram += np.diag(1e-8 * np.diag(gram) + 1e-300)
            guess -= np.linalg.solve(gram, scaled @ (step / unit)) @ (inputs + self._mixing * steps)
        return guess
