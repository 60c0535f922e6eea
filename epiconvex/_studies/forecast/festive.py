"""Holidays among the days that are forecast."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiconvex._data.clean.curve import complete_curve
from epiconvex._data.clean.festive import festive_calendar
from epiconvex._data.clean.record import date_runs
from epiconvex._studies.forecast.past import Past
from epiconvex._studies.forecast.sample import Sample
from epiconvex._types import Array

_MARGIN = 14  # A holiday at the end of the forecast may move reports this many days beyond it.
_RATIOS = (0.01, 10)  # Reports over their mean are bounded, so that no one day rules a pattern.
_TINY = 1e-9  # This gives days without any cases equal shares, in place of 0 / 0.


def with_holidays(sample: Sample, past: Past, rng: np.random.Generator) -> Sample:
    """As in a fit, a holiday moves reports among its span of days and keeps their total.

    Each path moves them as one of the past holidays did, or at random if there was none.
    """
    if past.is_weekly or not (past.holidays or past.festive_days):
        return sample
    (paths, days), fitted = sample.case_paths.shape, len(past.table)
    dates = np.datetime64(past.table.index[0], "D") + np.arange(fitted + days + _MARGIN)
    calendar = festive_calendar(dates, past.holidays, past.festive_days)
    affected = np.array([calendar.get(day, -1) for day in dates])
    spans = replace(complete_curve(dates, np.ones(dates.size)), affected=affected).spans[:, :2]
    ahead = [(first, last + 1) for first, last in spans if last >= fitted and first < fitted + days]
    if not ahead:
        return sample
    reported, expected = past.table["reported"].fillna(0).clip(lower=0), past.table["expected"]
    ratios = ((reported + _TINY) / (expected + _TINY)).clip(*_RATIOS).to_numpy()
    seen = [ratios[first : last + 1] for first, last in spans if last < fitted]
    # The central forecast is the last row, and the margin repeats the last week.
    values = np.vstack([sample.case_paths, sample.cases])
    values = np.hstack([values, values[:, -7:].take(np.arange(_MARGIN), axis=1, mode="wrap")])
    is_moved = np.zeros(dates.size, dtype=bool)
    for first, stop in ahead:
        # A span may have begun among the days fitted. What those held back is still to come.
        begun, span = max(fitted - first, 0), slice(max(first - fitted, 0), stop - fitted)
        backlog = max((expected - reported).iloc[first:fitted].sum(), 0)
        shares = _patterns(seen, stop - first, paths, rng)[:, begun:] * (values[:, span] + _TINY)
        totals = values[:, span].sum(axis=1, keepdims=True) + backlog
        values[:, span], is_moved[first:stop] = totals * shares / shares.sum(axis=1)[:, None], True
    how = f"as in the {len(seen)} that were fitted" if seen else "at random, as none was fitted"
    sample = replace(sample, cases=values[-1, :days], case_paths=values[:-1, :days])
    return sample.noting(f"Holidays move the reports of {date_runs(dates, is_moved)}, {how}.")


def _patterns(seen: list[Array], length: int, paths: int, rng: np.random.Generator) -> Array:
    """Factors on the days of a span: a row for each path, and then their mean.

    A holiday may differ from all that were seen, so a random pattern counts as one more of them.
    """
    random = rng.exponential(size=(paths, length))
    if not seen:
        return np.vstack([random, np.ones(length)])
    table = np.array([ratios.take(np.arange(length), mode="clip") for ratios in seen])
    choice = rng.integers(len(seen) + 1, size=paths)
    chosen = np.where((choice < len(seen))[:, None], table[choice % len(seen)], random)
    return np.vstack([chosen, table.mean(axis=0)])
