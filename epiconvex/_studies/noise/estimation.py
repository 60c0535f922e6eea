"""Point estimates: the log-log regression, and the exponential-power law."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from epiconvex._types import Array

SHAPES = (0.3, 20.0)  # The shape is sought in this range. Laplace's is 1, and the normal law's 2.
_FIRST_SHAPE = 1.3  # The search starts between those two.
_LOCATIONS = (
    -10,
    10,
)  # In standard deviations, this range of the location is far wider than needed.
_MOST_PAIRED = 3000  # The memory that Theil-Sen needs grows with the square of the days.


def log_log(restored: Array, residual: Array, method: str) -> tuple[float, float, float, float]:
    """`a` and `b` of `log|residual| = a log(restored) + b`, and their standard errors."""
    x, y = np.log(restored), np.log(abs(residual))
    if method == "theil-sen":
        step = x.size // _MOST_PAIRED + 1
        line = stats.theilslopes(y[::step], x[::step], method="joint")
        # SciPy gives 95% limits for the slope. The intercept is a median of the residuals.
        a_se = (line.high_slope - line.low_slope) / (2 * special.ndtri(0.975))
        median_se = np.sqrt(np.pi / 2 / x.size) * np.std(y - line.slope * x)
        return line.slope, line.intercept, a_se, np.hypot(a_se * x.mean(), median_se)
    from statsmodels.regression.linear_model import OLS
    from statsmodels.robust import norms
    from statsmodels.robust.robust_linear_model import RLM

    design = np.column_stack([x, np.ones(x.size)])
    if method == "ols":
        result = OLS(y, design).fit()
    else:
        norm = norms.HuberT() if method == "huber" else norms.TukeyBiweight()
        result = RLM(y, design, M=norm).fit(maxiter=200)
    return (*result.params, *result.bse)


def _profile(deviations: Array, shape: float) -> tuple[float, float]:
    """The best scale for this shape, and minus the mean log density there."""
    scale = (shape * np.mean(abs(deviations) ** shape)) ** (1 / shape)
    return scale, np.log(2 * scale / shape) + special.gammaln(1 / shape) + 1 / shape


def _minimise(
    cost: Callable[..., float], start: list[float], bounds: list[tuple[float, float]]
) -> Array:
    """Nelder-Mead, since the likelihood has kinks for shapes up to 1. Parameters are near 1."""
    simplex = np.vstack([start, start + 0.1 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-9, "maxiter": 3000}
    settings = {"method": "Nelder-Mead", "bounds": bounds, "options": options}
    return optimize.minimize(lambda point: cost(*point), start, **settings).x


def exponential_power(epsilon: Array, min_shape: float) -> tuple[float, float, float]:
    """The location, scale and shape of paper 2's density (10), by maximum likelihood."""
    centre, spread = np.median(epsilon), np.std(epsilon)
    z = (epsilon - centre) / spread
    location, shape = _minimise(
        lambda location, shape: _profile(z - location, shape)[1],
        [0.0, max(min_shape, _FIRST_SHAPE)],
        [_LOCATIONS, (min_shape, SHAPES[1])],
    )
    return centre + spread * location, spread * _profile(z - location, shape)[0], shape


def joint_exponent(
    restored: Array, residual: Array, a: float, min_shape: float
) -> tuple[float, float]:
    """The exponent that maximises the likelihood together with the law, and its standard error."""
    level = np.log(restored) - np.log(restored).mean()
    z = residual / np.std(residual * np.exp(-a * level))
    # The bounds of the exponent only keep its powers finite, and the search starts well inside.
    a, _, shape = _minimise(
        lambda a, location, shape: _profile(z * np.exp(-a * level) - location, shape)[1],
        [float(np.clip(a, -4, 4)), 0.0, max(min_shape, _FIRST_SHAPE)],
        [(-5, 5), _LOCATIONS, (min_shape, SHAPES[1])],
    )
    return a, 1 / np.sqrt(shape * level @ level)  # The information of a log scale is the shape.
