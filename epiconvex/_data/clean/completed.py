"""Counts whose last days are estimates, as `fit` takes them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epiconvex._data.clean.curve import Curve
from epiconvex._types import Array

_LEAST_SHARE = 0.05  # A day with no report yet keeps this share of a full day's weight.
_RANKED_DATES = 3  # Draws are ranked by the total of so many last dates, which decide the last R.


class Completed:
    """What `fit` needs of a nowcast."""

    table: pd.DataFrame
    draws: pd.DataFrame
    doubts: list[str]

    @property
    def cases(self) -> pd.Series:
        raise NotImplementedError


def weighted(curve: Curve, completed: Completed) -> Curve:
    """A day that is mostly estimated is as noisy as the few reports behind it."""
    one_case = curve.one_case[0]
    share = (completed.table["reported"] + one_case) / (completed.table["cases"] + one_case)
    return replace(curve, completeness=_by_report(curve, share, 1).clip(_LEAST_SHARE, 1))


def as_reported(curve: Curve, fitted: Array, completed: Completed) -> dict[str, Array]:
    """The columns of a fit that tell what was reported from what the nowcast made of it."""
    reported = completed.table["reported"].reindex(curve.dates).to_numpy()
    return {"observed": np.where(np.isnan(fitted), np.nan, reported), "nowcast": fitted}


def reported_share(curve: Curve, table: pd.DataFrame) -> Array:
    """By day of a fit's table, the share of the fitted count that was reported."""
    if "nowcast" not in table:
        return np.ones(len(curve))
    return _by_report(curve, table["observed"] / table["nowcast"].where(table["nowcast"] > 0), 1)


def plausible_curves(curve: Curve, completed: Completed, count: int) -> list[Curve]:
    """The curve under `count` draws of the nowcast, at evenly spaced quantiles of their ranks."""
    draws = completed.draws
    ranked = np.argsort(draws.iloc[-_RANKED_DATES:].sum().to_numpy(), kind="stable")
    curves = []
    for k in ranked[((np.arange(count) + 0.5) / count * ranked.size).astype(int)]:
        change = _by_report(curve, draws.iloc[:, k] - completed.table["cases"], 0)
        counts = curve.counts + change / np.bincount(curve.report)[curve.report]
        curves.append(replace(curve, counts=counts.clip(0)))
    return curves


def _by_report(curve: Curve, values: pd.Series, otherwise: float) -> Array:
    """On each day, the value of the date that its report carries."""
    daily = pd.Series(values.reindex(curve.dates).to_numpy())
    return daily.groupby(curve.report).transform("first").fillna(otherwise).to_numpy()
