"""The pooled forecast of series as users give them: from days to weekly totals, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epiconvex._errors import EpiconvexError
from epiconvex._inference.future_reports import excess_of
from epiconvex._inference.prediction import noisy_counts
from epiconvex._studies.forecast.past import Past, one_case_of
from epiconvex._studies.forecast.pooled import Pooled, pooled
from epiconvex._studies.forecast.sample import Request, Sample
from epiconvex._studies.forecast.trends import YEAR
from epiconvex._types import Array

_NO_ZERO_AFTER = 20  # After a week with this many cases, a zero is a report that is missing.
_LONGEST_SILENCE = 8  # weeks
_FEW_WEEKS = 12
_DOUBTFUL_REVISION = 1.25
_TOGETHER = 0.2  # Below this correlation, following the others does not pay.


class Weeks:
    """The forecast of all regions, for the weeks after `last_day`."""

    def __init__(self, pasts: Mapping[Any, Past], request: Request) -> None:
        self.pasts, self.request = pasts, request
        self._places = {name: place for place, name in enumerate(pasts)}
        ends = pd.DatetimeIndex([past.last_day for past in pasts.values()])
        self.last_day = ends[ends.day_of_week == np.bincount(ends.day_of_week).argmax()].max()
        columns = (past.totals(self.last_day) for past in pasts.values())
        totals = pd.DataFrame(dict(enumerate(columns)))
        self._units = one_case_of(list(pasts.values()), totals)
        self._are_shares = bool(totals.max(axis=None) <= 1)
        counts = totals / self._units
        was_large = counts.where(counts > 0).ffill() >= _NO_ZERO_AFTER
        self._counts = counts.mask((counts == 0) & was_large)

    @cached_property
    def _pooled(self) -> Pooled:
        rng, horizon = np.random.default_rng(self.request.seed), -(-self.request.days // 7)
        shares = np.column_stack([past.shares(self._counts.index) for past in self.pasts.values()])
        return pooled(self._counts.to_numpy(), horizon, self.request.paths, rng, shares)

    @cached_property
    def move_together(self) -> bool:
        """Whether the regions' changes over two weeks are correlated, beyond counting noise."""
        counts = self._counts.iloc[-26:]
        changes = np.log1p(counts).diff(2)
        changes = changes.loc[:, (changes.count() >= _FEW_WEEKS - 2) & (changes.std() > 0)]
        if (width := changes.shape[1]) < 3:
            return False
        scores = ((changes - changes.mean()) / changes.std()).fillna(0)
        # The variance of a mean of n standard scores is (1 + (n - 1) ρ) / n.
        correlation = (width * scores.mean(axis=1).var() - 1) / (width - 1)
        real_share = (1 - (3 / (counts + 1)).mean() / changes.var()).clip(lower=0.2).mean()
        return bool(correlation / real_share > _TOGETHER)

    def toward(self, sample: Sample, name: Any) -> Sample:
        """A region's daily forecast, moved halfway to the pooled one in logarithms."""
        place, weeks = self._places[name], sample.cases.size // 7
        if self.pasts[name].last_day != self.last_day:
            return sample
        own = sample.cases[: 7 * weeks].reshape(weeks, 7).sum(axis=1) / self._units[place]
        others = np.quantile(self._pooled.expected[:, :weeks, place], self.request.quantile, axis=0)
        gaps = np.log1p(others) - np.log1p(own)
        # The gap is 0 in the middle of the last week that was reported.
        daily = np.interp(np.arange(sample.cases.size), np.arange(-4, 7 * weeks, 7), [0, *gaps])
        notice = "The regions move together, so each forecast also follows the others."
        return replace(sample.times(np.exp(daily / 2)), notices=[*sample.notices, notice])

    def sample(self, name: Any, rng: np.random.Generator) -> Sample:
        past, place = self.pasts[name], self._places[name]
        counts, unit = self._counts[place], self._units[place]
        if counts.iloc[-_LONGEST_SILENCE:].isna().all():
            raise EpiconvexError(
                f"None of the {_LONGEST_SILENCE} weeks to {self.last_day:%Y-%m-%d} is wholly "
                "reported. Forecast this series alone."
            )
        centre, expected, reported = (
            each[..., place]
            for each in (self._pooled.centre, self._pooled.expected, self._pooled.reported)
        )
        notices = self._notices(counts)
        if unit == 1 and past.is_whole:
            reported = reported.round()
        elif self._are_shares and (reported * unit > 1).any():
            if (reported * unit > 1).mean(axis=0).max() > 0.01:
                notices.append(
                    "No value so far is above 1, so they are taken for proportions, and the "
                    "forecast stops at 1. If they are rates, multiply them by 100."
                )
            centre, expected, reported = (
                x.clip(max=1 / unit) for x in (centre, expected, reported)
            )
        before = counts.dropna().iloc[-1] * self._pooled.shortfall[place]
        curve, curves = _smooth_days(before, centre), _smooth_days(before, expected)
        weekdays, shares = np.ones(curve.size), curves
        if not past.is_weekly:
            recent = past.table.loc[: self.last_day].iloc[-28:] / unit
            factors = (recent["expected"] + 1e-9) / (recent["restored"] + 1e-9)
            weekdays = np.resize(factors.groupby(factors.index.day_of_week).last(), 7)
            weekdays = np.resize(np.roll(weekdays, -self.last_day.day_of_week - 1), curve.size)
            excess = excess_of(recent["cleaned"].to_numpy(), recent["expected"].to_numpy())
            means = curves * weekdays + 1e-9
            shares = noisy_counts(means, means + excess * means**2, rng)
        parts = curve, _shared(centre, curve * weekdays), curves, _shared(reported, shares)
        sample = Sample("pooled", *(unit * each[..., : self.request.days] for each in parts))
        sample = replace(sample, notices=notices, doubts=self._doubts(counts, place))
        return sample.leaning(self.request.quantile)

    def _notices(self, counts: pd.Series) -> list[str]:
        weeks, notices = counts.count(), []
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

    def _doubts(self, counts: pd.Series, place: int) -> list[str]:
        if np.isnan(counts.iloc[-1]):
            return [
                f"The last week that the forecast uses ends on {counts.last_valid_index():%Y-%m-%d}"
                ". Later ones are missing, or are a zero after a large count."
            ]
        if self._pooled.shortfall[place] > _DOUBTFUL_REVISION:
            return [
                "The last week is far below what was expected of it. The forecast takes part of "
                "that fall for late reports, and is too high if the fall is real."
            ]
        return []


def _smooth_days(before: float, totals: Array) -> Array:
    """Days that add up to these weekly totals, and grow steadily from one midweek to the next."""
    logs = np.log1p(np.insert(totals, 0, before, axis=-1))
    slopes = np.diff(logs)
    later = np.concatenate([slopes[..., 1:], slopes[..., -1:]], axis=-1)
    offsets = np.arange(-3, 4) / 7
    shape = np.exp(offsets * np.where(offsets < 0, slopes[..., None], later[..., None]))
    return _shared(totals, shape)


def _shared(totals: Array, weights: Array) -> Array:
    """Each week's total, shared among its seven days in proportion to their weights."""
    weights = weights.reshape(*totals.shape, 7) + 1e-9
    days = totals[..., None] * weights / weights.sum(axis=-1, keepdims=True)
    return days.reshape(*totals.shape[:-1], -1)
