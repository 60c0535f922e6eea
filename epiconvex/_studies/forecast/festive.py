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

_MARGIN = 14  # days after the forecast, into which a holiday at its end may move reports


def with_holidays(sample: Sample, past: Past, rng: np.random.Generator) -> Sample:
    """As in a fit, a holiday moves reports among its span of days and keeps their total.

    Each path moves them as one of the past holidays did, or at random if there was none.
    """
    if past.is_weekly or not (past.holidays or past.festive_days):
        return sample
    (paths, days), fitted = sample.case_paths.shape, len(past.table)
    dates = past.table.index.to_numpy().astype("datetime64[D]")[0] + np.arange(
        fitted + days + _MARGIN
    )
    calendar = festive_calendar(dates, past.holidays, past.festive_days)
    affected = np.array([calendar.get(day, -1) for day in dates])
    spans = replace(complete_curve(dates, np.ones(dates.size)), affected=affected).spans[:, :2]
    ahead = [(first, last + 1) for first, last in spans if last >= fitted and first < fitted + days]
    if not ahead:
        return sample
    reported, expected = past.table["reported"].fillna(0).clip(lower=0), past.table["expected"]
    ratios = ((reported + 1e-9) / (expected + 1e-9)).clip(0.01, 10).to_numpy()
    seen = [ratios[first : last + 1] for first, last in spans if last < fitted]
    # The centre is the last row, and the margin repeats the last week.
    values = np.vstack([sample.case_paths, sample.cases])
    values = np.hstack([values, values[:, -7:].take(np.arange(_MARGIN), axis=1, mode="wrap")])
    for first, stop in ahead:
        begun, span = max(fitted - first, 0), slice(max(first - fitted, 0), stop - fitted)
        backlog = max((expected - reported).iloc[first:fitted].sum(), 0)
        shares = _patterns(seen, stop - first, paths, rng)[:, begun:] * (values[:, span] + 1e-9)
        totals = values[:, span].sum(axis=1, keepdims=True) + backlog
        values[:, span] = totals * shares / shares.sum(axis=1, keepdims=True)
    moved = np.isin(np.arange(dates.size), np.concatenate([np.arange(*span) for span in ahead]))
    how = f"as in the {len(seen)} that were fitted" if seen else "at random, as none was fitted"
    notice = f"Holidays move the reports of {date_runs(dates, moved)}, {how}."
    return replace(
        sample,
        cases=values[-1, :days],
        case_paths=values[:-1, :days],
        notices=[*sample.notices, notice],
    )


def _patterns(seen: list[Array], length: int, paths: int, rng: np.random.Generator) -> Array:
    """Factors on the days of a span: a row for each path, and then their mean.

    A holiday may differ from all that were seen, so a random pattern counts as one more of them.
    """
    random = rng.exponential(size=(paths, length))
    if not seen:
        return np.vstack([random, np.ones(length)])
    table = np.array([each.take(np.arange(length), mode="clip") for each in seen])
    choice = rng.integers(len(seen) + 1, size=paths)
    chosen = np.where((choice < len(seen))[:, None], table[choice % len(seen)], random)
    return np.vstack([chosen, table.mean(axis=0)])
