"""A program, lowered: its signals, terms and constraints, and who answers for each."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from epiconvex._engine.expressions.affine import Affine
from epiconvex._engine.expressions.block import JOINT, Block
from epiconvex._engine.expressions.convexity import check_convex
from epiconvex._engine.expressions.graph import Graph, Point
from epiconvex._engine.expressions.parts import ConstraintPart, LawPart, TermPart
from epiconvex._engine.expressions.smooth import is_smooth
from epiconvex._engine.expressions.units import find_units
from epiconvex._engine.program import Program
from epiconvex._errors import EpiconvexError, nearest

_RIPPLE = 1e-3  # The least size of an energy is this share of what a ripple this large does to it.


class Energy:
    """Declares a program, sorts its unknowns into blocks, and refuses what is not convex."""

    def __init__(self, program: Program, learnt: dict[str, Any]) -> None:
        self.program, self.learnt = program, learnt
        self.graph = graph = Graph(program, learnt)
        self.start = Point(graph, graph.start)
        if signal := self.start.undefined():
            raise EpiconvexError(
                f"{graph.signals[signal].title} is not finite at the start. Give its unknowns "
                "another start, or keep the arguments of its logarithms and quotients above 0."
            )
        self.terms = [
            LawPart(name, graph, self.start) if term.law else TermPart(name, graph)
            for name, term in program.terms.items()
        ]
        self.laws = [term for term in self.terms if isinstance(term, LawPart)]
        self.constraints = [ConstraintPart(name, graph) for name in program.constraints]
        wanted = graph.sources(filter(None, [program.target])) or frozenset(program.variables)
        if not any(graph.sources(term.uses) & wanted for term in self.terms):
            raise EpiconvexError(
                f"No term of the model involves {program.target or 'an unknown'}. Add one, such "
                "as a fidelity."
            )
        self._units = find_units(self.start, self._rows())
        members: dict[str, list[str]] = {}
        for name, variable in program.variables.items():
            members.setdefault(variable.block, []).append(name)
        self.blocks = {name: self.block(name, unknowns, True) for name, unknowns in members.items()}
        self.owners = {constraint.name: self._owner(constraint) for constraint in self.constraints}
        """The block on which the sweeps impose each constraint."""
        self._check_convexity()

    @cached_property
    def joint(self) -> Block:
        return self.block(JOINT, self.program.variables, lagging=False)

    def whole(self, method: str) -> Block:
        """All unknowns, with the derivatives that this method uses."""
        return self.joint if method == "joint" else self.block(JOINT, self._units, lagging=True)

    def block(self, name: str, unknowns: Iterable[str], lagging: bool) -> Block:
        return Block(
            name, {unknown: self._units[unknown] for unknown in unknowns}, self.graph, lagging
        )

    def involved(self, signals: Iterable[str]) -> list[str]:
        """The blocks that move any of these signals."""
        return [name for name, block in self.blocks.items() if not block.moved.isdisjoint(signals)]

    def parts_of(self, block: Block) -> tuple[list[TermPart], list[ConstraintPart]]:
        """The terms that a block moves, and the constraints that are imposed on it."""
        terms = [term for term in self.terms if term.uses & block.moved]
        constraints = [part for part in self.constraints if part.uses & block.moved]
        if len(block.columns) < len(self._units):
            constraints = [part for part in constraints if self.owners[part.name] == block.name]
        return terms, constraints

    def refresh(self, point: Point) -> Point:
        """Compute all frozen values anew. If a signal changes with them, return a new point."""
        now = point.view()
        for signal in self.graph.signals.values():
            if signal.refresh(now):
                point = point.moved({})
                now = point.view()
        for part in (*self.terms, *self.constraints):
            part.refresh(now)
        for term in self.laws:
            term.follow(point)
        return point

    def curved(self, point: Point) -> list[TermPart]:
        """The terms as the posterior sees them, with each law's expected curvature."""
        terms = list(self.terms)
        for index, term in enumerate(terms):
            if isinstance(term, LawPart) and not term.law.is_quadratic:
                terms[index] = copy = LawPart(term.name, self.graph, point, expected=True)
                copy.weight = term.weight
                copy.follow(point)
        return terms

    def uses(self, part: TermPart | ConstraintPart) -> frozenset[str]:
        """The names that the function of a term or a constraint mentions."""
        return self.graph.signals[part.signal].uses if isinstance(part, LawPart) else part.uses

    def values(self, point: Point) -> dict[str, float]:
        return {term.name: term.value(point) for term in self.terms}

    def violations(self, point: Point) -> dict[str, float]:
        return {constraint.name: constraint.violation(point) for constraint in self.constraints}

    def scale(self, point: Point) -> float:
        """The size of the energy here, to which gains are relative. It is never 0.

        Linear parts and smooth atoms are left out. In a log-likelihood they carry a vast constant,
        beside which any gain would look small.
        """
        residuals = [square.at(point) for term in self.terms for square in term.squares]
        atoms = [pair for term in self.terms for pair in term.nonquadratic]
        with np.errstate(all="ignore"):
            sizes = [residual @ residual for residual in residuals]
            sizes += [abs(weights @ point[node]) for node, weights in atoms if not is_smooth(node)]
        return float(sum(filter(np.isfinite, sizes)) + self._resolution)

    @cached_property
    def _resolution(self) -> float:
        """A floor for `scale`, which an exact fit would otherwise take to 0."""
        ripple = _RIPPLE * self.joint.unit * np.cos(np.arange(self.joint.size)) ** 2
        rippled = self.joint.stepped(self.start, ripple)
        changes = [abs(term.value(rippled) - term.value(self.start)) for term in self.terms]
        return _RIPPLE * float(sum(filter(np.isfinite, changes))) or 1.0

    def _rows(self) -> Iterator[Affine]:
        """All the affine expressions that the terms and the constraints act on."""
        for term in self.terms:
            yield from term.squares
            for node, _ in term.nonquadratic:
                yield from (argument for argument in node.moving.values() if argument.is_linearised)
        for constraint in self.constraints:
            yield from (rows for rows, _ in constraint.linear.values())

    def _check_convexity(self) -> None:
        """Sums of squares of the signals and linear constraints need no proof."""

        def has_product(lowered: Iterable[Affine]) -> bool:
            return any(not isinstance(key, str) for affine in lowered for key in affine.maps)

        terms = [
            term
            for term in self.terms
            if term.nonquadratic or has_product([term.linear, *term.squares])
        ]
        constraints = [
            constraint
            for constraint in self.constraints
            if len(constraint.rows) < len(constraint.items)
            or has_product(rows for rows, _ in constraint.rows.values())
        ]
        for part in (*terms, *constraints):
            for name in self.involved(part.uses):
                check_convex(part, self.blocks[name], self.start)

    def _owner(self, constraint: ConstraintPart) -> str | None:
        asked = self.program.constraints[constraint.name].block
        involved = self.involved(constraint.uses)
        if asked is None or not constraint.items:
            return next(iter(involved), None)
        names = [*self.program.known_blocks, *self.blocks]
        if asked not in names:
            raise EpiconvexError(
                f"There is no block {asked!r} for {constraint.label}. {nearest(asked, names)}"
            )
        if asked not in involved and asked in self.blocks:
            raise EpiconvexError(
                f"The constraint {constraint.name!r} does not involve its block {asked!r}. "
                "Name a block that it does involve, or none."
            )
        return asked
