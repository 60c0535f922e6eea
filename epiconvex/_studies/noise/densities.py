"""SciPy's log densities, written out for the families of the built-in laws and their priors.

A sampler asks for thousands of them. SciPy's checks then take longer than the formulas, and it
computes the gamma function of a shape anew for each day.
"""

import numpy as np
from scipy import special, stats

from epiconvex._types import Array

_LOG_ROOT_2PI = np.log(2 * np.pi) / 2


def log_density(family: stats.rv_continuous, x: Array, **arguments: Array) -> Array:
    """The same as `family.logpdf(x, **arguments)`."""
    scale = arguments.get("scale", 1.0)
    z, kind = (x - arguments.get("loc", 0.0)) / scale, type(family)
    shapes = [value for name, value in arguments.items() if name not in ("loc", "scale")]
    shape = shapes[0] if len(shapes) == 1 else np.nan
    has_shape = np.all((shape > 0) & (shape < np.inf))
    if kind is type(stats.norm) and not shapes:
        logs = -(z**2) / 2 - _LOG_ROOT_2PI
    elif kind is type(stats.laplace) and not shapes:
        logs = -abs(z) - np.log(2)
    elif kind is type(stats.gennorm) and has_shape:
        logs = np.log(shape / 2) - special.gammaln(1 / shape) - abs(z) ** shape
    elif kind is type(stats.t) and has_shape:
        logs = family.logpdf(0, shape) - (shape + 1) / 2 * np.log1p(z**2 / shape)
    elif kind is type(stats.lognorm) and has_shape and np.all(z > 0):
        logs = -((np.log(z) / shape) ** 2) / 2 - np.log(shape * z) - _LOG_ROOT_2PI
    else:
        return family.logpdf(x, **arguments)
    return logs - np.log(scale)


def frozen_log_density(law: stats.distributions.rv_frozen, x: Array) -> Array:
    """The same as `law.logpdf(x)`."""
    if not isinstance(family := getattr(law, "dist", None), stats.rv_continuous):
        return law.logpdf(x)
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return log_density(family, x, **dict(zip(names, law.args, strict=False)), **law.kwds)
