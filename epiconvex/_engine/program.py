"""What the engine is given: arrays to find, and named functions of them. No epidemiology."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import cvxpy as cp
from cvxpy.atoms.affine.wraps import Wrap

from epiconvex._types import Array

Function = Callable[[Any], Any]
"""From a context to CVXPY expressions or constraints."""
Rule = Callable[[Any, Any], Mapping[str, Any]]
"""From the current values and the posterior to learnt constants."""


@dataclass(frozen=True)
class Term:
    function: Function
    weight: float
    description: str
    learn: Rule | None
    curvature: Function | None = None
    """What the posterior takes in its place, where `function` is only shaped for the steps."""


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
    ) -> Any: ...

    def values(self, signals: Mapping[str, Array], learnt: Mapping[str, Any]) -> Any: ...

    def advice(self) -> str:
        """What to tell a user whose function raised."""


@dataclass(frozen=True)
class Program:
    variables: Mapping[str, Variable]
    signals: Mapping[str, Function]
    terms: Mapping[str, Term]
    constraints: Mapping[str, Constraint]
    frame: Frame
    units: Mapping[str, Array]
    """The shape and the typical size of the signals that every result reports."""
    target: str
    """The signal that the energy must determine. The block of that name is solved first."""
    known_blocks: tuple[str, ...]
    """Among these, a constraint that names its block is meant to bind that block alone."""
    data_term: str
    holds_data: Callable[[Collection[str]], bool]
    """Whether a part that uses these signals compares the estimate with the data."""
    learning_steps: int = 12

    def compares(self, term: str, uses: Collection[str]) -> bool:
        """Whether a term may be the one that holds the data."""
        return term == self.data_term or self.holds_data(uses)


class Lagged(Wrap):
    """Its argument, which the sweeps hold at its current value. Joint steps differentiate it.

    With `unknown`, it is held only against that unknown, and only where `moving` is 0.
    """

    def __init__(
        self, argument: cp.Expression, unknown: str | None = None, moving: Array | None = None
    ) -> None:
        self.unknown, self.moving = unknown, moving
        super().__init__(argument)

    def get_data(self) -> list[Any]:
        return [self.unknown, self.moving]
