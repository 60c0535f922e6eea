"""What the engine is given: arrays to find, and named functions of them. No epidemiology."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

import cvxpy as cp

from epiconvex._engine import atoms
from epiconvex._engine.algebra.matrices import Linear
from epiconvex._types import Array

Function = Callable[[Any], Any]
"""From a context to CVXPY expressions or constraints."""
Rule = Callable[[Any, Any], Mapping[str, Any]]
"""From the current values and the posterior to learnt constants."""
Item: TypeAlias = cp.Expression | cp.Constraint
"""One of the things that a `Function` returns."""
ROWS = "_rows of "


@dataclass(frozen=True)
class Quadratic:
    """The function `‖weights @ (rows - target)‖² + tilt @ rows + constant` of a term's rows."""

    weights: Linear
    target: Array
    tilt: Array | None = None
    constant: float = 0.0


@dataclass(frozen=True)
class Term:
    function: Function
    weight: float
    description: str
    learn: Rule | None
    law: Any = None
    """With a law, `function` gives rows that need not be convex, and before each step
    `law.quadratic(point, expected)` gives the `Quadratic` that stands for their -2 log density.
    The posterior asks for the `expected` curvature, and the steps for one that bounds it."""


def rows_of(term: str) -> str:
    """The name of the signal that holds the rows of a term with a law."""
    return f"{ROWS}{term}"


@dataclass(frozen=True)
class Constraint:
    function: Function
    block: str | None
    description: str
    optional: bool


@dataclass(frozen=True)
class Variable:
    """An unknown with its shape. Flat arrays list the entries in C order."""

    block: str
    shape: tuple[int, ...]
    position: Array
    """Entries that interact should be near in position, which keeps the matrices banded."""
    unit: Array | None
    """The typical size of each entry; None lets the engine find it."""
    start: Any
    """An array, a number, or a function of the values of the unknowns before it."""


class Frame(Protocol):
    """Wraps the engine's names in what users' functions take."""

    def context(
        self,
        lookup: Callable[[str], cp.Expression],
        names: tuple[str, ...],
        freeze: Callable[[Function], cp.Expression],
    ) -> object:
        """The argument `x` of a signal, a term or a constraint."""

    def values(self, signals: Mapping[str, Array], learnt: Mapping[str, Any]) -> object:
        """The argument `v` of a start, a frozen value or a learning rule."""

    def advice(self) -> str:
        """What to tell a user whose function raised."""


@dataclass(frozen=True)
class Program:
    variables: Mapping[str, Variable]
    signals: Mapping[str, Function]
    terms: Mapping[str, Term]
    constraints: Mapping[str, Constraint]
    frame: Any
    """A `Frame`, in which the layers above keep their data."""
    units: Mapping[str, Array]
    """The shape and the typical size of the signals that every result reports."""
    target: str | None
    """The signal that the energy must determine. The block of that name is solved first."""
    known_blocks: tuple[str, ...]
    """Among these, a constraint that names its block is meant to bind that block alone."""
    data_term: str
    holds_data: Callable[[Collection[str]], bool]
    """Whether a part that uses these signals compares the estimate with the data."""

    @property
    def learns(self) -> bool:
        return any(term.learn or term.law for term in self.terms.values())

    def starting_at(self, state: Mapping[str, Array]) -> Program:
        """The same program, in which each unknown starts from these values if their sizes agree."""
        variables = {
            name: replace(variable, start=state[name].reshape(variable.shape))
            for name, variable in self.variables.items()
            if name in state and state[name].size == variable.position.size
        }
        return replace(self, variables={**self.variables, **variables})

    def compares(self, term: str, uses: Collection[str]) -> bool:
        """Whether a term may be the one that holds the data."""
        return term == self.data_term or self.holds_data(uses)


class Lagged(atoms.Wrap):
    """Its argument, which the sweeps hold at its current value. Joint steps differentiate it.

    With `unknown`, it is held only against that unknown, and only where `moving` is 0.
    """

    def __init__(
        self, argument: cp.Expression, unknown: str | None = None, moving: Array | None = None
    ) -> None:
        self.unknown, self.moving = unknown, moving
        super().__init__(argument)

    def get_data(self) -> list[object]:
        return [self.unknown, self.moving]
