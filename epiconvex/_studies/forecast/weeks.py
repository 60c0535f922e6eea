"""The pooled forecast of series as users give them: from days to weekly totals, and back."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from epiconvex._data.clean.rates import size_of_one_case
from epiconvex._errors import EpiconvexError
from epiconvex._inference.future_reports import RECENT, excess_of, roughness_of
from epiconvex._inference.prediction import noisy_counts
from epiconvex._studies.forecast.past import Past, week_sums
from epiconvex._studies.forecast.pooled import Pooled, pooled
from epiconvex._studies.forecast.sample import Request, Sample
from epiconvex._studies.forecast.trends import TINY, YEAR
from epiconvex._types import Array

# These thresholds are judgements.
_NO_ZERO_AFTER = 20  # After a week with this many cases, a zero is a report that is missing.
_LONGEST_SILENCE = 8  # A region that has not reported for so many weeks gets no forecast.
_FEW_WEEKS = 12  # With fewer, the priors decide the forecast, and a correlation cannot be told.
_DOUBTFUL_REVISION = 1.25  # The user is told if the newest week is taken to grow by this factor.
_TOGETHER = 0.2  # Below this correlation, following the others does not pay.


class Weeks:
    """The forecast of all regions, for the weeks after `last_day`."""

    def __init__(self, pasts: Mapping[Hashable, Past], request: Request) -> None:
        self.pasts, self._request = pasts, request
        self._places = {name: place for place, name in enumerate(pasts)}
        # The weeks end on the weekday on which most series end.
        ends = pd.DatetimeIndex([past.last_day for past in pasts.values()])
        self.last_day = ends[ends.day_of_week == np.bincount(ends.day_of_week).argmax()].max()
        columns = (past.totals(self.last_day) for past in pasts.values())
        totals = pd.DataFrame(dict(enumerate(columns)))
        self._units = _sizes_of_one_case(totals, [past.is_whole for past in pasts.values()])
        self._are_shares = bool(totals.max(axis=None) <= 1)
        counts = totals / self._units
        was_large = counts.where(counts > 0).ffill() >= _NO_ZERO_AFTER
        self._counts = counts.mask((counts == 0) & was_large)

    @cached_property
    def _pooled(self) -> Pooled:
        rng, horizon = np.random.default_rng(self._request.seed), math.ceil(self._request.days / 7)
        shares = np.column_stack([past.shares(self._counts.index) for past in self.pasts.values()])
        return pooled(self._counts.to_numpy(), horizon, self._request.paths, rng, shares)

    @cached_property
    def move_together(self) -> bool:
        """Whether three regions or more had correlated two-week changes in the last half year."""
        counts = self._counts.iloc[-26:]
        changes = np.log1p(counts).diff(2)
        changes = changes.loc[:, (changes.count() >= _FEW_WEEKS - 2) & (changes.std() > 0)]
        if (regions := changes.shape[1]) < 3:
            return False
        scores = ((changes - changes.mean()) / changes.std()).fillna(0)
        # The variance of a mean of n standard scores is (1 + (n - 1) ρ) / n.
        correlation = (regions * scores.mean(axis=1).var() - 1) / (regions - 1)
        # Counting noise dilutes it. A change takes that of two counts, each with 1.5 times
        # Poisson's variance. The correction is at most fivefold, since it is noisy too.
        real_share = (1 - (3 / (counts + 1)).mean() / changes.var()).clip(lower=0.2).mean()
        return bool(correlation / real_share > _TOGETHER)

    def toward(self, sample: Sample, name: Hashable) -> Sample:
        """A region's daily forecast, moved halfway to the pooled one in logarithms."""
        if self.pasts[name].last_day != self.last_day:
            return sample
        place, quantile = self._places[name], self._request.quantile
        alone = week_sums(sample.cases) / self._units[place]
        together = np.quantile(self._pooled.expected[:, : alone.size, place], quantile, axis=0)
        # Each gap lies in the middle of its week. That of the last reported week is 0.
        gaps = [0, *(np.log1p(together) - np.log1p(alone))]
        daily = np.interp(np.arange(sample.cases.size), np.arange(-4, 7 * alone.size, 7), gaps)
        notice = "The regions move together, so each forecast also follows the others."
        return sample.times(np.exp(daily / 2)).noting(notice)

    def sample(self, name: Hashable, rng: np.random.Generator) -> Sample:
        past, place = self.pasts[name], self._places[name]
        counts, unit = self._counts[place], self._units[place]
        if counts.iloc[-_LONGEST_SILENCE:].isna().all():
            raise EpiconvexError(
                f"None of the {_LONGEST_SILENCE} weeks to {self.last_day:%Y-%m-%d} is wholly "
                "reported. Forecast this series alone."
            )
        centre, expected, reported, shortfall = (part[..., place] for part in self._pooled)
        notices = self._notices(counts.count())
        if unit == 1 and past.is_whole:
            reported = reported.round()
        elif self._are_shares and (is_above_1 := reported * unit > 1).any():
            if is_above_1.mean(axis=0).max() > 0.01:  # This moves the hubs' highest quantile.
                notices.append(
                    "No value so far is above 1, so they are taken for proportions, and the "
                    "forecast stops at 1. If they are rates, multiply them by 100."
                )
            centre, expected, reported = (
                totals.clip(max=1 / unit) for totals in (centre, expected, reported)
            )
        newest = counts.dropna().iloc[-1] * shortfall
        curve, curves = _smooth_days(newest, centre), _smooth_days(newest, expected)
        weekdays, weights = np.ones(curve.size), curves
        if not past.is_weekly:
            # The days of a daily series keep their weekday pattern and their noise.
            recent = past.table.loc[: self.last_day].iloc[-RECENT:] / unit
            factors = (recent["expected"] + TINY) / (recent["restored"] + TINY)
            weekdays = np.resize(factors.groupby(factors.index.day_of_week).last(), 7)
            weekdays = np.resize(np.roll(weekdays, -self.last_day.day_of_week - 1), curve.size)
            means, fitted = curves * weekdays + TINY, recent["expected"].to_numpy().clip(0)
            excess = excess_of(roughness_of(recent["cleaned"].to_numpy(), fitted), fitted)
            weights = noisy_counts(means, means + excess * means**2, rng)
        cases, paths = _shared(centre, curve * weekdays), _shared(reported, weights)
        doubts = _doubts(counts, float(shortfall))
        sample = Sample("pooled", curve, cases, curves, paths, notices=notices, doubts=doubts)
        return sample.times(unit, self._request.days).leaning(self._request.quantile)

    def _notices(self, weeks: int) -> list[str]:
        notices = []
        if len(self.pasts) == 1:
            notices.append("With a single series, the forecast cannot follow other regions.")
        if weeks < _FEW_WEEKS:
            notices.append(
                "With so few weeks of history, the trend and the limits rest mostly on the "
                "method's priors, and no past season is used."
            )
        elif weeks < YEAR:
            notices.append("With less than a year of history, the forecast uses no past season.")
        return notices


