"""Model: named terms, constraints and unknowns, and a renewal form."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from epiconvex._declare.context import SIGNALS, Context, Values
from epiconvex._declare.describe import describe
from epiconvex._errors import EpiconvexError, check_choice, check_number, check_whole, nearest
from epiconvex._types import FORMS, Form

BLOCKS = ("R", "q", "festive")
Rule = Callable[[Values, Any], Mapping[str, Any]]

# B and C of paper 1's [12], by form and level.
_PAPER_BANDS = {
    "case": {95: (0.24, 0.03), 90: (0.16, 0.022)},
    "instantaneous": {95: (0.04, 0.016), 90: (0.02, 0.009)},
}


@dataclass(frozen=True)
class Term:
    function: Callable[[Context], Any]
    weight: float
    description: str
    learn: Rule | None


@dataclass(frozen=True)
class Constraint:
    function: Callable[[Context], Any]
    block: str | None
    description: str
    optional: bool


@dataclass(frozen=True)
class Unknown:
    size: int | None
    block: str
    start: float | Callable[[Values], Any]
    unit: str


class Model:
    """An energy to minimise. It is immutable: every `with_` method returns a new model.

    Args:
        form: The renewal equation: `"case"` (paper 1's F2) or `"instantaneous"` (F1).
        weekly: `"drifting"` gives `q` a value per day, `"periodic"` seven, `"none"` holds it at 1.
        weekly_days: Fit `q` to the residuals of this many last days only.
        interval: What `interval="auto"` means for this model.
        name: What summaries call it.
    """

    def __init__(
        self,
        form: Form = "case",
        *,
        weekly: Literal["drifting", "periodic", "none"] = "drifting",
        weekly_days: int | None = None,
        interval: Literal["revision", "posterior", "none"] = "revision",
        name: str = "custom",
    ) -> None:
        check_choice("form", form, FORMS)
        check_choice("weekly", weekly, ("drifting", "periodic", "none"))
        check_choice("interval", interval, ("revision", "posterior", "none"))
        self._form, self._weekly, self._interval, self._name = form, weekly, interval, name
        self._weekly_days = weekly_days and check_whole("weekly_days", weekly_days, 14)
        self._terms: dict[str, Term] = {}
        self._constraints: dict[str, Constraint] = {}
        self._unknowns: dict[str, Unknown] = {}
        self._band = _PAPER_BANDS[form]

    @property
    def form(self) -> Form:
        """The renewal form."""
        return self._form

    @property
    def name(self) -> str:
        """The name of the preset it started from, or the one it was given."""
        return self._name

    @property
    def terms(self) -> dict[str, str]:
        """Each term's description, by name."""
        return {
            name: term.description if term.weight == 1 else f"{term.weight:g} × {term.description}"
            for name, term in self._terms.items()
        }

    @property
    def constraints(self) -> dict[str, str]:
        """Each constraint's description, by name."""
        return {name: each.description for name, each in self._constraints.items()}

    def with_term(
        self,
        name: str,
        function: Callable[[Context], Any],
        *,
        weight: float = 1.0,
        description: str | None = None,
        learn: Rule | None = None,
    ) -> Model:
        """Add `weight * function(x)` to the energy, in place of any term of that name.

        Args:
            name: Its name in `print(model)`, the trace and errors.
            function: Returns a scalar CVXPY expression that is convex in each block.
            weight: Its factor, which `with_weight` and `select_weight` can change.
            description: By default, the function's docstring or source.
            learn: After each of the first 12 sweeps, `learn(values, posterior)` returns numbers
                or arrays by name, which terms read with `x.frozen(lambda v: v.learnt.get(...))`.
                The energy of a model that learns is taken to be -2 log posterior, times any
                `"temperature"` that it learns.
        """
        self._check_part("term", name, function)
        weight = check_number(f"The weight of {name!r}", weight, least=0)
        term = Term(function, weight, description or describe(function), learn)
        return self._changed(_terms={**self._terms, name: term})

    def with_weight(self, name: str, weight: float) -> Model:
        """Give an existing term another weight."""
        if name not in self._terms:
            raise EpiconvexError(f"The model has no term {name!r}. {nearest(name, self._terms)}")
        weight = check_number(f"The weight of {name!r}", weight, least=0)
        term = replace(self._terms[name], weight=weight)
        return self._changed(_terms={**self._terms, name: term})

    def with_constraint(
        self,
        name: str,
        function: Callable[[Context], Any],
        *,
        block: str | None = None,
        description: str | None = None,
        optional: bool = False,
    ) -> Model:
        """Add a CVXPY constraint, or a list of them, in place of any of that name.

        A constraint is imposed on one block and verified at the end. Unless `block` says
        otherwise, that is the first it involves of `R`, `q`, `festive` and your own blocks.

        An `optional` one is dropped, with a warning, on a curve where it needs a negative
        unknown or keeps the sweeps from settling.
        """
        self._check_part("constraint", name, function)
        constraint = Constraint(function, block, description or describe(function), optional)
        return self._changed(_constraints={**self._constraints, name: constraint})

    def with_unknown(
        self,
        name: str,
        size: int | None = None,
        *,
        block: str | None = None,
        start: float | Callable[[Values], Any] = 0.0,
        unit: Literal["one", "cases"] = "one",
    ) -> Model:
        """Declare a vector that terms reach as `x.<name>`.

        An unknown named `"restored"` takes the place of that signal: the true incidence is then
        estimated, and `x.renewal` is the renewal equation applied to it.

        Args:
            name: A Python identifier.
            size: Its length. By default it has a value per day.
            block: The block that solves for it: `"R"`, `"q"`, `"festive"` or any name of yours.
                By default it is a block of its own.
            start: Its first value, or a function of the other first values.
            unit: `"cases"` if it is of the size of the counts. The solver scales it by that.
        """
        taken = {*SIGNALS, *BLOCKS, *dir(Context), "learnt"} - {"restored"}
        if not isinstance(name, str) or not name.isidentifier() or name[0] == "_" or name in taken:
            raise EpiconvexError(f"{name!r} cannot name an unknown. Choose an unused identifier.")
        self._check_part("unknown", name)
        check_choice("unit", unit, ("one", "cases"))
        if size is not None and (name == "restored" or unit == "cases"):
            raise EpiconvexError(f"{name!r} counts cases, so it has a value per day: omit size.")
        size = size if size is None else check_whole(f"The size of {name!r}", size, 1)
        unknown = Unknown(size, block or name, start, "cases" if name == "restored" else unit)
        return self._changed(_unknowns={**self._unknowns, name: unknown})

    def with_band(self, level: int, B: float, C: float) -> Model:
        """Set B and C of the revision band (paper 1's [12]) at level 90 or 95."""
        check_choice("level", level, (90, 95))
        pair = check_number("B", B, least=0), check_number("C", C, least=0)
        return self._changed(_band={**self._band, level: pair})

    def without(self, *names: str) -> Model:
        """Remove terms, constraints or unknowns by name."""
        groups = ("_terms", "_constraints", "_unknowns")
        known = [name for group in groups for name in getattr(self, group)]
        for name in names:
            if name not in known:
                raise EpiconvexError(f"The model has no part {name!r}. {nearest(name, known)}")
        kept = {
            group: {name: part for name, part in getattr(self, group).items() if name not in names}
            for group in groups
        }
        return self._changed(**kept)

    def __repr__(self) -> str:
        weekly = f"{self._weekly} weekly factors" if self._weekly != "none" else "no weekly factors"
        if self._weekly_days and self._weekly != "none":
            weekly += f" from the last {self._weekly_days} days"
        sections = {
            "minimise the sum of": {
                name: text + ("  [learns]" if name in self._learning else "")
                for name, text in self.terms.items()
            },
            "subject to": {
                name: each.description + (f"  [imposed on {each.block}]" if each.block else "")
                for name, each in self._constraints.items()
            },
            "with the unknowns": {
                name: f"{each.size or 'daily'} values, in block {each.block}"
                for name, each in self._unknowns.items()
            },
        }
        width = max((len(name) for parts in sections.values() for name in parts), default=0)
        lines = [f"Model {self._name}: {self._form} form, {weekly}"]
        for title, parts in sections.items():
            if parts:
                lines += [title, *(f"  {name:{width}}  {text}" for name, text in parts.items())]
        return "\n".join(lines)

    @property
    def _learning(self) -> dict[str, Rule]:
        return {name: term.learn for name, term in self._terms.items() if term.learn}

    def _changed(self, **changes: Any) -> Model:
        model = copy.copy(self)
        vars(model).update(changes)
        return model

    def _check_part(self, kind: str, name: str, function: Any = callable) -> None:
        if not isinstance(name, str) or not name:
            raise EpiconvexError(f"A {kind} needs a name as its first argument.")
        if not callable(function):
            raise EpiconvexError(f"The {kind} {name!r} must be a function: write `lambda x: ...`.")
        groups: dict[str, Mapping[str, Any]] = {
            "term": self._terms,
            "constraint": self._constraints,
            "unknown": self._unknowns,
            "column of the trace": dict.fromkeys(("energy", "change")),
        }
        for other, parts in groups.items():
            if other != kind and name in parts:
                raise EpiconvexError(f"{name!r} already names a {other}. Choose another name.")
