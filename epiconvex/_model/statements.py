"""What a model says about its data and its unknowns: observations and priors."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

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
    Mixture,
    Scale,
    ScaleLike,
    Student,
    Tails,
    as_scale,
)
from epiconvex._model.observed import (
    Data,
    Labelled,
    Observed,
    aligned,
    arranged_as,
    as_days,
    numbers,
    with_dates,
)
from epiconvex._types import Array

if TYPE_CHECKING:
    from epiconvex._model.laws.likelihood import Likelihood

MULTINOMIAL = {"multinomial": "binomial", "overdispersed_multinomial": "beta_binomial"}
"""Each multinomial law, with the law of one column's count among the columns up to it."""
CHECK = "Check the"
"""It starts a notice about input that has probably been misread."""
_PRIOR_LAWS = {"normal": None, "laplace": Laplace(), "student_t": Student()}


@dataclass(frozen=True, eq=False)
class Statement:
    """A law for the rows of a term, before it meets the data of a fit and becomes a `Law`."""

    law: Mixture | Huber | Likelihood | None
    """None is the normal law."""
    scale: Scale | Formula
    process: Process | None
    is_data: bool
    values: Data | None = None
    """Those of an observation. None stands for the reports that the fit was given."""
    trials: Data | None = None
    in_logs: bool = False
    factors: Array | None = None
    """A known factor on the scale of each of `values`, in their order."""
    only: Literal["counts", "levels"] | None = None
    """The kind of the fit's reports that it applies to, if it does not apply to all."""
    simulated: Array | None = None
    """In a study, what replaces the values that are left once they have been aligned."""
    scale_axes: tuple[pd.Index, ...] = ()
    """The labels of a prior's scale, if it came with any."""

    @property
    def of_reports(self) -> bool:
        return self.is_data and self.values is None

    def bound(self, name: str, function: Function, frame: Frame) -> tuple[Function, Law, list[str]]:
        """On the data of a fit: the function that gives the rows, their law, and any notices."""
        if not self.is_data:
            return function, self._law(name, None), []
        if self.values is None:
            return *self._on_reports(name, function, frame), []
        return self._on_values(name, self.values, function, frame)

    def order_notices(self, name: str, sources: Collection[str], frame: Frame) -> Iterator[str]:
        """Where labels suggest another match with the rows than the one that is made.

        The rows are an expression of the unknowns `sources`, and have no labels themselves. So
        nothing tells which match was meant.
        """
        unknowns = {n: unknown for n, unknown in frame.model.unknowns.items() if n in sources}
        is_daily = len(unknowns) < len(sources) or any(u.is_daily for u in unknowns.values())
        for axis in self.values.axes if isinstance(self.values, Labelled) else self.scale_axes:
            if not isinstance(axis, pd.DatetimeIndex):
                yield from (
                    f"{CHECK} order in {name!r}. Its labels are those of {source!r} in another "
                    "order, and it is matched by position. Put both in the same order."
                    for source, unknown in unknowns.items()
                    for labels in unknown.axes
                    if isinstance(labels, pd.Index) and _is_rearranged(axis, labels)
                )
            elif not self.is_data and not axis.is_monotonic_increasing:
                yield f"{CHECK} order in {name!r}. Its scale is matched by position, so sort it."
            elif self.is_data and not is_daily and _is_rearranged(axis, frame.dates):
                yield (
                    f"{CHECK} order in {name!r}. Its mean is read as one for each day of x.dates, "
                    "and its values are in another order. Sort them by date, with all that goes "
                    "with them; or give them as an array, to match them by position."
                )

    def _on_reports(self, name: str, mean: Function, frame: Frame) -> tuple[Function, Law]:
        if frame.own_reports is None:
            raise EpiconvexError(
                f"The term {name!r}, as with_noise declares it, is the law of the reports that a "
                "fit is given, and ec.estimate has none. Use with_observation, or ec.fit."
            )
        observed, is_level = frame.own_reports(), frame.data.get("is_level", False)
        if self.process and observed.days is None:
            raise EpiconvexError(
                "The cells of a nowcast are no series of days. Leave out correlated."
            )
        kept = np.broadcast_to(is_level == (self.only == "levels"), observed.values.shape)
        if self.only is None or kept.all():
            return mean, self._law(name, replace(observed, in_logs=is_level))
        if not kept.any():
            raise EpiconvexError(
                "with_noise gives the law of counts, and every stream is a level. Leave it out."
            )
        observed = replace(observed.only(kept), in_logs=self.only == "levels")
        return (lambda x: mean(x)[kept]), self._law(name, observed)

    def _on_values(
        self, name: str, values: Data, mean: Function, frame: Frame
    ) -> tuple[Function, Law, list[str]]:
        by_column = isinstance(self.scale, Scale) and self.scale.by_column
        observed, places, order, left_out = aligned(name, values, self.trials, frame, by_column)
        size = observed.values.size
        if observed.trials is not None and not (observed.values <= observed.trials).all():
            raise EpiconvexError(
                f"Some value of {name!r} has no trials, or fewer trials than successes. Give the "
                "number of successes as the values, and the number tested as trials."
            )
        if self.simulated is not None:
            if self.simulated.size != size:
                raise EpiconvexError(
                    f"The observation {name!r} has {size} values here, and {self.simulated.size} "
                    "were simulated. Declare the same data, on the same days."
                )
            observed = replace(observed, values=self.simulated)
        if self.in_logs:
            observed = replace(observed, values=np.log(observed.values), in_logs=True)

        def rows(x: Context) -> cp.Expression:
            means = cp.Expression.cast_to_const(mean(x))
            if means.shape not in places and means.size != 1:
                raise EpiconvexError(
                    f"The mean of {name!r} has the shape {means.shape}, and its values need "
                    f"{' or '.join(map(str, places))}. Give the values as a Series with "
                    "dates, and they are aligned with x.dates."
                )
            if not size:  # One group of a map may have none of the values.
                return cp.Constant(np.zeros(0))
            of_values = cp.vec(means, order="C")[places.get(means.shape, np.zeros(size, int))]
            return cp.log(of_values) if self.in_logs else of_values

        notice = f"{left_out} values of {name!r} lie outside the days fitted, and are unused."
        notices = [notice] if left_out else []
        if _look_like_shares(observed):
            notices.append(
                f"{CHECK} values of {name!r}. They look like shares, and are read as numbers of "
                "successes. Multiply shares by their trials."
            )
        statement = self
        if self.factors is not None:  # The values have been sorted and thinned, and these follow.
            factors, scale = self.factors.ravel()[order], self.scale
            scale = replace(scale, times=factors) if isinstance(scale, Scale) else as_scale(factors)
            statement = replace(self, scale=scale)
        return rows, statement._law(name, observed), notices

    def _law(self, name: str, observed: Observed | None) -> Law:
        law, scale, process = self.law, self.scale, self.process
        if law is None or isinstance(law, Mixture | Huber):
            tails: Tails | None = law if isinstance(law, Mixture) else None
            if isinstance(scale, Scale) and scale.memory:
                tails = Local(scale.memory, 2 * scale.variation, scale.unsettled)
            outlier = law.limit if isinstance(law, Huber) else np.inf
            return Normal(name, observed, process, tails, scale=scale, outlier=outlier)
        from epiconvex._model.laws.non_normal import NonNormal

        assert observed is not None
        return NonNormal(name, observed, process, likelihood=law)


