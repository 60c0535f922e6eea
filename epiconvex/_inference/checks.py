"""Check: whether the Gaussian approximation holds, and whether the data follow their laws."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from epiconvex._engine.expressions.many import Points
from epiconvex._engine.steps.minimise import one_thread
from epiconvex._engine.steps.problems import simple_bounds
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError
from epiconvex._inference.held_out import correlations, held_out, normal_scores
from epiconvex._inference.learning import scoring_at
from epiconvex._inference.observations import Observation
from epiconvex._inference.posterior import Gaussian
from epiconvex._inference.temperature import is_rough
from epiconvex._types import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVEL = 0.01  # By convention, this is the chance of a false alarm in each test.
_MOVED = 0.2  # A limit that is off by this share of its distance from the estimate is reported.
# Beyond this ratio of a scale's limits, ours differ from those of NUTS by a tenth of their width.
_VAGUE_SCALE = 10.0
_ENTRIES = 24  # The approximation is tried at this many entries of each quantity.


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What `Estimate.check` returns.

    Attributes:
        table: By term or quantity, and test: what was `found`, what was `expected`, and whether it
            `passed`.
        problems: What failed, in words and with its remedy.
        untested: What could not be tested, and why.
        pointwise: For each observed value, its held-out `log_score` and its `rank`.
    """

    table: pd.DataFrame
    problems: list[str]
    untested: list[str]
    pointwise: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether everything was tested, and nothing failed."""
        return not self.problems and not self.untested

    def plot(self) -> Figure:
        """For each observation: its held-out errors, their quantiles and their autocorrelation."""
        from epiconvex._inference.plots import plot_check

        if self.pointwise.empty:
            raise EpiconvexError(" ".join(["There are no errors to plot.", *self.untested]))
        return plot_check(self.pointwise, self.problems)

    def __repr__(self) -> str:
        lines = [*self.problems, *(f"Not tested: {reason}" for reason in self.untested)]
        lines = lines or ["The data follow their laws, and the Gaussian approximation holds."]
        table = [] if self.table.empty else [self.table.round(3).to_string()]
        return "\n".join([*(textwrap.fill(line, 100) for line in lines), *table])


class _Test(NamedTuple):
    """A row of `Check.table`, and what to say if the test has failed."""

    of: str
    test: str
    found: float
    expected: float
    passed: bool
    problem: str


def check(run: Run, names: Sequence[str], seed: int, known: Sequence[str]) -> Check:
    """`names` are the quantities whose limits matter. `known` are problems found before."""
    tests, untested, pointwise = list[_Test](), [], pd.DataFrame()
    try:
        pointwise = held_out(run, seed)
        for name, rows in pointwise.groupby("term", sort=False):
            tests += _error_tests(name, rows)
    except EpiconvexError as error:
        untested.append(f"the law of the residuals. {error}")
    if is_rough(run.energy):
        untested.append("the limits, which come from refits and not from a Gaussian approximation.")
    else:
        with one_thread():
            posterior = Gaussian.of(run)
            tests += filter(None, (_approximation_test(run, posterior, name) for name in names))
            tests += _scale_tests(run, posterior, names)
    table = pd.DataFrame(tests, columns=_Test._fields).set_index(["of", "test"])
    problems = [*known, *(test.problem for test in tests if not test.passed)]
    return Check(table.drop(columns="problem"), problems, untested, pointwise)


def _error_tests(name: str, rows: pd.DataFrame) -> Iterator[_Test]:
    """Whether the held-out errors of one observation are independent and follow their law."""
    errors, size = abs(normal_scores(rows)), len(rows)
    inside = (errors < special.ndtri(0.975)).sum()
    p_values = (
        stats.binomtest(inside, size, 0.95).pvalue,
        stats.kstest(rows["rank"], "uniform").pvalue,
    )
    problem = (
        f"The values of {name!r} do not follow their law: {inside / size:.0%} lie inside its 95% "
        f"limits, and {(errors < special.ndtri(0.75)).mean():.0%} inside its 50% limits. Try "
        "another law, or let its scale be learnt."
    )
    # The two tests share the level, by Bonferroni's correction.
    passed = all(p > _LEVEL / 2 for p in p_values)
    yield _Test(name, "calibration", inside / size, 0.95, passed, problem)

    far, chance = (errors > 3).sum(), 2 * special.ndtr(-3)
    problem = (
        f"{far} of the {size} values of {name!r} are beyond three standard deviations, where "
        f"{size * chance:.1f} are expected. Look at them, or use a law with heavier tails."
    )
    passed = bool(stats.binom.sf(far - 1, size, chance) > _LEVEL)
    yield _Test(name, "tails", far / size, chance, passed, problem)

    (correlation, *_), (pairs, *_) = correlations(rows)
    if pairs:
        problem = (
            f"The errors of {name!r} have a correlation of {correlation:.2f} from day to day that "
            "the model lacks, so the limits have the wrong width. Give it correlated=True, or let "
            "the curve follow the data more freely."
        )
        passed = bool(abs(correlation) * np.sqrt(pairs) < special.ndtri(1 - _LEVEL / 2))
        yield _Test(name, "autocorrelation", correlation, 0.0, passed, problem)


def _scale_tests(run: Run, posterior: Gaussian, names: Sequence[str]) -> Iterator[_Test]:
    """A scale's logarithm is taken as normal, which is wrong where the data hardly tell it."""
    graph, parameters = run.energy.graph, scoring_at(run, posterior).table()
    for term in run.energy.laws:
        rows = parameters[parameters.index.str.startswith(f"{term.name}.scale")]
        if term.law.observed or rows.empty or not graph.sources(term.uses) & graph.sources(names):
            continue
        ratio = float((rows["upper95"] / rows["lower95"]).max())
        problem = (
            f"The data hardly tell the scale of {term.name!r}: its limits are a factor of "
            f"{ratio:.0f} apart. Take the limits that depend on it as rough, or give it a narrower "
            "prior with ec.Scale."
        )
        yield _Test(term.name, "scale", ratio, 1.0, ratio < _VAGUE_SCALE, problem)


