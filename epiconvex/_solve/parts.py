"""A model's terms and constraints, evaluated against one curve."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from scipy import sparse

from epiconvex._declare.context import Context, Values
from epiconvex._errors import EpiconvexError
from epiconvex._solve.lowering import Affine, Lowering, NotQuadratic, Quadratic
from epiconvex._solve.signals import Signals, State
from epiconvex._types import Array


class Part:
    """A user's function, called once with every signal a variable to learn what it involves."""

    kind = ""

    def __init__(
        self, name: str, function: Callable[[Context], Any], signals: Signals, now: Values
    ) -> None:
        self.name, self.label = name, f"the {self.kind} {name!r}"
        self._function, self._signals = function, signals
        self._variables: dict[str, cp.Variable] = {}
        self._frozen: list[tuple[Callable[[Values], Any], cp.Parameter]] = []

        def variable(signal: str) -> cp.Variable:
            if signal not in self._variables:
                self._variables[signal] = cp.Variable(signals.unit(signal).size, name=signal)
            return self._variables[signal]

        def freeze(compute: Callable[[Values], Any]) -> cp.Parameter:
            value = self._compute(compute, now)
            self._frozen.append((compute, cp.Parameter(value.shape, value=value)))
            return self._frozen[-1][1]

        self.items = self._call(variable, freeze)
        """One expression for a term; any number of constraints for a constraint."""
        names = {each.id: signal for signal, each in self._variables.items()}
        used = {each.id for item in self.items for each in item.variables()}
        if used - names.keys():
            raise EpiconvexError(
                f"There is a cp.Variable of its own in {self.label}. "
                "Declare it with model.with_unknown and use it as x.<name>."
            )
        self._check_constants()
        self.uses = {names[each] for each in used}
        self._lowering = Lowering(names)
        self.lowered: Any = None
        """Its sparse matrices, or None if it needs a solver."""
        self._relower()

    @property
    def frozen_values(self) -> list[Array]:
        return [parameter.value for _, parameter in self._frozen]

    def refresh(self, now: Values) -> None:
        """Compute its frozen values anew."""
        changed = False
        for compute, parameter in self._frozen:
            value = self._compute(compute, now)
            if value.shape != parameter.shape:
                raise EpiconvexError(f"A frozen value in {self.label} changed its shape.")
            if not np.array_equal(value, parameter.value):
                parameter.save_value(value)
                changed = True
        if changed:
            self._relower()

    def evaluate(self, lookup: Callable[[str], Any], frozen: list[Any]) -> list[Any]:
        """Its items anew, with these stand-ins for the signals and the frozen values."""
        remaining = iter(frozen)
        return self._call(lookup, lambda _: next(remaining))

    def _call(self, lookup: Callable[[str], Any], freeze: Callable[[Any], Any]) -> list[Any]:
        context = Context(self._signals.data, lookup, tuple(self._signals.sources), freeze)
        try:
            result = self._function(context)
        except EpiconvexError:
            raise
        except Exception as error:
            raise EpiconvexError(
                f"Evaluating {self.label} on {len(self._signals.curve)} days failed with "
                f"{type(error).__name__}: {str(error).strip()}\nUse CVXPY's functions on the "
                "unknowns, and align your own arrays with x.dates."
            ) from error
        return self._checked(result)

    def _compute(self, compute: Callable[[Values], Any], now: Values) -> Array:
        try:
            value = np.array(compute(now), dtype=float)
        except Exception as error:
            raise EpiconvexError(f"A frozen value in {self.label} failed: {error}") from error
        if not np.isfinite(value).all():
            raise EpiconvexError(
                f"A frozen value in {self.label} is not finite. Guard it against counts of 0."
            )
        return value

    def _check_constants(self) -> None:
        for item in self.items:
            for leaf in (*item.constants(), *item.parameters()):
                value = leaf.value.data if sparse.issparse(leaf.value) else leaf.value
                if value is None or np.isnan(value).any():
                    raise EpiconvexError(
                        f"There is a NaN or an unset parameter in {self.label}. "
                        "Check that your arrays cover every day of x.dates."
                    )

    def _relower(self) -> None:
        try:
            self.lowered = self._lower()
        except NotQuadratic:
            self.lowered = None

    def _assign(self, values: State) -> None:
        for signal, variable in self._variables.items():
            variable.save_value(values[signal])

    def _checked(self, result: Any) -> list[Any]:
        raise NotImplementedError

    def _lower(self) -> Any:
        raise NotImplementedError


class TermPart(Part):
    kind = "term"
    lowered: Quadratic | None

    def __init__(self, name: str, signals: Signals, now: Values) -> None:
        term = signals.model._terms[name]
        self.weight = term.weight
        super().__init__(name, term.function, signals, now)

    def value(self, values: State) -> float:
        if self.lowered is not None:
            return self.lowered.at(values)
        self._assign(values)
        with np.errstate(all="ignore"):
            return self.weight * float(np.sum(self.items[0].value))

    def _checked(self, result: Any) -> list[Any]:
        if isinstance(result, int | float):
            result = cp.Constant(result)
        if not isinstance(result, cp.Expression) or result.size != 1:
            raise EpiconvexError(
                f"The term {self.name!r} must return one scalar CVXPY expression. Reduce a vector "
                "with cp.sum or cp.sum_squares; add a comparison with with_constraint."
            )
        return [result]

    def _lower(self) -> Quadratic:
        return self._lowering.quadratic(self.items[0], self.weight)


class ConstraintPart(Part):
    kind = "constraint"
    lowered: list[tuple[Affine, bool]] | None
    """Pairs of rows, and whether they equal 0 or are at most 0."""

    def __init__(self, name: str, signals: Signals, now: Values) -> None:
        super().__init__(name, signals.model._constraints[name].function, signals, now)

    @property
    def is_sign(self) -> bool:
        """Whether it says no more than that a signal is not negative."""
        return self.lowered is not None and all(
            not equal and not rows.offset.any() and [m.ndim for m in rows.maps.values()] == [1]
            for rows, equal in self.lowered
        )

    def violation(self, values: State) -> float:
        """The largest violation, relative to the size of the two sides or to 1."""
        found = [0.0]
        if self.lowered is not None:
            for rows, equal in self.lowered:
                excess = abs(rows.at(values)) if equal else rows.at(values)
                found.append((excess / np.maximum(rows.size_at(values), 1)).max(initial=0))
        else:
            self._assign(values)
            for item in self.items:
                size = max(1, *(np.abs(side.value).max() for side in item.args))
                found.append(np.max(item.violation()) / size)
        return float(np.max(found))

    def _checked(self, result: Any) -> list[Any]:
        items = list(result) if isinstance(result, list | tuple) else [result]
        if not all(isinstance(item, cp.Constraint) for item in items):
            raise EpiconvexError(
                f"The constraint {self.name!r} must return a CVXPY comparison, such as "
                "x.R <= 4, or a list of them."
            )
        return items

    def _lower(self) -> list[tuple[Affine, bool]]:
        if not all(isinstance(item, Equality | Inequality) for item in self.items):
            raise NotQuadratic
        return [(self._lowering.affine(c.expr), isinstance(c, Equality)) for c in self.items]
