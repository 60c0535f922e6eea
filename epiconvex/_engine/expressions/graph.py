"""The declared signals as functions of the unknowns, and their values at a point."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from epiconvex._engine.expressions.affine import Affine, Key
from epiconvex._engine.expressions.declared import Declared
from epiconvex._engine.program import Program, rows_of
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

State = dict[str, Array]
"""The unknowns by name, each flat."""


class Signal(Declared):
    kind = "signal"
    lowered: Affine

    def _checked(self, result: Any) -> list[Any]:
        if isinstance(result, cp.Constraint | list | tuple) or result is None:
            raise EpiconvexError(f"T{self.label[1:]} must return one CVXPY expression.")
        expression = result if isinstance(result, cp.Expression) else cp.Constant(np.array(result))
        if expression.is_complex():
            raise EpiconvexError(
                f"T{self.label[1:]} is complex. Declare its cp.real and its cp.imag."
            )
        return [expression]

    def _lower(self) -> None:
        self.lowered = self._lowering.affine(self.items[0])


class Graph:
    """Each signal is declared when it is first asked for, so their order does not matter."""

    def __init__(self, program: Program, learnt: dict[str, Any]) -> None:
        self.program, self.frame, self.learnt = program, program.frame, learnt
        self.names = (*program.variables, *program.signals)
        rows = {rows_of(name): term.function for name, term in program.terms.items() if term.law}
        self._functions = {**program.signals, **rows}
        self.signals: dict[str, Signal] = {}
        self._open: list[str] = []
        self._sources: dict[str, frozenset[str]] = {}
        self.start = {
            name: np.ones(variable.position.size) for name, variable in program.variables.items()
        }
        for name, variable in program.variables.items():
            try:
                given = variable.start
                value = given(self.first_values()) if callable(given) else given
                self.start[name] = np.broadcast_to(value, variable.shape).astype(float).ravel()
            except Exception as error:
                raise EpiconvexError(
                    f"The start of the unknown {name!r} failed: {error}\n{program.frame.advice()}"
                ) from error
        for name in self._functions:
            self.signal(name)

    def signal(self, name: str) -> Signal:
        if name in self.signals:
            return self.signals[name]
        if name in self._open:
            circle = " → ".join([*self._open[self._open.index(name) :], name])
            raise EpiconvexError(
                f"The signal {name!r} is defined by itself: {circle}. Build it from the signals "
                "before it, or make it an unknown and tie it with a constraint."
            )
        self._open.append(name)
        signal = Signal(name, self._functions[name], self)
        self._open.pop()
        shape, wanted = signal.items[0].shape, self.program.units.get(name)
        if wanted is not None and shape != wanted.shape:
            raise EpiconvexError(
                f"The signal {name!r} has the shape {shape}, and must have {wanted.shape}. "
                + self.frame.advice()
            )
        self.signals[name] = signal
        return signal

    def shape(self, name: str) -> tuple[int, ...]:
        variable = self.program.variables.get(name)
        return variable.shape if variable else self.signal(name).items[0].shape

    def first_values(self) -> Any:
        return Point(self, self.start).view()

    def sources(self, names: Iterable[str]) -> frozenset[str]:
        """The unknowns that move any of these signals."""
        return frozenset().union(*map(self._sources_of, names))

    def reached(self, names: Iterable[str]) -> set[str]:
        """These names, and all signals and unknowns that they are built from."""
        mentioned = set(names)
        return mentioned.union(
            *(self.reached(self.signals[n].uses) for n in mentioned & {*self.signals})
        )

    def _sources_of(self, name: str) -> frozenset[str]:
        if name in self.program.variables:
            return frozenset([name])
        if name not in self._sources:
            self._sources[name] = self.sources(self.signals[name].uses)
        return self._sources[name]


class Point:
    """An estimate. It gives the flat value of any signal or node, and remembers it."""

    def __init__(self, graph: Graph, state: State) -> None:
        self.graph, self.state = graph, state
        self._values: dict[Key, Array] = {**state}  # type: ignore[dict-item]

    def __getitem__(self, key: Key) -> Array:
        if key not in self._values:
            if isinstance(key, str):
                with np.errstate(all="ignore"):
                    self._values[key] = self.graph.signal(key).lowered.at(self)
            else:
                self._values[key] = key.numeric(key.arguments(self))
        return self._values[key]

    def moved(self, changes: State) -> Point:
        return Point(self.graph, self.state | changes)

    def shaped(self, name: str) -> Array:
        return self[name].reshape(self.graph.shape(name))

    def view(self) -> Any:
        """As users' functions take it."""
        return self.graph.frame.values(_Shaped(self), self.graph.learnt)

    def undefined(self) -> str | None:
        """The first signal that is not finite here."""
        return next((n for n in self.graph.signals if not np.isfinite(self[n]).all()), None)


class _Shaped(Mapping[str, Array]):
    def __init__(self, point: Point) -> None:
        self._point = point

    def __getitem__(self, name: str) -> Array:
        return self._point.shaped(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._point.graph.names)

    def __len__(self) -> int:
        return len(self._point.graph.names)