def _approximation_test(run: Run, posterior: Gaussian, name: str) -> _Test | None:
    """Whether the likelihood is a parabola as far as the limits of this quantity reach.

    All unknowns are moved so that one entry is two standard deviations too low, and then too high.
    Under the approximation the deviance rises by 4. Its true rise tells how far off that entry is.
    """
    energy, point, block = run.energy, run.point, run.energy.whole(run.method)
    if (jacobian := block.jacobian(name, point)) is None:
        return None
    entries = np.unique(np.linspace(0, jacobian.shape[0] - 1, _ENTRIES).round().astype(int))
    covariances = posterior.factor.solve(jacobian[entries].T.toarray()) * posterior.temperature
    sd = np.sqrt(np.diag(jacobian[entries] @ covariances).clip(1e-300))
    steps = np.hstack([-2 * covariances / sd, 2 * covariances / sd])
    state = {
        unknown: point[unknown][:, None] + steps[columns]
        for unknown, columns in block.columns.items()
    }
    points, rise = Points(point.graph, state), np.full(steps.shape[1], 4.0)
    for term in energy.laws:
        if term.law.observed and (slopes := posterior.jacobian(term.name)) is not None:
            excess = _excess(Observation(term, run), points[term.signal], slopes @ steps)
            rise += term.weight * excess
    # From here on, the first row is for the lower limits and the second for the upper ones.
    true_z = np.sqrt(np.nan_to_num(rise, nan=np.inf).clip(1)).reshape(2, -1)
    least, most = simple_bounds(energy, point).get(name, (-np.inf, np.inf))
    room = np.array([point[name] - least, most - point[name]])[:, entries]
    # The limits are cut at a bound, which is right only as long as little lies beyond it.
    is_skewed = (room >= 2 * sd) & (abs(2 / true_z - 1) > _MOVED)
    is_poor = (is_skewed | (room < sd)).any(axis=0)
    problem = (
        f"The Gaussian approximation is poor for {name!r}, at {is_poor.sum()} of the {sd.size} "
        "entries tried: the likelihood is skewed there, or a bound is near. Take those limits as "
        "rough. Longer totals, a firmer prior, or an unknown on the log scale would help."
    )
    return _Test(name, "approximation", float(is_poor.mean()), 0.0, not is_poor.any(), problem)


def _excess(observation: Observation, means: Array, changes: Array) -> Array:
    """By how much the deviance at each column of `means` exceeds its parabola in the unknowns.

    `changes` are the changes of those means if they were linear in the unknowns.
    """
    law, point, signal = observation.term.law, observation.run.point, observation.term.signal
    errors, sd = law.standardised(point)
    if law.is_quadratic:  # Only the mean can be at fault.
        true = (errors[:, None] + (means - point[signal][:, None]) / sd[:, None]) ** 2
        true -= errors[:, None] ** 2
    else:
        with np.errstate(all="ignore"):
            at_estimate = observation.log_likelihood(point[signal])
            true = 2 * (at_estimate - observation.log_likelihood(means.T)).T
    parabola = changes / sd[:, None] * (2 * errors[:, None] + changes / sd[:, None])
    return np.asarray((true - parabola)[~observation.observed.censored].sum(axis=0))
