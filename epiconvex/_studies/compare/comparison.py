"""`compare_noise` and NoiseComparison."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from epiconvex._errors import EpiconvexError
from epiconvex._inference.arviz_data import held_out_elpd
from epiconvex._inference.storage import Stored
from epiconvex._model.laws.likelihood import as_likelihood
from epiconvex._model.model import Model
from epiconvex._parallel import run
from epiconvex._problems.regions.separately import as_regions, shared_options
from epiconvex._studies.compare.format_1 import format_1_fields
from epiconvex._studies.compare.held_out import Scored, score
from epiconvex._style.text import warning_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

USUAL_LAWS = (
    "poisson", "negative_binomial", "gaussian_power", "laplace_power", "exponential_power",
    "student_t",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class NoiseComparison(Stored, kind="epiconvex noise comparison"):
    """What `compare_noise` returns.

    Attributes:
        table: By law, best first: the summed `log_score` of the held-out reports with its `se`;
            the `difference` to the best with its `difference_se`; the share of reports inside the
            predicted 95% limits, `coverage`; the RMS and the largest distance of R from the best
            law's, `R_shift` and `R_shift_max`; and whether every fit `converged`.
        pointwise: A row per `law`, `region` and `date`: the `log_score`, and the `rank` of the
            report in its predictive law, which is uniform if that law is right.
        R: A row per region and date, a column per law.
        parameters: What each law learnt, by law and region.
        failures: Why a pair (region, law) has no fit. That region is left out for all laws.
    """

    table: pd.DataFrame
    pointwise: pd.DataFrame
    R: pd.DataFrame
    parameters: pd.DataFrame
    failures: dict[tuple[Any, str], str]

    def plot(self) -> Figure:
        """Each law's score, its calibration, and how far it moves R."""
        from epiconvex._studies.compare.plots import plot_comparison

        return plot_comparison(self.table, self.pointwise, self.R)

    def to_arviz(self) -> dict[str, Any]:
        """By law, its pointwise scores as ArviZ's ELPD data, which `arviz.compare` takes."""
        groups = self.pointwise.groupby("law", sort=False)["log_score"]
        return {str(law): held_out_elpd(scores.to_numpy()) for law, scores in groups}

    @classmethod
    def _from_format_1(cls, content: Any) -> Self:
        return cls(**format_1_fields(content))

    def __repr__(self) -> str:
        reports = len(self.pointwise) // len(self.table)
        notes = [
            f"{region} was left out. {law}: {why}" for (region, law), why in self.failures.items()
        ]
        lines = [
            f"Noise laws by their log score on {reports:,} held-out reports, best first",
            self.table.round(3)
            .round({"log_score": 1, "se": 1, "difference": 1, "difference_se": 1})
            .to_string(),
            "A difference under twice its standard error is a tie.",
        ]
        return "\n".join(lines + warning_lines(notes))


def compare_noise(
    cases: Any,
    laws: Sequence[Any] | Mapping[str, Any] = USUAL_LAWS,
    model: Model | str = "epiinvert",
    *,
    jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> NoiseComparison:
    """Fit under each law, and rank the laws by how well they predict reports that were hidden.

    Args:
        cases: A series, or regions as in `fit_many`.
        laws: Those of `Model.with_noise`, in a list or by name.
        model: The model whose data term each law replaces.
        jobs: As in `fit_many`.
        client: As in `fit_many`.
        progress: As in `fit_many`.
        **options: Those of `fit`.
    """
    named, (base, shared) = _named(laws), shared_options(model, options)
    regions = as_regions(
        {"cases": cases} if np.ndim(cases) == 1 and not isinstance(cases, pd.Series) else cases
    )
    arguments = {
        (region, name): (series, base.with_noise(law), shared)
        for region, series in regions.items()
        for name, law in named.items()
    }
    done = run(score, arguments, jobs, client, progress)
    failures = done.failures | dict.fromkeys(done.unfinished, "Interrupted.")
    lost = {region for region, _ in failures}
    results = {
        (law, region): each for (region, law), each in done.results.items() if region not in lost
    }
    if not results:
        (_, law), reason = next(iter(failures.items()))
        raise EpiconvexError(f"No region could be fitted under every law. {law}: {reason}")
    return _compared(results, failures)


def _named(laws: Any) -> dict[str, Any]:
    if not isinstance(laws, Mapping):
        listed = list(laws) if isinstance(laws, list | tuple) else [laws]
        laws = {as_likelihood(law).name: law for law in listed}
        if len(laws) < len(listed):
            raise EpiconvexError("Two laws have the same name. Give them in a dict, by name.")
    if len(laws) < 2:
        raise EpiconvexError("A comparison needs two laws or more. Add one, such as 'poisson'.")
    return dict(laws)


def _compared(results: dict[tuple[str, Any], Scored], failures: dict[Any, str]) -> NoiseComparison:
    def stacked(part: str) -> Any:
        frames = [
            pd.DataFrame(getattr(each, part))
            .reset_index()
            .assign(law=law, region=[region] * len(getattr(each, part)))
            for (law, region), each in results.items()
        ]
        return pd.concat(frames, ignore_index=True)

    pointwise = stacked("days")[["law", "region", "date", "log_score", "rank"]]
    scores = pointwise.pivot(index=["region", "date"], columns="law", values="log_score")
    R = stacked("R").pivot(index=["region", "date"], columns="law", values=0)
    best, root = scores.sum().idxmax(), np.sqrt(len(scores))
    behind, moved = scores.sub(scores[best], axis=0), R.sub(R[best], axis=0)
    index = pd.MultiIndex.from_tuples(results, names=["law", "region"])
    columns = {
        "log_score": scores.sum(),
        "se": root * scores.std(),
        "difference": behind.sum(),
        "difference_se": root * behind.std(),
        "coverage": pointwise["rank"].between(0.025, 0.975).groupby(pointwise["law"]).mean(),
        "R_shift": np.sqrt((moved**2).mean()),
        "R_shift_max": moved.abs().max(),
        "converged": pd.Series([each.converged for each in results.values()], index)
        .groupby("law")
        .all(),
    }
    table = pd.DataFrame(columns).sort_values("log_score", ascending=False)
    parameters = pd.DataFrame([each.parameters for each in results.values()], index)
    return NoiseComparison(table, pointwise, R[table.index], parameters, failures)
