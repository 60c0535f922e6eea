"""Model: named terms, constraints and unknowns, and a renewal form."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from epiconvex._engine.program import Constraint, Term
from epiconvex._errors import EpiconvexError, check_choice, check_number, check_whole, nearest
from epiconvex._model.context import SIGNALS, Context, Values
from epiconvex._model.declaration import BLOCKS, Declaration, Signal, Size, Unknown
from epiconvex._model.describe import describe, model_text
from epiconvex._types import FORMS, Form

Rule = Callable[[Values, Any], Mapping[str, Any]]

# Programs written for an earlier `adaptive` may remove this constraint, which it no longer needs.
_RETIRED = ("small_steps",)
_GROUPS = ("terms", "constraints", "unknowns", "signals")

# B and C of paper 1's [12], by form and level.
_PAPER_BANDS = {
    "case": {95: (0.24, 0.03), 90: (0.16, 0.022)},
    "instantaneous": {95: (0.04, 0.016), 90: (0.02, 0.009)},
}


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
        weekly_days = weekly_days and check_whole("weekly_days", weekly_days, 14)
        self._parts = Declaration(form, weekly, weekly_days, interval, name, _PAPER_BANDS[form])

    @property
    def form(self) -> Form:
        """The renewal form."""
        return self._parts.form

    @property
    def name(self) -> str:
        """The name of the preset it started from, or the one it was given."""
        return self._parts.name

    @property
    def terms(self) -> dict[str, str]:
        """Each term's description, by name."""
        return {
            name: term.description if term.weight == 1 else f"{term.weight:g} × {term.description}"
            for name, term in self._parts.terms.items()
        }

    @property
    def constraints(self) -> dict[str, str]:
        """Each constraint's description, by name."""
        return {name: each.description for name, each in self._parts.constraints.items()}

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
            function: Returns a scalar CVXPY expression that is convex in the signals.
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
        return self._with("terms", name, term)

    def with_weight(self, name: str, weight: float) -> Model:
        """Give an existing term another weight."""
        if name not in self._parts.terms:
            raise EpiconvexError(f"The model has no term {name!r}. {nearest(name, self.terms)}")
        weight = check_number(f"The weight of {name!r}", weight, least=0)
        term = replace(self._parts.terms[name], weight=weight)
        return self._with("terms", name, term)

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

        A constraint that involves several blocks is imposed on them jointly. With `block`, one
        that involves only `R`, `q` and `festive` binds that block alone, as the papers' do: the
        others then move as if it were not there. Every constraint is verified at the end.

        An `optional` one is dropped, with a warning, on a curve where it needs a negative
        unknown or keeps the sweeps from settling.
        """
        self._check_part("constraint", name, function)
        constraint = Constraint(function, block, description or describe(function), optional)
        return self._with("constraints", name, constraint)

    def with_signal(
        self, name: str, function: Callable[[Context], Any], *, description: str | None = None
    ) -> Model:
        """Declare a quantity that terms, constraints and other signals reach as `x.<name>`.

        The engine differentiates it, so it need not be convex. `Fit.signals` has its value.

        Args:
            name: A Python identifier. That of a built-in signal, such as `"bias_corrected"` or
                `"R"`, replaces it, and must again have a value per day.
            function: Returns any smooth CVXPY expression of unknowns and other signals.
            description: By default, the function's docstring or source.
        """
        _check_identifier("a signal", name, allowed=SIGNALS)
        self._check_part("signal", name, function)
        return self._with("signals", name, Signal(function, description or describe(function)))

    def with_unknown(
        self,
        name: str,
        size: int | tuple[int | str | None, ...] | None = None,
        *,
        block: str | None = None,
        start: ArrayLike | Callable[[Values], Any] = 0.0,
        unit: Literal["one", "cases"] = "one",
    ) -> Model:
        """Declare a vector or a matrix that terms reach as `x.<name>`.

        An unknown named `"restored"` takes the place of that signal: the true incidence is then
        estimated, and `x.renewal` is the renewal equation applied to it.

        Args:
            name: A Python identifier.
            size: Its length, or its rows and columns. None stands for the number of days, as
                in `(None, 3)`. In a joint model, `"regions"` or `"streams"` stands for theirs.
            block: The block that solves for it: `"R"`, `"q"`, `"festive"` or any name of yours.
                By default it is a block of its own.
            start: Its first value, or a function of the other first values.
            unit: `"cases"` if it follows the size of the counts from day to day. Otherwise the
                engine finds its scale.
        """
        _check_identifier("an unknown", name, allowed=("restored",))
        self._check_part("unknown", name)
        check_choice("unit", unit, ("one", "cases"))
        unit = "cases" if name == "restored" else unit
        unknown = Unknown(_checked_size(name, size), block or name, start, unit)
        if (unit == "cases" and None not in unknown.axes) or (name == "restored" and size):
            raise EpiconvexError(f"{name!r} counts cases, so it has a value per day: omit size.")
        return self._with("unknowns", name, unknown)

    def with_noise(self, law: Any, *, correlated: bool = False) -> Model:
        """Replace `fidelity` by a law's negative log-likelihood, with its parameters learnt.

        They are in `Fit.learnt`. The other weights keep their meaning, and the limits of R are
        those of the posterior.

        Args:
            law: `"poisson"`, `"negative_binomial"`, `"exponential_power"`, `"gaussian_power"`,
                `"laplace_power"` or `"student_t"`; a NoiseLaw; or a NoiseModel, held fixed.
            correlated: Whether to learn a correlation between consecutive days, as an AR(1).
        """
        check_choice("correlated", correlated, (False, True))
        # The likelihood needs scipy.stats, which is slow to import.
        from epiconvex._model.laws.likelihood import as_likelihood
        from epiconvex._model.noise import with_noise

        return model_from(with_noise(self._parts, as_likelihood(law), correlated))

    def with_band(self, level: int, B: float, C: float) -> Model:
        """Set B and C of the revision band (paper 1's [12]) at level 90 or 95."""
        check_choice("level", level, (90, 95))
        return self._with(
            "band", level, (check_number("B", B, least=0), check_number("C", C, least=0))
        )

    def without(self, *names: str) -> Model:
        """Remove terms, constraints, unknowns or declared signals by name."""
        groups = {group: getattr(self._parts, group) for group in _GROUPS}
        known = [name for parts in groups.values() for name in parts]
        for name in names:
            if name not in known and name not in _RETIRED:
                raise EpiconvexError(f"The model has no part {name!r}. {nearest(name, known)}")
        kept: dict[str, Any] = {
            group: {name: part for name, part in parts.items() if name not in names}
            for group, parts in groups.items()
        }
        return model_from(replace(self._parts, **kept))

    def __repr__(self) -> str:
        return model_text(self._parts, self.terms)

    def _with(self, group: str, key: str | int, part: object) -> Model:
        changed: dict[str, Any] = {group: {**getattr(self._parts, group), key: part}}
        return model_from(replace(self._parts, **changed))

    def _check_part(self, kind: str, name: str, function: Any = callable) -> None:
        if not isinstance(name, str) or not name:
            raise EpiconvexError(f"A {kind} needs a name as its first argument.")
        if not callable(function):
            raise EpiconvexError(f"The {kind} {name!r} must be a function: write `lambda x: ...`.")
        groups = {group[:-1]: getattr(self._parts, group) for group in _GROUPS}
        for other, parts in (groups | {"column of the trace": ("energy", "change")}).items():
            # A term may be named after the signal that it measures, as `renewal` is.
            if other != kind and name in parts and {kind, other} != {"term", "signal"}:
                taken = "an unknown" if other == "unknown" else f"a {other}"
                raise EpiconvexError(f"{name!r} already names {taken}. Choose another name.")


def declaration_of(model: Model) -> Declaration:
    return model._parts


def model_from(declaration: Declaration) -> Model:
    model = Model.__new__(Model)
    model._parts = declaration
    return model


def without_weekly(model: Model) -> Model:
    """The same model with `q` held at 1."""
    return model_from(replace(model._parts, weekly="none"))


def _check_identifier(kind: str, name: str, allowed: tuple[str, ...]) -> None:
    taken = {*SIGNALS, *BLOCKS, *dir(Context), "learnt"} - {*allowed}
    if not isinstance(name, str) or not name.isidentifier() or name[0] == "_" or name in taken:
        raise EpiconvexError(f"{name!r} cannot name {kind}. Choose an unused identifier.")


def _checked_size(name: str, size: Any) -> Size:
    if not isinstance(size, tuple | list):
        return size if size is None else check_whole(f"The size of {name!r}", size, 1)
    if not 1 <= len(size) <= 2:
        raise EpiconvexError(
            f"The size of {name!r} is {size!r}. Give a length, or rows and columns."
        )
    axes = tuple(
        n if n in (None, "regions", "streams") else check_whole(f"The size of {name!r}", n, 1)
        for n in size
    )
    return axes if len(axes) == 2 or isinstance(axes[0], str) else axes[0]
