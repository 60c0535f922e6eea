"""The normal law and Huber's as densities of observations, beside those of `likelihood.py`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from epiconvex._types import Array

_SQRT_2PI = np.sqrt(2 * np.pi)
_GRID = np.linspace(-15, 15, 3001)  # Quantiles are interpolated between these standard deviations.
_TINY = 1e-300  # This stands for 0 under a logarithm.


@dataclass(frozen=True)
class NormalDensity:
    """A law that is normal within `limit` standard deviations, and has exponential tails beyond."""

    totals: Array
    sd: Array
    limit: float = np.inf
    in_logs: Array | bool = False
    """Whether the mean and the standard deviation are those of the total's logarithm."""

    def log(self, means: Array) -> Array:
        size = abs(self._standard(self.totals, means))
        inner = np.minimum(size, self.limit)
        width = self._area * self.sd * np.where(self.in_logs, self.totals, 1)
        return np.asarray(inner * (inner / 2 - size) - np.log(width))

    def cdf(self, totals: Array, means: Array) -> Array:
        return self._below(self._standard(totals, means))

    def quantile(self, ranks: Array, means: Array) -> Array:
        values = means + self.sd * np.interp(ranks, self._below(_GRID), _GRID)
        return np.exp(values, out=values, where=self.in_logs)

    def _standard(self, totals: Array, means: Array) -> Array:
        logs = np.log(np.maximum(totals, _TINY))
        return np.asarray((np.where(self.in_logs, logs, totals) - means) / self.sd)

    def _tail(self, size: Array | float) -> Array:
        """The area beyond `size` standard deviations, before the density is normalised."""
        limit = min(self.limit, 40.0)  # Beyond this the normal tail is 0 in floating point.
        outer = np.exp(limit * (limit / 2 - np.maximum(size, limit))) / limit
        inner = special.ndtr(-np.minimum(size, limit)) - special.ndtr(-limit)
        return np.asarray(outer + _SQRT_2PI * inner)

    @property
    def _area(self) -> float:
        return 2 * float(self._tail(0.0))

    def _below(self, z: Array) -> Array:
        tail = self._tail(abs(z)) / self._area
        return np.where(z < 0, tail, 1 - tail)
