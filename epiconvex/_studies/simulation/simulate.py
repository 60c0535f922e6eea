"""`simulate`, and the built-in example."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epiconvex._data.clean.festive import FestiveDays, festive_calendar
from epiconvex._data.read.dates import Day, as_day, date_index
from epiconvex._data.read.limits import MAX_DAYS
from epiconvex._errors import (
    EpiconvexError,
    EpiconvexWarning,
    check_choice,
    check_number,
    check_whole,
)
from epiconvex._model.serial_interval import IntervalLike, SerialInterval, as_interval
from epiconvex._studies.simulation.epidemic import incidence, lockdown
from epiconvex._studies.simulation.reporting import (
    Noise,
    Weekly,
    add_noise,
    delay_festive,
    weekly_factors,
)
from epiconvex._studies.unused import warn_unused
from epiconvex._types import DAY, FORMS, Array, Form

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epiconvex._problems.cases.fit import Fit

# The default lengths are conventions: before and after the lockdown, and under a constant R.
_DAYS_BEFORE, _DAYS_AFTER, _CONSTANT_DAYS = 40, 42, 100
_HIGHEST_PEAK = 1e12  # Noisy counts then stay among the whole numbers that a float holds exactly.


@dataclass(frozen=True, eq=False)
class Simulation:
    """Counts with their truth. Build one yourself to score estimators on your own simulations.

    Attributes:
        table: By date: `cases`, `true_R` and `festive`; from `simulate` also `true_incidence`
            and `seasonality`.
        serial_interval: The interval that generated it.
        form: The renewal form that `true_R` belongs to.
    """

    table: pd.DataFrame
    serial_interval: SerialInterval
    form: Form = "case"

    @property
    def cases(self) -> pd.Series:
        """The reported counts."""
        return self.table["cases"].rename("simulated cases")

    @property
    def festive_days(self) -> pd.DatetimeIndex:
        """The festive days."""
        festive = self.table.get("festive", pd.Series(False, self.table.index))
        return pd.DatetimeIndex(self.table.index[festive.astype(bool)])

    def plot(self, fit: Fit | None = None) -> Figure:
        """The counts and the truth; with a fit of them, also its estimate and EpiEstim's."""
        from epiconvex._studies.simulation.plots import plot_simulation

        return plot_simulation(self.table, self.form, fit)


def simulate(
    R: ArrayLike | None = None,
    *,
    R0: float = 2.0,
    Ri: float = 0.75,
    slope: float = 0.5,
    duration: float = 28,
    peak: float = 10_000,
    days: int | None = None,
    start: Day = "2023-01-02",
    form: Form = "case",
    serial_interval: IntervalLike = "ma",
    weekly: Weekly = None,
    holidays: str | None = None,
    festive_days: FestiveDays = (),
    noise: Noise | None = "poisson",
    dispersion: float = 100.0,
    noise_parameters: Mapping[str, float] | None = None,
    correlation: float = 0.0,
    seed: int | None = 0,
) -> Simulation:
    """Simulate reported counts from a curve of R, or from paper 1's lockdown scenario.

    Args:
        R: One value per day, or a constant. A Series brings its own dates. By default, the
            lockdown scenario.
        R0: R before the lockdown, which starts after 40 days.
        Ri: R during the lockdown.
        slope: The steepest fall of R, per day.
        duration: Days until R returns to 1.
        peak: The largest true daily incidence.
        days: The length; by default that of `R`, or up to 42 days after the lockdown's end.
        start: The first date.
        form: The renewal equation.
        serial_interval: As in `fit`.
        weekly: Seven correction factors from Monday to Sunday, a Fit to borrow them from, or
            `"usa"`, `"france"`, `"japan"`, `"peru"` or `"south_africa"`.
        holidays: As in `fit`. 60% of a festive day's cases are reported on the days it affects.
        festive_days: As in `fit`.
        noise: `"none"`, or any law of `Model.with_noise`. `"negbin"` is `"negative_binomial"`.
        dispersion: `k` of the negative binomial, whose variance is `mean + mean² / k`.
        noise_parameters: The law's, by name. Those of the power laws are by default
            `{"a": 0.75, "scale": 0.4}`, and any other is the median of its prior.
        correlation: That of the noise on consecutive days, through a Gaussian copula.
        seed: The same seed gives the same counts.
    """
    check_choice("form", form, FORMS)
    defaults = simulate.__kwdefaults__ or {}
    if check_number("peak", peak, above=0) > _HIGHEST_PEAK:
        raise EpiconvexError(f"peak is {peak:g}; it must be at most 1e12.")
    days = days if days is None else check_whole("days", days, 1, MAX_DAYS)
    if R is None:
        days = days or _DAYS_BEFORE + check_whole("duration", duration, 1, 3650) + _DAYS_AFTER
        true_R = lockdown(np.arange(days) - _DAYS_BEFORE, R0, Ri, slope, duration)
    else:
        warn_unused("R is given", defaults, R0=R0, Ri=Ri, slope=slope, duration=duration)
        true_R = _given(R, days)
    if isinstance(R, pd.Series) and isinstance(R.index, pd.DatetimeIndex):
        warn_unused("R has its own dates", defaults, start=start)
        start = R.index[0]
        if (np.diff(R.index) != DAY).any():
            raise EpiconvexError("R must have a value for each consecutive day. Interpolate it.")
    parameters = dict(noise_parameters or {})
    if noise in ("negbin", "negative_binomial"):
        noise, dispersion = "negative_binomial", parameters.get("dispersion", dispersion)
        parameters["dispersion"] = check_number("dispersion", dispersion, above=0)
    else:
        warn_unused("the noise is not 'negbin'", defaults, dispersion=dispersion)
    dates, interval = as_day(start, "start") + np.arange(true_R.size), as_interval(serial_interval)
    true = incidence(true_R, dates, interval, form)
    true *= peak / true.max()
    q = weekly_factors(weekly, dates, true)
    calendar = festive_calendar(dates, holidays, festive_days)
    if outside := sorted(festive_calendar(dates, None, festive_days).keys() - {*dates}):
        listed = ", ".join(map(str, outside))
        message = f"festive_days has no effect on {listed}, outside the days simulated."
        warnings.warn(message, EpiconvexWarning, stacklevel=2)
    affected = np.array([calendar.get(day, -1) for day in dates])
    rng = np.random.default_rng(seed if seed is None else check_whole("seed", seed, 0))
    cases = add_noise(delay_festive(true / q, affected), q, noise, parameters, correlation, rng)
    columns = {"cases": cases, "true_R": true_R, "true_incidence": true, "seasonality": q}
    table = pd.DataFrame(columns, date_index(dates)).assign(festive=affected >= 0)
    return Simulation(table, interval, form)


def example() -> Simulation:
    """The built-in example: 150 simulated days of two waves. It is not real data.

    It has a weekday pattern, French public holidays and negative binomial noise.
    """
    day = np.arange(150)
    R = np.interp(day, [0, 30, 48, 75, 105, 149], [1.55, 1.45, 0.7, 0.75, 1.35, 1.15])
    return simulate(
        R, peak=4000, weekly="south_africa", holidays="FR", noise="negbin", dispersion=200, seed=1
    )


def _given(R: ArrayLike, days: int | None) -> Array:
    try:
        values = np.array(R, dtype=float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim == 0:
        values = np.full(days or _CONSTANT_DAYS, values)
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values >= 0)).all():
        raise EpiconvexError("R must hold one finite number of 0 or more per day.")
    if days not in (None, values.size):
        raise EpiconvexError(f"R has {values.size} values, but days is {days}. Leave out days.")
    return values
