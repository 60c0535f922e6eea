"""The scales, correlations and other parameters of all the laws of a model, as one vector."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from epiconvex._model.laws.parameters import Parameter
from epiconvex._model.laws.scales import Learnt
from epiconvex._types import Array

DIFFERENCE = 1e-4  # This is the step of the finite differences in the parameters.
_FREE_SPREAD = 20.0  # The prior of a log scale without a usual value has this sd: it is flat.


class Hyperparameters:
    """Each is on its unbounded scale, where its prior is normal.

    Args:
        parameters: By their keys in `learnt`.
        learnt: Their current values, beside all else that the model has learnt.
        starts: Where each parameter without a usual value started. Its prior is centred there.
    """

    def __init__(self, parameters: Mapping[str, Parameter], learnt: Learnt, starts: Learnt) -> None:
        self.parameters, self.learnt = parameters, learnt
        self.places: dict[str, Array] = {}
        """The entries of each parameter in the vector."""
        self.size = 0
        for key, parameter in parameters.items():
            self.places[key] = self.size + np.arange(math.prod(parameter.shape))
            self.size += self.places[key].size
        self.values, self.prior_means, self.prior_precisions = np.zeros((3, self.size))
        for key, parameter in parameters.items():
            places, is_free = self.places[key], parameter.usual is None
            centre = starts.get(key, learnt[key]) if is_free else parameter.usual
            self.values[places] = parameter.unbounded(learnt[key])
            self.prior_means[places] = parameter.unbounded(centre)
            self.prior_precisions[places] = (_FREE_SPREAD if is_free else parameter.spread) ** -2

    @property
    def prior_gradient(self) -> Array:
        """That of the log density of the priors."""
        return self.prior_precisions * (self.prior_means - self.values)

    def natural(self, key: str, vector: Array) -> Array:
        """One parameter of such a vector, on its own scale."""
        parameter = self.parameters[key]
        return parameter.natural(vector[self.places[key]].reshape(parameter.shape))[()]

    def nudged(self, key: str) -> Learnt:
        """All that was learnt, with one parameter raised by `DIFFERENCE`."""
        return {**self.learnt, key: self.natural(key, self.values + DIFFERENCE)}

    def drawn(self, key: str, errors: Array) -> Array:
        """A parameter's values under these errors of the vector, with a row for each draw."""
        unbounded = (self.values[:, None] + errors)[self.places[key]]
        return self.parameters[key].natural(unbounded.T)
