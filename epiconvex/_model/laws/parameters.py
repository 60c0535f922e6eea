"""A parameter of a law, which is learnt by marginal likelihood."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from epiconvex._types import Array

SciPyLaw: TypeAlias = Any
"""A family of `scipy.stats`, or a frozen law of one. SciPy has no public type for both."""


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number, or one for each group of rows. Its prior is normal on an unbounded scale.

    That scale is the logarithm of its excess over `least`, or its logit if it has a `most` too.
    """

    usual: ArrayLike | None
    """The median of its prior. Without one, it starts where the data suggest, and is free."""
    spread: float = 1.0
    """The standard deviation of its prior, on the unbounded scale."""
    least: float = 0.0
    most: float = np.inf
    start: ArrayLike | None = None
    """Where the learning starts, if not at the usual value."""
    groups: Array | None = None
    """For each row, the entry that applies to it."""
    labels: Sequence[Hashable] = ()
    """The name of each group."""
    prior: SciPyLaw | None = None
    """A frozen SciPy law in place of the above. The unbounded scale is then its normal score."""

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.groups is None else (len(self.labels),)

    def unbounded(self, natural: ArrayLike | None) -> Array:
        value = np.full(self.shape, natural)
        if self.prior is not None:
            return np.asarray(special.ndtri(self.prior.cdf(value)))
        if self.most < np.inf:
            return np.asarray(special.logit((value - self.least) / (self.most - self.least)))
        return np.asarray(np.log(value - self.least))

    def natural(self, unbounded: Array) -> Array:
        if self.prior is not None:
            return np.asarray(self.prior.ppf(special.ndtr(unbounded)))
        if self.most < np.inf:
            return np.asarray(self.least + (self.most - self.least) * special.expit(unbounded))
        return np.asarray(self.least + np.exp(unbounded))
