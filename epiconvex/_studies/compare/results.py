"""`compare` and Comparison: any results on the same observations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiconvex._errors import EpiconvexError
from epiconvex._inference.arviz_data import held_out_elpd
from epiconvex._inference.estimate import Estimate
from epiconvex._inference.fitted import run_behind
from epiconvex._inference.held_out import error_of_sum, held_out
from epiconvex._inference.storage import Stored
from epiconvex._style.text import warning_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Stored, kind="epiconvex comparison"):
    """What `compare` returns.

    Attributes:
        table: By name, best first: the summed held-out `log_score`; the `difference` to the best
            with its `difference_se`; the share of values inside the predicted 95% limits,
            `coverage`; and whether the fit `converged`.
        pointwise: A row per `model` and value: its `term`, its `log_score`, and its `rank` in the
            predictive law, which is uniform if the model is right.
    """

    table: pd.DataFrame
    pointwise: pd.DataFrame

    def plot(self) -> Figure:
        """Each model's score, its calibration, and where it falls behind."""
        from epiconvex._studies.compare.plots import plot_results

        return plot_results(self.table, self.pointwise)

    def to_arviz(self) -> dict[str, Any]:
        """By name, the pointwise scores as ArviZ's ELPD data, which `arviz.compare` takes."""
        groups = self.pointwise.groupby("model", sort=False)["log_score"]
        return {str(name): held_out_elpd(scores.to_numpy()) for name, scores in groups}

    def __repr__(self) -> str:
        values, unfinished = len(self.pointwise) // len(self.table), ~self.table["converged"]
        lines = [
            f"Models by their log score on {values:,} held-out values, best first",
            self.table.round(2).to_string(),
            "A difference under twice its standard error is a tie.",
        ]
        notes = [
            f"{name!r} did not converge, so its score may be wrong."
            for name in self.table.index[unfinished]
        ]
        return "\n".join(lines + warning_lines(notes))


def compare(results: Mapping[str, Any]) -> Comparison:
    """Rank models by how well each predicts an observation without it and the six days after it.

    Args:
        results: By name, results or Estimates of the same observations. Their data need a law.
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise EpiconvexError("Give two results or more by name, as in {'a': fit, 'b': other}.")
    estimates: dict[str, Any] = {
        name: getattr(each, "estimate", each) for name, each in results.items()
    }
    scored = {name: _held_out(name, each) for name, each in estimates.items()}
    first, usual = next(iter(scored.items()))
    for name, rows in scored.items():
        same = rows["label"].tolist() == usual["label"].tolist()
        if not (same and np.allclose(rows["observed"], usual["observed"], 1e-9, 0)):
            raise EpiconvexError(
                f"{first!r} and {name!r} were not fitted to the same observations, so their scores "
                "do not compare. Give both the same data, in terms of the same names, and the same "
                "holidays and other options of the cleaning."
            )
    scores = pd.DataFrame({name: rows["log_score"] for name, rows in scored.items()})
    behind = scores.sub(scores[scores.sum().idxmax()], axis=0)
    previous = usual["previous"].to_numpy()
    columns = {
        "log_score": scores.sum(),
        "difference": behind.sum(),
        "difference_se": behind.apply(lambda each: error_of_sum(each.to_numpy(), previous)),
        "coverage": {
            name: rows["rank"].between(0.025, 0.975).mean() for name, rows in scored.items()
        },
        "converged": {name: each.converged for name, each in estimates.items()},
    }
    table = pd.DataFrame(columns).sort_values("log_score", ascending=False).rename_axis("model")
    pointwise = pd.concat([rows.assign(model=name) for name, rows in scored.items()])
    return Comparison(
        table, pointwise[["model", "term", "log_score", "rank"]].reset_index(drop=True)
    )


def _held_out(name: str, estimate: Any) -> pd.DataFrame:
    if not isinstance(estimate, Estimate):
        raise EpiconvexError(f"{name!r} is a {type(estimate).__name__}. Give a fitted result.")
    try:
        return held_out(run_behind(estimate))
    except EpiconvexError as error:
        raise EpiconvexError(f"{name!r} cannot be scored. {error}") from None
