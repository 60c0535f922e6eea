"""Laws of the residual `î - restored`, all in cases so that they can be compared."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from epiconvex._errors import check_choice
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
    family: Any
    arguments: Callable[..., Mapping[str, Any]]
    priors: Mapping[str, Any]
    derived: Mapping[str, Callable[[Mapping[str, Array]], Array]] = field(default_factory=dict)


_SCALE = stats.lognorm(4)
_OFFSET = stats.norm(0, 1)  # The offset is the location, in units of the scale.


def _power_law(name: str, family: Any, shape_argument: str = "", shape: Any = None) -> NoiseLaw:
    def arguments(restored: Array, a: Array, scale: Array, offset: Array, **rest: Array) -> Any:
        width = scale * restored**a
        shapes = {shape_argument: rest.get("shape")} if rest else {}
        return {"loc": offset * width, "scale": width} | shapes

    priors = {"a": stats.norm(0.75, 0.5), "scale": _SCALE, "offset": _OFFSET}
    location = {"location": lambda p: p["offset"] * p["scale"]}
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
        _power_law("exponential_power", stats.gennorm, "beta", stats.lognorm(0.6, scale=1.4)),
        _power_law("student_t", stats.t, "df", stats.gamma(2, scale=10)),
    )
}


def as_law(law: NoiseLaw | str) -> NoiseLaw:
    if isinstance(law, NoiseLaw):
        return law
    check_choice("The noise law", law, LAWS)
    return LAWS[law]
