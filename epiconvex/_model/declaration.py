"""A model as one plain frozen record, for the packages that fit, store and print it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from epiconvex._engine.program import Constraint, Function, Term
from epiconvex._types import Form

BLOCKS = ("R", "q", "festive")
"""The groups of unknowns that the papers' sweeps solve for in turn."""
Axis: TypeAlias = int | str | pd.Index | None
"""A length; None for the days; `"regions"` or `"streams"`; or the labels themselves."""
Size: TypeAlias = Axis | tuple[Axis, ...]
Weekly: TypeAlias = Literal["drifting", "periodic", "none"]
IntervalKind: TypeAlias = Literal["revision", "posterior", "none"]


@dataclass(frozen=True)
class Unknown:
    size: Size
    block: str
    start: ArrayLike | Callable[..., ArrayLike]
    unit: str
    of_preset: bool = False

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.size if isinstance(self.size, tuple) else (self.size,)

    @property
    def is_daily(self) -> bool:
        return any(axis is None for axis in self.axes)


@dataclass(frozen=True)
class Signal:
    function: Function
    description: str
    is_scale_of_R: bool = False
    """Whether it is the transformation of R that a prior smooths. Covariates make it log R."""


@dataclass(frozen=True, eq=False)
class Covariate:
    values: pd.Series | pd.DataFrame
    """By date; in a table, with a column for each region or stream."""
    on: str
    """`"R"` or `"reports"`."""
    notices: tuple[str, ...] = ()
    """What the reader of its file had to infer."""


@dataclass(frozen=True)
class Declaration:
    """The first five fields are the arguments of `Model`."""

    form: Form = "case"
    weekly: Weekly = "drifting"
    weekly_days: int | None = None
    interval: IntervalKind = "revision"
    name: str = "custom"
    band: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    """B and C of the revision band, by level."""
    terms: Mapping[str, Term] = field(default_factory=dict)
    constraints: Mapping[str, Constraint] = field(default_factory=dict)
    unknowns: Mapping[str, Unknown] = field(default_factory=dict)
    signals: Mapping[str, Signal] = field(default_factory=dict)
    """Those that were declared. Each kind of fit adds its built-in ones."""
    covariates: Mapping[str, Covariate] = field(default_factory=dict)
    """In the order of the unknown `effects`."""
    fitted_by: str | None = None
    """For a model that is built on a preset, the public function that the preset is meant for."""

    @property
    def has_laws(self) -> bool:
        """Whether it declares an observation or a prior."""
        return any(term.law for term in self.terms.values())

    @property
    def learns(self) -> bool:
        return self.has_laws or any(term.learn for term in self.terms.values())

    @property
    def own(self) -> list[str]:
        """The user's own unknowns and signals: those that do not come from a preset."""
        signals = [name for name, signal in self.signals.items() if not is_ours(signal.function)]
        return [name for name, unknown in self.unknowns.items() if not unknown.of_preset] + signals


def is_ours(function: object) -> bool:
    """Whether this package defines the function, as opposed to a user."""
    return str(getattr(function, "__module__", "")).startswith("epiconvex.")
