"""A user's function, called once with a CVXPY variable for each signal that it asks for."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Protocol

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex._engine.expressions.lowering import Lowering
from epiconvex._engine.program import ROWS, Frame, Function, Item
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array


class Scope(Protocol):
    """What a function can ask about while it is called."""

    frame: Frame
    names: tuple[str, ...]

    def variable(self, name: str) -> cp.Variable: ...

    def first_values(self) -> object: ...


def label(kind: str, name: str) -> str:
    """What messages call a part. The rows of a term are a signal only inside the engine."""
    return f"the {'term' if name.startswith(ROWS) else kind} {name.removeprefix(ROWS)!r}"


class Declared:
    """A signal, a term or a constraint. Subclasses check the result and lower it."""

    kind = ""

    def __init__(self, name: str, function: Function, scope: Scope) -> None:
        self.name, self.label = name, label(self.kind, name)
        self._advice = scope.frame.advice()
        self.frozen: list[tuple[Function, cp.Parameter]] = []
        variables: dict[str, cp.Variable] = {}

        def variable(signal: str) -> cp.Variable:
            variables[signal] = scope.variable(signal)
            return variables[signal]

        def freeze(compute: Function) -> cp.Parameter:
            value = self._compute(compute, scope.first_values())
            # CVXPY's quad_form takes a parameter only if that is declared symmetric.
            is_square = value.ndim == 2 and len(value) == len(value.T)
            is_symmetric = is_square and np.allclose(value, value.T)
            parameter = cp.Parameter(value.shape, symmetric=is_symmetric)
            parameter.save_value(value)
            self.frozen.append((compute, parameter))
            return parameter

        with self.blamed():
            self.items = self._checked(function(scope.frame.context(variable, scope.names, freeze)))
            """One expression for a signal or a term; any number of constraints."""
            names = {leaf.id: signal for signal, leaf in variables.items()}
            used = {leaf.id for item in self.items for leaf in item.variables()}
            if used - names.keys():
                raise EpiconvexError(
                    f"There is a cp.Variable of its own in {self.label}. "
                    "Declare it with model.with_unknown and use it as x.<name>."
                )
            self._check_constants()
            self.uses = frozenset(names[identifier] for identifier in used)
            self._lowering = Lowering(names)
            self._lower()

    @property
    def title(self) -> str:
        """The label, at the start of a sentence."""
        return self.label[0].upper() + self.label[1:]

    def refresh(self, now: object) -> bool:
        """Compute its frozen values anew, and say whether any changed."""
        changed = False
        for compute, parameter in self.frozen:
            value = self._compute(compute, now)
            if value.shape != parameter.shape:
                raise EpiconvexError(f"A frozen value in {self.label} changed its shape.")
            if not np.array_equal(value, parameter.value):
                parameter.save_value(value)
                changed = True
        if changed:
            with self.blamed():
                self._lower()
        return changed

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Turns whatever the user's function or CVXPY raises into an error that names this part."""
        try:
            yield
        except EpiconvexError:
            raise
        except Exception as error:
            raise EpiconvexError(
                f"Evaluating {self.label} failed with {type(error).__name__}: "
                f"{str(error).strip()}\n{self._advice}"
            ) from error

    def _compute(self, compute: Function, now: object) -> Array:
        try:
            value = np.array(compute(now), dtype=float)
        except Exception as error:
            raise EpiconvexError(
                f"A frozen value in {self.label} failed: {error}\n{self._advice}"
            ) from error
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
                        f"There is a NaN or an unset parameter in {self.label}. {self._advice}"
                    )

    def _checked(self, result: object) -> list[Item]:
        raise NotImplementedError

    def _lower(self) -> None:
        raise NotImplementedError
