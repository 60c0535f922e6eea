"""`compare` and Comparison: any results on the same observations."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError
from epiconvex._inference.arviz_data import held_out_elpd
from epiconvex._inference.estimate import Estimate
from epiconvex._inference.evidence import evidence
from epiconvex._inference.fitted import run_behind
from epiconvex._inference.held_out import error_of_sum, held_out
from epiconvex._inference.observations import Observation, declared_observations, needs_refits
from epiconvex._inference.result import Result
from epiconvex._inference.storage import Stored
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.record import task_of
from epiconvex._problems.cases.task import Solution
from epiconvex._studies.compare.refits import held_out_by_refits
from epiconvex._style.text import warning_lines

if TYPE_CHECKING:
    from arviz import ELPDData
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Stored, kind="epiconvex comparison"):
    """What `compare` returns.

    Attributes:
        table: By name, best first: the summed held-out `log_score`; the `difference` to the best
            with its `difference_se`; the share of values inside the predicted 95% limits,
            `coverage`; the `log_evidence`; and whether the fit `converged`.
        pointwise: A row per `model` and value: its `term`, its `log_score`, and its `rank` in the
            predictive law, which is uniform if the model is right.
        warnings: Why an evidence is missing, and which fits did not converge.
    """

    table: pd.DataFrame
    pointwise: pd.DataFrame
    warnings: list[str] = field(default_factory=list)

    def plot(self) -> Figure:
        """Each model's score, its calibration, and where it falls behind."""
        from epiconvex._studies.compare.plots import plot_results

        return plot_results(self.table, self.pointwise)

    def to_arviz(self) -> dict[str, ELPDData]:
        """By name, the pointwise scores as ArviZ's ELPD data, which `arviz.compare` takes."""
        return elpd_by(self.pointwise, "model")

    def __repr__(self) -> str:
        values = len(self.pointwise) // len(self.table)
        lines = [
            f"Models by their log score on {values:,} held-out values, best first",
            self.table.round(2).to_string(),
            "A difference under twice its standard error is a tie.",
        ]
        return "\n".join(lines + warning_lines(self.warnings))


def compare(results: Mapping[str, Result | Estimate]) -> Comparison:
    """Rank models by how well each predicts an observation without it and the six days after it.

    Args:
        results: By name, results or Estimates of the same observations. Their data need a law.
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise EpiconvexError("Give two results or more by name, as in {'a': fit, 'b': other}.")
    runs, observations, scores, converged = {}, {}, {}, {}
    for name, result in results.items():
        estimate = getattr(result, "estimate", result)
        if not isinstance(estimate, Estimate):
            raise EpiconvexError(f"{name!r} is a {type(result).__name__}. Give a fitted result.")
        with _blaming(name):
            runs[name], converged[name] = run_behind(estimate), estimate.converged
            observations[name] = list(declared_observations(runs[name]).values())
    _check_same_data(observations)
    # If one model can be scored only by refits, all are, so that their scores compare.
    by_refits = any(map(needs_refits, runs.values()))
    for name, run in runs.items():
        with _blaming(name):
            rows, refitted = _refitted(results[name], run) if by_refits else (held_out(run), True)
        scores[name], converged[name] = rows.assign(model=name), converged[name] and refitted
    (evidences, notes), table = _evidences(runs), ranking(scores).drop(columns="se")
    table = table.assign(
        log_evidence=pd.Series(evidences, dtype=float), converged=pd.Series(converged)
    )
    unconverged = table.index[~table["converged"]]
    notes += [f"{name!r} did not converge, so its score may be wrong." for name in unconverged]
    pointwise = pd.concat(scores.values(), ignore_index=True)[
        ["model", "term", "log_score", "rank"]
    ]
    return Comparison(table.rename_axis("model"), pointwise, notes)


def elpd_by(pointwise: pd.DataFrame, column: str) -> dict[str, ELPDData]:
    groups = pointwise.groupby(column, sort=False)["log_score"]
    return {str(name): held_out_elpd(scores.to_numpy()) for name, scores in groups}


def ranking(scored: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """From each model's table of held-out values to a row for each model, best first."""
    scores = pd.DataFrame({name: rows["log_score"] for name, rows in scored.items()})
    behind = scores.sub(scores[scores.sum().idxmax()], axis=0)
    previous = next(iter(scored.values()))["previous"].to_numpy()
    columns = {
        "log_score": scores.sum(),
        "se": scores.apply(lambda column: error_of_sum(column.to_numpy(), previous)),
        "difference": behind.sum(),
        "difference_se": behind.apply(lambda column: error_of_sum(column.to_numpy(), previous)),
        "coverage": {n: rows["rank"].between(0.025, 0.975).mean() for n, rows in scored.items()},
    }
    return pd.DataFrame(columns).sort_values("log_score", ascending=False)


def _check_same_data(observations: Mapping[str, list[Observation]]) -> None:
    first, reference = next(iter(observations.items()))
    for name, terms in observations.items():
        if len(terms) != len(reference) or not all(
            _are_same(a, b) for a, b in zip(terms, reference, strict=True)
        ):
            raise EpiconvexError(
                f"{first!r} and {name!r} were not fitted to the same observations, so their scores "
                "do not compare. Give both the same data, in terms of the same names, and the same "
                "holidays and other options of the cleaning."
            )


def _are_same(a: Observation, b: Observation) -> bool:
    """Values without dates may be labelled in any way."""
    are_undated = a.observed.rows is not None and a.observed.days is b.observed.days is None
    are_alike = a.totals.size == b.totals.size if are_undated else a.index.equals(b.index)
    return are_alike and np.allclose(a.totals, b.totals, 1e-9, 0)


def _refitted(result: Result | Estimate, run: Run) -> tuple[pd.DataFrame, bool]:
    if not isinstance(result, Fit) or run.energy.program.frame.curve is None:
        raise EpiconvexError("These models are scored by refits. Give what ec.fit returned.")
    return held_out_by_refits(Solution(task_of(result), run, result.signals))


def _evidences(runs: Mapping[str, Run]) -> tuple[dict[str, float], list[str]]:
    """The log evidences that compare with each other, and why the others are left out."""
    evidences, notes = {}, []
    for name, run in runs.items():
        try:
            evidences[name] = evidence(run)
        except EpiconvexError as error:
            notes.append(f"{name!r} has no evidence. {error}")
    # A flat prior leaves a constant undefined, which cancels only if all models have the same.
    if len({tuple(result.flat.items()) for result in evidences.values()}) > 1:
        for name in [name for name, result in evidences.items() if result.flat]:
            notes.append(f"The evidence of {name!r} is left out. {evidences.pop(name).caveat}")
    return {name: result.log for name, result in evidences.items()}, notes


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except EpiconvexError as error:
        raise EpiconvexError(f"{name!r} cannot be scored. {error}") from None