def _doubts(counts: pd.Series, shortfall: float) -> list[str]:
    if np.isnan(counts.iloc[-1]):
        return [
            f"The last week that the forecast uses ends on {counts.last_valid_index():%Y-%m-%d}. "
            "Later ones are missing, or are a zero after a large count."
        ]
    if shortfall > _DOUBTFUL_REVISION:
        return [
            "The last week is far below what was expected of it. The forecast takes part of "
            "that fall for late reports, and is too high if the fall is real."
        ]
    return []


def _sizes_of_one_case(totals: pd.DataFrame, is_whole: list[bool]) -> Array:
    """By region, 1 for counts. Rates share one unit, since a short series cannot show its own."""
    rates = totals.loc[:, ~np.array(is_whole)].to_numpy().ravel()
    unit = size_of_one_case(rates) if (rates > 0).any() else 1.0
    # A rate that has always been 0 looks like a count.
    return np.where(np.array(is_whole) & (totals > 0).any(), 1.0, unit)


def _smooth_days(before: float, totals: Array) -> Array:
    """Days that add up to these weekly totals, and grow steadily from one midweek to the next."""
    slopes = np.diff(np.log1p(np.insert(totals, 0, before, axis=-1)))
    later = np.concatenate([slopes[..., 1:], slopes[..., -1:]], axis=-1)
    offsets = np.arange(-3, 4) / 7
    shape = np.exp(offsets * np.where(offsets < 0, slopes[..., None], later[..., None]))
    return _shared(totals, shape)


def _shared(totals: Array, weights: Array) -> Array:
    """Each week's total, shared among its seven days in proportion to their weights."""
    weights = weights.reshape(*totals.shape, 7) + TINY
    days = totals[..., None] * weights / weights.sum(axis=-1, keepdims=True)
    return days.reshape(*totals.shape[:-1], -1)
