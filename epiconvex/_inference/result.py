"""Result: what the results of all kinds of fit have in common."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from epiconvex._errors import EpiconvexError
from epiconvex._inference.estimate import Estimate, own_lines
from epiconvex._inference.storage import Stored
from epiconvex._style.text import warning_lines
from epiconvex._types import Array

if TYPE_CHECKING:
    import cvxpy as cp
    from arviz import InferenceData


@dataclass(eq=False, repr=False)
class Result(Stored):
    """A view of an Estimate, with the tables and the plots that suit one kind of fit."""

    _estimate: Estimate | None = field(default=None, kw_only=True)

    @property
    def estimate(self) -> Estimate:
        """The value, the draws and the limits of every unknown, signal and parameter."""
        if self._estimate is None:
            raise EpiconvexError(
                "This was saved in format 1, which holds no estimate. Fit it again."
            )
        return self._estimate

    @property
    def duals(self) -> dict[str, Array | list[Array]]:
        """See `Estimate.duals`."""
        return self.estimate.duals

    def problem(self, block: str = "joint") -> cp.Problem:
        """See `Estimate.problem`."""
        return self.estimate.problem(block)

    def to_arviz(self) -> InferenceData:
        """See `Estimate.to_arviz`."""
        return self.estimate.to_arviz()

    def _complete(self) -> None:
        if self._estimate:
            self._estimate._complete()


def result_lines(result: Result) -> list[str]:
    """The estimates of the user's own unknowns and signals, for a printed report."""
    return own_lines(result._estimate) if result._estimate else []


def report(result: Result, lines: list[str], doubts: list[str], warnings: list[str]) -> str:
    """These lines, and then what every report ends with. The `warnings` begin with the `doubts`."""
    ending = warning_lines(doubts, "Doubts") + warning_lines(warnings[len(doubts) :])
    return "\n".join(lines + result_lines(result) + ending)


def convergence(converged: bool) -> str:
    return "converged" if converged else "NOT CONVERGED"