def prior(
    law: str | Mixture | Huber, scale: ScaleLike | None, correlated: bool | Process
) -> Statement:
    """From the arguments of `Model.with_prior`."""
    if not isinstance(law, Mixture | Huber):
        check_choice("The law of a prior", law, _PRIOR_LAWS)
    tails = _PRIOR_LAWS[law] if isinstance(law, str) else law
    if isinstance(scale, Scale) and scale.memory and isinstance(tails, Mixture):
        raise EpiconvexError("A scale with a memory has heavy tails of its own. Use law='normal'.")
    given = scale.times if isinstance(scale, Scale) else scale
    axes = tuple(map(as_days, given.axes)) if isinstance(given, Labelled) else ()
    return Statement(tails, as_scale(scale), _process(correlated), is_data=False, scale_axes=axes)


def observation(
    name: str,
    values: Data | None,
    law: object,
    trials: Data | None,
    scale: ScaleLike | None,
    correlated: bool,
) -> Statement:
    """From the arguments of `Model.with_observation`."""
    law_name = law if isinstance(law, str) else None
    is_binomial, in_logs = law_name in MULTINOMIAL.values(), law_name == "lognormal"
    family = law if isinstance(law, Huber) else _likelihood(name, law)
    if scale is not None and not isinstance(family, Huber | None):
        raise EpiconvexError(f"scale is for a normal or log-normal law. Leave it out of {name!r}.")
    if is_binomial != (trials is not None):
        raise EpiconvexError(
            f"In {name!r}, give trials under the law 'binomial' or 'beta_binomial', and no other."
        )
    if values is None and (in_logs or is_binomial):
        raise EpiconvexError(f"The observation {name!r} needs its values.")
    if values is not None:
        given = numbers(name, values)
        least, are_counts = np.nanmin(given), law_name in ("poisson", "negative_binomial")
        if (in_logs and least <= 0) or ((are_counts or is_binomial) and least < 0):
            raise EpiconvexError(
                f"The observation {name!r} has the value {least:g}, which the law {law!r} does not "
                "allow. Correct it, or write NaN for a value that is unknown."
            )
        values = with_dates(values) if isinstance(values, Labelled) else given
    return Statement(
        family,
        as_scale(scale),
        _process(correlated),
        is_data=True,
        values=values,
        trials=with_dates(trials),
        in_logs=in_logs,
        factors=None if values is None else _factors(values, scale),
    )


