"""A model as one plain frozen record, for the packages that fit, store and print it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from epiconvex._engine.program import Constraint, Function, Term
from epiconvex._types import Form

BLOCKS = ("R", "q", "festive")
Size = int | tuple[int | str | None, ...] | None


@dataclass(frozen=True)
class Unknown:
    size: Size
    block: str
    start: Any | Callable[[Any], Any]
    unit: str

    @property
    def axes(self) -> tuple[int | str | None, ...]:
        """The length of each axis; None where it runs over the days, or the name of a list."""
        return self.size if isinstance(self.size, tuple) else (self.size,)


@dataclass(frozen=True)
class Signal:
    function: Function
    description: str


@dataclass(frozen=True)
class Declaration:
    form: Form
    weekly: Literal["drifting", "periodic", "none"]
    weekly_days: int | None
    interval: Literal["revision", "posterior", "none"]
    name: str
    band: Mapping[int, tuple[float, float]]
    """B and C of the revision band, by level."""
    terms: Mapping[str, Term] = field(default_factory=dict)
    constraints: Mapping[str, Constraint] = field(default_factory=dict)
    unknowns: Mapping[str, Unknown] = field(default_factory=dict)
    signals: Mapping[str, Signal] = field(default_factory=dict)
    """Those that the user declared. The built-in ones are in `signals.py`."""

    @property
    def learns(self) -> bool:
        return any(term.learn for term in self.terms.values())
