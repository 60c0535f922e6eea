"""Fit, the result of one estimation."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from epiconvex._data.read.dates import Day, date_index
from epiconvex._errors import EpiconvexError
from epiconvex._files import plain
from epiconvex._inference.estimate import as_arviz
from epiconvex._problems.cases import inside
from epiconvex._problems.cases.indicators import indicators
from epiconvex._problems.cases.record import FitRecord
from epiconvex._problems.cases.storage import format_1_fields, task_from, task_record
from epiconvex._problems.cases.summary import summarise
from epiconvex._types import Array

if TYPE_CHECKING:
    import cvxpy as cp
    from arviz import InferenceData
    from matplotlib.figure import Figure
    from xarray import Dataset


@dataclass(eq=False, repr=False, kw_only=True)
class Fit(FitRecord, kind="epiconvex fit"):
    """What `fit` returns.

    Attributes:
        table: By date: `observed`, `festive_corrected`, `bias_corrected`, `restored`, `R`, its
            four limits, `seasonality`, `festive`, the daily `growth_rate` that R implies and its
            `doubling_time` in days (negative for halving); with a posterior, `prob_R_above_1` too.
            With a delay, R is by date of infection, as is `infections`: those that will be
            reported. `extrapolated` marks the last days, most of whose reports are still to come.
            In the fit of a nowcast, `nowcast` has the completed counts that were fitted.
        cases: The series as it was given.
        converged: Whether no step lowers the energy any more, and every constraint is met.
        stop_reason: Which method ran, and why it stopped.
        warnings: The doubts, and then every notice, such as a change to a count with its dates.
        doubts: The reasons not to rely on the last R, each with a remedy.
        trace: By sweep or step: each term, their sum `energy`, and the `change` in the unknowns.
        violations: Each constraint's final relative violation.
        interval: What the limits are: `"revision"`, `"posterior"` or `"none"`.
        draws: With a posterior, arrays of draws by days for `R`, `q` and `restored`.
        unknowns: The values of the model's own unknowns.
        signals: The values of all signals, built-in or declared, and of those unknowns.
        learnt: All that the model has learnt. `estimate.parameters` has it as a table.
        settings: The options of the fit, the method that ran, and the solvers of each block.
    """

    _prefers_netcdf = True

    @property
    def duals(self) -> dict[str, Array | list[Array]]:
        """See `Estimate.duals`."""
        return inside.own_estimate(self).duals

    @property
    def degrees_of_freedom(self) -> float:
        """The effective number of parameters: how much the fit follows the data, summed over days.

        It is the trace of the hat matrix of the term `fidelity`, near the estimate.
        """
        return inside.degrees_of_freedom(self)

    def problem(self, block: str = "R") -> cp.Problem:
        """A block's convex subproblem at the estimate, to print, change or solve.

        Its variables have the names of the unknowns. Signals that are not affine in them are
        linearised. Its value at the estimate is `energy`.

        Args:
            block: `"R"`, `"q"`, `"festive"`, a block of your own, or `"joint"` for all unknowns.
        """
        return inside.own_estimate(self).problem(block)

    def summary(self) -> dict[str, Any]:
        """The headline results and paper 1's indicators: a dict that prints as a report."""
        return summarise(self)

    def plot(
        self,
        what: Literal[
            "all", "curves", "R", "seasonality", "serial_interval", "convergence", "epiestim"
        ] = "all",
        *,
        start: Day | None = None,
        end: Day | None = None,
    ) -> Figure:
        """A figure of the days from `start` to `end`. `"epiestim"` is paper 1's two panels."""
        from epiconvex._problems.cases.plots import plot_fit

        return plot_fit(self, what, start, end)

    def to_arviz(self) -> InferenceData:
        """As `Estimate.to_arviz`, with the counts by day as `cases`."""
        if not self.draws:
            raise EpiconvexError("This fit has no draws. Fit again with interval='posterior'.")
        counts = self.table.get("nowcast", self.table["observed"]).to_numpy()
        curve = self._task.curve

        def by_day(reports: Array) -> Array:
            """The days of a total share it as their observed counts do, or evenly if all are 0."""
            sums, weights = curve.reports, np.nan_to_num(counts).clip(0) + 1e-9
            shared = reports / (sums @ weights) @ sums * weights * curve.completeness
            return np.where(sums.sum(axis=0), shared, counts)

        dates = date_index(curve.dates)
        return as_arviz(self.estimate, self.draws, {"cases": counts}, dates, by_day)

    def _complete(self) -> None:
        super()._complete()
        indicators(self)
        with contextlib.suppress(EpiconvexError):
            inside.degrees_of_freedom(self)

    def _fields(self) -> dict[str, object]:
        fields = {name: value for name, value in vars(self).items() if name != "_is_joint"}
        return fields | {"_task": task_record(self._task), "settings": plain(self.settings)}

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        # The stored formats have no field for a region of a joint fit, but only it has this column.
        is_joint, task = "shared_R" in fields["table"], task_from(fields["_task"])
        return super()._from_fields(fields | {"_task": task, "_is_joint": is_joint})

    @classmethod
    def _from_format_1(cls, content: Dataset) -> Self:
        return cls._from_fields(format_1_fields(content))

    def __repr__(self) -> str:
        first, last = self._task.curve.dates[[0, -1]]
        return (
            f"<Fit of {self.cases.name}, {first} to {last}, {self.model.name}: "
            f"R = {self.table['R'].iloc[-1]:.2f}, {'' if self.converged else 'NOT '}converged, "
            f"{len(self.doubts)} doubts, {len(self.warnings)} warnings>"
        )