def _factors(values: Data, scale: ScaleLike | None) -> Array | None:
    """The numbers of a known scale, or of a `Scale`'s `times`, if there is one for each value."""
    given = scale.times if isinstance(scale, Scale) else scale
    if given is None or callable(given) or isinstance(given, Formula):
        return None
    # Rows that are only numbered go by position, unless those of the values are numbered too.
    if isinstance(given, Labelled) and (
        not isinstance(given.index, pd.RangeIndex)
        or (isinstance(values, Labelled) and _is_rearranged(values.index, given.index))
    ):
        given = arranged_as(values, with_dates(given))
    return np.array(given, float) if np.shape(given) == np.shape(values) else None


def _look_like_shares(observed: Observed) -> bool:
    """Under single trials, shares are rightly taken as they are, for a fractional regression."""
    if observed.trials is None or (observed.trials <= 1).all():
        return False
    return bool(observed.values.max() <= 1 and (observed.values % 1).any())


def _is_rearranged(axis: pd.Index, labels: pd.Index) -> bool:
    """Whether it is as long as these labels and is drawn from them, but is not the same."""
    return len(axis) == len(labels) and not axis.equals(labels) and {*axis} <= {*labels}


def as_binomials(name: str, values: Data | None, weights: Function) -> tuple[Data, Array, Function]:
    """Write a multinomial law as the binomial laws of each column among the columns up to it.

    Returns their successes, their trials, and the function that gives their probabilities.
    """
    counts = numbers(name, values)
    if counts.ndim != 2 or counts.shape[1] < 2 or (counts < 0).any():
        raise EpiconvexError(
            f"Under a multinomial law, {name!r} needs a table of counts of 0 or more, with a "
            "column for each of two kinds or more."
        )
    running_sums = np.tri(counts.shape[1]).T[:, 1:]
    trials = counts.cumsum(axis=1)[:, 1:]
    successes = np.where(trials > 0, counts[:, 1:], np.nan)
    if isinstance(values, pd.DataFrame):
        successes = pd.DataFrame(successes, values.index, values.columns[1:])

    def probabilities(x: Context) -> cp.Expression:
        means = weights(x)
        return means[:, 1:] / (means @ running_sums)

    return successes, np.nan_to_num(trials), probabilities


def _likelihood(name: str, law: object) -> Likelihood | None:
    """None for a normal or a log-normal law."""
    if isinstance(law, str) and law in ("normal", "lognormal"):
        return None
    # The likelihoods need scipy.stats, which is slow to import.
    from epiconvex._model.laws.likelihood import BINOMIAL_LAWS, COUNT_LAWS, LAWS, as_likelihood

    choices = ["normal", "lognormal", *BINOMIAL_LAWS, *MULTINOMIAL, *COUNT_LAWS, *LAWS]
    if isinstance(law, str) and law not in choices:
        raise EpiconvexError(f"The law of {name!r} is {law!r}. {nearest(law, choices)}")
    return (
        BINOMIAL_LAWS[law] if isinstance(law, str) and law in BINOMIAL_LAWS else as_likelihood(law)
    )


def _process(correlated: bool | Process) -> Process | None:
    if isinstance(correlated, Process):
        return correlated
    check_choice("correlated", correlated, (False, True))
    return Autoregression() if correlated else None
