"""`compare_noise` and NoiseComparison."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from epiconvex._data.read.dates import date_index
from epiconvex._data.read.series import Cases
from epiconvex._errors import EpiconvexError
from epiconvex._inference.held_out import held_out
from epiconvex._inference.observations import needs_refits
from epiconvex._inference.scoring import parameters_of
from epiconvex._inference.storage import Stored
from epiconvex._model.laws.likelihood import as_likelihood
from epiconvex._model.model import Model
from epiconvex._parallel import Client, run
from epiconvex._problems.cases.identified import estimated_R
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.request import prepare
from epiconvex._problems.cases.task import solve
from epiconvex._problems.regions.separately import Regions, as_regions, shared_options
from epiconvex._studies.compare.format_1 import format_1_fields
from epiconvex._studies.compare.refits import held_out_by_refits
from epiconvex._studies.compare.results import elpd_by, ranking
from epiconvex._studies.simulation.reporting import Noise
from epiconvex._studies.unused import posterior_options, warn_unused
from epiconvex._style.text import warning_lines

if TYPE_CHECKING:
    from arviz import ELPDData
    from matplotlib.figure import Figure

USUAL_LAWS = (
    "poisson", "negative_binomial", "gaussian_power", "laplace_power", "exponential_power",
    "student_t",
)  # fmt: skip
_LEAST_REPORTS = 20  # With fewer, the standard error of a difference means little.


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
    failures: dict[tuple[Hashable, str], str]

    def plot(self) -> Figure:
        """Each law's score, its calibration, and how far it moves R."""
        from epiconvex._studies.compare.plots import plot_comparison

        return plot_comparison(self.table, self.pointwise, self.R)

    def to_arviz(self) -> dict[str, ELPDData]:
        """By law, its pointwise scores as ArviZ's ELPD data, which `arviz.compare` takes."""
        return elpd_by(self.pointwise, "law")

    @classmethod
    def _from_format_1(cls, content: dict[str, Any]) -> Self:
        return cls(**format_1_fields(content))

    def __repr__(self) -> str:
        reports = len(self.pointwise) // len(self.table)
        notes = [
            f"{region} was left out. {law}: {why}" for (region, law), why in self.failures.items()
        ]
        sums = dict.fromkeys(["log_score", "se", "difference", "difference_se"], 1)
        lines = [
            f"Noise laws by their log score on {reports:,} held-out reports, best first",
            self.table.round(3).round(sums).to_string(),
            "A difference under twice its standard error is a tie.",
        ]
        return "\n".join(lines + warning_lines(notes))


def compare_noise(
    cases: Cases | Regions,
    laws: Sequence[Noise] | Mapping[str, Noise] = USUAL_LAWS,
    model: Model | str = "epiinvert",
    *,
    correlated: bool = False,
    jobs: int | None = None,
    client: Client = None,
    progress: bool | None = None,
    **options: object,
) -> NoiseComparison:
    """Fit under each law, and rank the laws by how well they predict reports that were hidden.

    Args:
        cases: A series, or regions as in `fit_many`.
        laws: Those of `Model.with_noise`, in a list or by name.
        model: The model whose data term each law replaces.
        correlated: Whether each law also competes with a lag-1 correlation, as `"<law>, AR(1)"`.
        jobs: As in `fit_many`.
        client: As in `fit_many`.
        progress: As in `fit_many`.
        **options: Those of `fit`.
    """
    named, (base, shared) = _named(laws), shared_options(model, options)
    warn_unused("laws are scored without draws of R", posterior_options(options, "none"), **options)
    is_undated = not isinstance(cases, pd.Series | Mapping) and np.ndim(cases) == 1
    regions = as_regions({"cases": cases} if is_undated else cases)
    models = {name: base.with_noise(law) for name, law in named.items()}
    if correlated:
        models |= {f"{n}, AR(1)": base.with_noise(law, correlated=True) for n, law in named.items()}
    if len(models) < 2:
        raise EpiconvexError("A comparison needs two laws or more. Add one, such as 'poisson'.")
    arguments = {
        (region, name): (series, candidate, shared)
        for region, series in regions.items()
        for name, candidate in models.items()
    }
    done = run(_score, arguments, jobs, client, progress)
    lost = {region for region, _ in done.lost}
    results = {(law, name): fit for (name, law), fit in done.results.items() if name not in lost}
    if not results:
        (_, law), reason = next(iter(done.lost.items()))
        raise EpiconvexError(f"No region could be fitted under every law. {law}: {reason}")
    return _compared(results, done.lost)


def _named(laws: Noise | Sequence[Noise] | Mapping[str, Noise]) -> dict[str, Noise]:
    if not isinstance(laws, Mapping):
        listed: Any = laws if isinstance(laws, list | tuple) else [laws]
        laws = {as_likelihood(law).name: law for law in listed}
        if len(laws) < len(listed):
            raise EpiconvexError("Two laws have the same name. Give them in a dict, by name.")
    return dict(laws)


class _Scored(NamedTuple):
    """One law in one region."""

    rows: pd.DataFrame
    R: pd.Series
    parameters: dict[str, float]
    converged: bool


def _score(cases: Cases, model: Model, options: FitOptions) -> _Scored:
    """Fit one region under one law, and score its reports as `compare` does."""
    whole = solve(prepare(cases, model, options).task)
    if needs_refits(whole.run):
        rows, converged = held_out_by_refits(whole)
    else:
        rows, converged = held_out(whole.run).query("term == 'fidelity'"), True
    if len(rows) < _LEAST_REPORTS:
        raise EpiconvexError(f"Only {len(rows)} reports can be held out. Use a longer series.")
    law = whole.run.energy.program.terms["fidelity"].law
    keys = parameters_of(law, whole.run.point)
    return _Scored(
        rows.assign(previous=(rows["previous"] - rows.index[0]).clip(-1)).reset_index(drop=True),
        pd.Series(estimated_R(whole), date_index(whole.task.curve.dates)),
        {key.removeprefix("fidelity."): float(whole.learnt[key]) for key in keys},
        converged and whole.converged,
    )


def _compared(
    results: dict[tuple[str, Hashable], _Scored], failures: dict[tuple[Hashable, str], str]
) -> NoiseComparison:
    scored, curves = dict[str, pd.DataFrame](), []
    for (law, region), result in results.items():
        # The regions follow each other in one table, as if they were one long series with gaps.
        earlier, previous = scored.get(law, pd.DataFrame()), result.rows["previous"]
        previous = previous.where(previous < 0, previous + len(earlier))
        rows = result.rows.assign(law=law, region=[region] * len(previous), previous=previous)
        scored[law] = pd.concat([earlier, rows] if len(earlier) else [rows], ignore_index=True)
        curves.append(result.R.reset_index().assign(law=law, region=[region] * len(result.R)))
    table = ranking(scored).rename_axis("law")
    R = pd.concat(curves).pivot(index=["region", "date"], columns="law", values=0)[table.index]
    shifts = R.sub(R[table.index[0]], axis=0)
    index = pd.MultiIndex.from_tuples(results, names=["law", "region"])
    converged = pd.Series([result.converged for result in results.values()], index)
    table = table.assign(
        R_shift=np.sqrt((shifts**2).mean()),
        R_shift_max=shifts.abs().max(),
        converged=converged.groupby("law").all(),
    )
    pointwise = pd.concat(scored.values(), ignore_index=True).rename(columns={"label": "date"})
    parameters = pd.DataFrame([result.parameters for result in results.values()], index)
    columns = ["law", "region", "date", "log_score", "rank"]
    return NoiseComparison(table, pointwise[columns], R, parameters, failures)
