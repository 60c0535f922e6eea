"""The declared signals as functions of the unknowns, and their values at a point."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from epiconvex._engine.expressions.affine import Affine, Key, Node
from epiconvex._engine.expressions.declared import Declared
from epiconvex._engine.program import Item, Program, rows_of
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array

State = dict[str, Array]
"""The unknowns by name, each flat."""


class Signal(Declared):
    kind = "signal"
    lowered: Affine

    def _checked(self, result: object) -> list[Item]:
        if isinstance(result, cp.Constraint | list | tuple) or result is None:
            raise EpiconvexError(f"{self.title} must return one CVXPY expression.")
        expression = result if isinstance(result, cp.Expression) else cp.Constant(np.array(result))
        if expression.is_complex():
            raise EpiconvexError(f"{self.title} is complex. Declare its cp.real and its cp.imag.")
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
        self._variables: dict[str, cp.Variable] = {}
        self._open: list[str] = []
        """The signals whose functions are running, each of which has asked for the next."""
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

    def variable(self, name: str) -> cp.Variable:
        """What stands for a signal or an unknown in users' expressions."""
        if name not in self._variables:
            self._variables[name] = cp.Variable(self.shape(name), name=name)
        return self._variables[name]

    def first_values(self) -> object:
        return Point(self, self.start).view()

    def sources(self, names: Iterable[str]) -> frozenset[str]:
        """The unknowns that move any of these signals."""
        return frozenset().union(*map(self._sources_of, names))

    def reached(self, names: Iterable[str]) -> set[str]:
        """These names, and all signals and unknowns that they are built from."""
        reached = set(names)
        for name in reached & self.signals.keys():
            reached |= self.reached(self.signals[name].uses)
        return reached

    def _sources_of(self, name: str) -> frozenset[str]:
        if name in self.program.variables:
            return frozenset([name])
        if name not in self._sources:
            self._sources[name] = self.sources(self.signals[name].uses)
        return self._sources[name]


class _Values(dict[Key, Array]):
    """The flat values of signals and nodes. Each is computed when it is first asked for."""

    def __init__(self, graph: Graph, state: State) -> None:
        super().__init__(state.items())
        self._graph = graph
        self.arguments: dict[Node, list[Any]] = {}

    def __missing__(self, key: Key) -> Array:
        if isinstance(key, str):
            self[key] = value = self._graph.signal(key).lowered.at(self)
        else:
            self.arguments[key] = key.arguments(self)
            self[key] = value = key.numeric(self.arguments[key])
        return value


class Point:
    """An estimate. It gives the flat value of any signal or node, and remembers it."""

    def __init__(self, graph: Graph, state: State) -> None:
        self.graph, self.state = graph, state
        self._values = _Values(graph, state)

    def __getitem__(self, key: Key) -> Array:
        """Outside the domain of some atom, the value is NaN or infinite."""
        if key in self._values:
            return self._values[key]
        with np.errstate(all="ignore"):
            return self._values[key]

    def arguments(self, node: Node) -> list[Any]:
        """The values of an atom's arguments, which its derivative needs too."""
        return self._values.arguments.get(node) or node.arguments(self)

    def moved(self, changes: State, unchanged: Iterable[str] = ()) -> Point:
        """Another point. It takes over the values of the signals that are `unchanged`."""
        point = Point(self.graph, self.state | changes)
        point._values.update({key: self._values[key] for key in unchanged if key in self._values})
        return point

    def shaped(self, name: str) -> Array:
        return self[name].reshape(self.graph.shape(name))

    def view(self) -> Any:
        """The point as users' functions take it."""
        return self.graph.frame.values(_Shaped(self), self.graph.learnt)

    def undefined(self) -> str | None:
        """The first signal that is not finite here."""
        for name in self.graph.signals:
            if not np.isfinite(self[name]).all():
                return name
        return None


class _Shaped(Mapping[str, Array]):
    def __init__(self, point: Point) -> None:
        self._point = point

    def __getitem__(self, name: str) -> Array:
        return self._point.shaped(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._point.graph.names)

    def __len__(self) -> int:
        return len(self._point.graph.names)
