"""The incidence that a curve of R produces."""

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from epiconvex._errors import EpiconvexError, check_number
from epiconvex._model.serial_interval import SerialInterval, daily_weights
from epiconvex._types import Array

# Negative lags look ahead, so the epidemic runs on past its end. After this many days, what is cut
# off no longer shows in the days that are kept.
_RUN_OUT = 150


def lockdown(days: Array, R0: float, Ri: float, slope: float, duration: float) -> Array:
    """Paper 1's [N]: R falls from R0 to Ri at day 0 and eases to 1 `duration` days later."""
    for name, value in (("R0", R0), ("Ri", Ri), ("slope", slope), ("duration", duration)):
        check_number(name, value, above=0)

    def transition(start: float, end: float, rate: float, middle: float) -> Array:  # [M]
        angle = np.arctan2(rate * np.pi * (days - middle), abs(start - end))
        return start + (end - start) * (0.5 + angle / np.pi)

    # As in the paper, R returns five times more slowly than it fell.
    return np.maximum(transition(R0, Ri, slope, 0), transition(Ri, 1, slope / 5, duration))


def growth_rate(R: float, serial_interval: SerialInterval) -> float:
    """The Euler-Lotka rate. With negative lags, R has a ceiling, and the lower root counts."""
    rates = np.linspace(-0.9, 0.9, 181)  # No epidemic doubles or halves faster, in under a day.
    implied = np.array([serial_interval.reproduction_number(rate) for rate in rates])
    if implied.max() <= R:
        raise EpiconvexError(
            f"No epidemic with this serial interval sustains R = {R:.3g}: its limit is about "
            f"{implied.max():.3g}. Lower R, or use an interval with less mass at lags up to 0."
        )
    if implied[0] >= R:
        return float(rates[0])
    top = rates[implied.argmax()]
    return optimize.brentq(
        lambda rate: serial_interval.reproduction_number(rate) - R, rates[0], top, xtol=1e-15
    )


def incidence(R: Array, dates: Array, serial_interval: SerialInterval, form: str) -> Array:
    """The renewal equation's fixed point, up to a factor, after an exponential past.

    Negative lags make a day depend on later ones, so all days are solved together, with R held
    constant for a stretch past the end.
    """
    lags = serial_interval.lags
    days = np.arange(R.size + (_RUN_OUT if lags[0] < 0 else 0))
    source = days[:, None] - lags
    rates = R.take(source if form == "case" else days[:, None], mode="clip")
    weights = rates * daily_weights(serial_interval, dates[0] + days)
    rate = growth_rate(R[0], serial_interval)
    seeded = (weights * np.exp(rate * np.minimum(source, 0)) * (source < 0)).sum(axis=1)
    inside = (source >= 0) & (source < days.size)
    renewal = sparse.csc_array(
        (weights[inside], (np.nonzero(inside)[0], source[inside])), (days.size,) * 2
    )
    system = sparse.eye_array(days.size, format="csc") - renewal
    # Without pivoting every step adds positive numbers, so small days stay accurate.
    curve = splu(system, permc_spec="NATURAL", diag_pivot_thresh=0).solve(seeded)[: R.size]
    if not np.isfinite(curve).all() or curve.min() < 0 or curve.max() == 0:
        raise EpiconvexError(
            "The renewal equation has no finite, positive solution for this R. "
            "Lower R, shorten the series, or use a serial interval without negative lags."
        )
    return curve
