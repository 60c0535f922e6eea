"""Laws of the residual `î - restored`, all in cases so that they can be compared."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from epiconvex._errors import check_choice
from epiconvex._model.laws.parameters import SciPyLaw
from epiconvex._types import Array


@dataclass(frozen=True, eq=False)
class NoiseLaw:
    """A law of the residual, given the restored level.

    Attributes:
        name: Its row in `NoiseModel.compare`.
        family: A continuous SciPy family, such as `scipy.stats.logistic`.
        arguments: From `restored` and the parameters, by name, to the family's arguments.
        priors: A frozen SciPy distribution for each parameter.
        derived: Further quantities for the posterior, as functions of the dict of parameters.
    """

    name: str
    family: SciPyLaw
    arguments: Callable[..., Mapping[str, Array]]
    priors: Mapping[str, SciPyLaw]
    derived: Mapping[str, Callable[[Mapping[str, Array]], Array]] = field(default_factory=dict)


# All priors here are wide by judgement, so that some weeks of residuals outweigh them.
_SCALE = stats.lognorm(4)
_OFFSET = stats.norm(0, 1)  # The offset is the location, in units of the scale.
_EXPONENT = stats.norm(0.75, 0.5)  # It is 0.5 for Poisson's noise, and 1 for a proportional one.


def _power_law(name: str, family: SciPyLaw, shape: SciPyLaw | None = None) -> NoiseLaw:
    """A law whose width is `scale * restored**a`. `shape` is the prior of the family's shape."""

    def arguments(
        restored: Array, a: Array, scale: Array, offset: Array, shape: Array | None = None
    ) -> dict[str, Array]:
        width = scale * restored**a
        shapes = {} if shape is None else {family.shapes: shape}
        return {"loc": offset * width, "scale": width} | shapes

    priors = {"a": _EXPONENT, "scale": _SCALE, "offset": _OFFSET}
    location = {"location": lambda parameters: parameters["offset"] * parameters["scale"]}
    return NoiseLaw(name, family, arguments, priors | ({"shape": shape} if shape else {}), location)


def _poisson(restored: Array, scale: Array, offset: Array) -> dict[str, Array]:
    width = scale * np.sqrt(restored)
    return {"loc": offset * width, "scale": width}


def _negative_binomial(restored: Array, scale: Array, cv: Array, offset: Array) -> dict[str, Array]:
    width = np.sqrt(scale**2 * restored + (cv * restored) ** 2)
    return {"loc": offset * width, "scale": width}


LAWS = {
    law.name: law
    for law in (
        NoiseLaw("poisson_like", stats.norm, _poisson, {"scale": _SCALE, "offset": _OFFSET}),
        NoiseLaw(
            "negative_binomial_like",
            stats.norm,
            _negative_binomial,
            {"scale": stats.lognorm(1.5), "cv": stats.lognorm(1.5, scale=0.05), "offset": _OFFSET},
        ),
        _power_law("gaussian_power", stats.norm),
        _power_law("laplace_power", stats.laplace),
        _power_law("exponential_power", stats.gennorm, stats.lognorm(0.6, scale=1.4)),
        _power_law("student_t", stats.t, stats.gamma(2, scale=10)),
    )
}


def as_law(law: NoiseLaw | str) -> NoiseLaw:
    if isinstance(law, NoiseLaw):
        return law
    check_choice("The noise law", law, LAWS)
    return LAWS[law]
