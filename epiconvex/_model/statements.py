"""What a model says about its data and its unknowns: observations and priors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
import pandas as pd

from epiconvex._engine.program import Function
from epiconvex._errors import EpiconvexError, check_choice, nearest
from epiconvex._model.context import Context, Frame
from epiconvex._model.laws.processes import Autoregression, Process
from epiconvex._model.laws.rows import Law, Normal
from epiconvex._model.laws.scales import (
    Formula,
    Huber,
    Laplace,
    Local,
    Scale,
    Student,
    Tails,
    known,
)
from epiconvex._model.observed import Observed, aligned, numbers, with_dates
from epiconvex._types import Array

if TYPE_CHECKING:
    from epiconvex._model.laws.likelihood import Likelihood

_BINOMIAL = ("binomial", "beta_binomial")
MULTINOMIAL = {"multinomial": "binomial", "overdispersed_multinomial": "beta_binomial"}
"""Each with the law of one column among those up to it."""
_PRIOR_LAWS = {"normal": None, "laplace": Laplace(), "student_t": Student()}


@dataclass(frozen=True, eq=False)
class Statement:
    """A law for the rows of a term, before it meets the data of a fit."""

    law: Any
    """None for the normal law; `Tails` or `Huber` for a mixture of it; or a `Likelihood`."""
    scale: Scale | Formula
    process: Process | None
    is_data: bool
    values: Any = None
    """Those of an observation. None stands for the reports that the fit was given."""
    trials: Any = None
    in_logs: bool = False
    only: str | None = None
    """Of those reports, just the `"counts"` or the `"levels"`."""
    simulated: Array | None = None
    """In a study, what replaces the values that are left once they have been aligned."""

    @property
    def of_reports(self) -> bool:
        return self.is_data and self.values is None

    @property
    def is_normal(self) -> bool:
        """Whether the law is normal, or a mixture of normal ones."""
        return self.law is None or isinstance(self.law, Tails | Huber)

    def bound(self, name: str, function: Function, frame: Frame) -> tuple[Function, Law, list[str]]:
        """The function that gives the rows, their law, and notices."""
        if not self.is_data:
            return function, self._law(name, None), []
        if self.of_reports:
            observed, levels = frame.reports(name), frame.data.get("is_level", False)
            if self.process and (observed.previous < 0).all() and "step" in frame.data:
                raise EpiconvexError(
                    "The cells of a nowcast are no series of days. Leave out correlated."
                )
            kept = np.broadcast_to(levels == (self.only == "levels"), observed.values.shape)
            if self.only is None or kept.all():
                return function, self._law(name, replace(observed, in_logs=levels)), []
            if not kept.any():
                raise EpiconvexError(
                    "with_noise gives the law of counts, and every stream is a level. Leave it out."
                )
            observed = replace(observed.only(kept), in_logs=self.only == "levels")
            return (lambda x: function(x)[kept]), self._law(name, observed), []
        by_column = isinstance(self.scale, Scale) and self.scale.by_column
        values = np.log(self.values) if self.in_logs else self.values
        data = aligned(name, values, self.trials, frame, by_column)
        trials = data.observed.trials
        if trials is not None and not (data.observed.values <= trials).all():
            raise EpiconvexError(
                f"Some value of {name!r} has no trials, or fewer trials than successes. Give the "
                "number of successes as the values, and the number tested as trials."
            )

        def rows(x: Context) -> cp.Expression:
            mean = cp.Expression.cast_to_const(function(x))
            places = data.places.get(mean.shape)
            if places is None and mean.size != 1:
                raise EpiconvexError(
                    f"The mean of {name!r} has the shape {mean.shape}, and its values need "
                    f"{' or '.join(map(str, data.places))}. Give the values as a Series with "
                    "dates, and they are aligned with x.dates."
                )
            places = np.zeros(data.observed.values.size, int) if places is None else places
            chosen = cp.vec(mean, order="C")[places] if places.size else cp.Constant(places * 1.0)
            return cp.log(chosen) if self.in_logs and places.size else chosen

        notice = f"{data.left_out} values of {name!r} lie outside the days fitted, and are unused."
        observed = replace(data.observed, in_logs=self.in_logs)
        if (new := self.simulated) is not None:
            if new.size != observed.values.size:
                raise EpiconvexError(
                    f"The observation {name!r} has {observed.values.size} values here, and "
                    f"{new.size} were simulated. Declare the same data, on the same days."
                )
            observed = replace(observed, values=np.log(new) if self.in_logs else new)
        return rows, self._law(name, observed), [notice] * bool(data.left_out)

    def _law(self, name: str, observed: Observed | None) -> Law:
        common: dict[str, Any] = {"name": name, "observed": observed, "process": self.process}
        if not self.is_normal:
            from epiconvex._model.laws.non_normal import NonNormal

            return NonNormal(likelihood=self.law, **common)
        tails = self.law if isinstance(self.law, Tails) else None
        if isinstance(self.scale, Scale) and self.scale.memory:
            tails = Local(self.scale.memory, 2 * self.scale.variation, self.scale.unsettled)
        outlier = self.law.limit if isinstance(self.law, Huber) else np.inf
        return Normal(scale=self.scale, tails=tails, outlier=outlier, **common)


def prior(law: Any, scale: Any, correlated: bool | Process) -> Statement:
    if not isinstance(law, Tails | Huber):
        check_choice("The law of a prior", law, _PRIOR_LAWS)
        law = _PRIOR_LAWS[law]
    if isinstance(scale, Scale) and scale.memory and isinstance(law, Tails):
        raise EpiconvexError("A scale with a memory has heavy tails of its own. Use law='normal'.")
    return Statement(law, _scale(scale), _process(correlated), is_data=False)


def observation(
    name: str, values: Any, law: Any, trials: Any, scale: Any, correlated: bool | Process
) -> Statement:
    named = law if isinstance(law, str) else None
    if named in ("normal", "lognormal") or isinstance(law, Huber):
        law = None if named else law
    else:
        law = _likelihood(name, law)
        if scale is not None:
            raise EpiconvexError(
                f"scale is for a normal or log-normal law. Leave it out of {name!r}."
            )
    if (named in _BINOMIAL) != (trials is not None):
        raise EpiconvexError(
            f"In {name!r}, give trials under the law 'binomial' or 'beta_binomial', and no other."
        )
    if values is None and (named == "lognormal" or trials is not None):
        raise EpiconvexError(f"The observation {name!r} needs its values.")
    if values is not None:
        given = numbers(name, values)
        if (named == "lognormal" and (given <= 0).any()) or (
            named in (*_BINOMIAL, "poisson", "negative_binomial") and (given < 0).any()
        ):
            raise EpiconvexError(
                f"The observation {name!r} has the value {np.nanmin(given):g}, which the law "
                f"{named!r} does not allow. Correct it, or write NaN for a value that is unknown."
            )
        values = with_dates(values) if hasattr(values, "axes") else given
    return Statement(
        law, _scale(scale), _process(correlated), True, values, with_dates(trials),
        in_logs=named == "lognormal",
    )  # fmt: skip


def as_binomials(name: str, values: Any, weights: Function) -> tuple[Any, Any, Function]:
    """A multinomial law is that of each column's count among the columns up to it.

    Returns those counts, their trials, and the function that gives their probabilities.
    """
    counts = numbers(name, values)
    if counts.ndim != 2 or counts.shape[1] < 2 or (counts < 0).any():
        raise EpiconvexError(
            f"Under a multinomial law, {name!r} needs a table of counts of 0 or more, with a "
            "column for each of two kinds or more."
        )
    width = counts.shape[1]
    trials = counts.cumsum(axis=1)[:, 1:]
    successes = np.where(trials > 0, counts[:, 1:], np.nan)
    if isinstance(values, pd.DataFrame):
        successes = pd.DataFrame(successes, values.index, values.columns[1:])

    def probabilities(x: Context) -> cp.Expression:
        means = weights(x)
        return means[:, 1:] / (means @ np.tri(width).T[:, 1:])

    return successes, np.nan_to_num(trials), probabilities


def _likelihood(name: str, law: Any) -> Likelihood:
    # The likelihoods need scipy.stats, which is slow to import.
    from epiconvex._model.laws.likelihood import BINOMIAL_LAWS, COUNT_LAWS, LAWS, as_likelihood

    choices = ["normal", "lognormal", *BINOMIAL_LAWS, *MULTINOMIAL, *COUNT_LAWS, *LAWS]
    if isinstance(law, str) and law not in choices:
        raise EpiconvexError(f"The law of {name!r} is {law!r}. {nearest(law, choices)}")
    return BINOMIAL_LAWS[law] if isinstance(law, str) and law in _BINOMIAL else as_likelihood(law)


def _scale(scale: Any) -> Scale | Formula:
    if scale is None:
        return Scale()
    return scale if isinstance(scale, Scale | Formula) else known(scale)


def _process(correlated: bool | Process) -> Process | None:
    if isinstance(correlated, Process):
        return correlated
    check_choice("correlated", correlated, (False, True))
    return Autoregression() if correlated else None
