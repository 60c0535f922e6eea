"""A model bound to a curve: its parts, its blocks, and one sweep over them."""

from __future__ import annotations

from typing import Any

from epiconvex._declare.context import Data, Values
from epiconvex._declare.model import BLOCKS, Model
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._solve.block import Block
from epiconvex._solve.conic import ConicSolver
from epiconvex._solve.direct import DirectSolver
from epiconvex._solve.parts import ConstraintPart, TermPart
from epiconvex._solve.signals import Signals, State


class Energy:
    def __init__(
        self, signals: Signals, state: State, learnt: dict[str, Any], solver: str | None
    ) -> None:
        self.signals, self.learnt, self._solver = signals, learnt, solver
        model = signals.model
        now = self.view(signals.values(state))
        self.terms = [TermPart(name, signals, now) for name in model._terms]
        self.constraints = [ConstraintPart(name, signals, now) for name in model._constraints]
        members: dict[str, list[str]] = {}
        for name, layout in signals.layouts.items():
            members.setdefault(layout.block, []).append(name)
        blocks = [Block(name, unknowns, signals) for name, unknowns in members.items()]
        self.owners = {each.name: self._owner(each, blocks) for each in self.constraints}
        self.solvers_used: dict[str, set[str]] = {block.name: set() for block in blocks}
        self._steps = []
        # R comes last, after the blocks its constraints depend on, so that they hold exactly.
        for block in reversed(blocks):
            terms = [term for term in self.terms if term.uses & block.moved]
            owned = [each for each in self.constraints if self.owners[each.name] == block.name]
            direct = DirectSolver(block, terms, owned)
            self._steps.append((block, direct, ConicSolver(block, terms, owned, solver)))
        if not any(term.uses & blocks[0].moved for term in self.terms):
            raise EpiconvexError("No term of the model involves R. Add one, such as a fidelity.")

    @property
    def model(self) -> Model:
        return self.signals.model

    @property
    def data(self) -> Data:
        return self.signals.data

    def view(self, values: State) -> Values:
        return Values(self.signals.data, values, self.learnt)

    def refresh(self, values: State) -> None:
        now = self.view(values)
        for part in (*self.terms, *self.constraints):
            part.refresh(now)

    def sweep(self, state: State, only: str | None = None) -> tuple[State, State]:
        """Minimise over each block in turn. Returns the unknowns and their signals."""
        values = self.signals.values(state)
        self.refresh(values)
        for block, direct, conic in self._steps:
            if only in (None, block.name):
                current = block.pack(state)
                step = None if self._solver else direct.step(values)
                best, by = (
                    conic.solve(values, current) if step is None else (current + step, "direct")
                )
                self.solvers_used[block.name].add(by)
                state = state | block.unpack(best)
                values = self.signals.values(state)
        return state, values

    def _owner(self, constraint: ConstraintPart, blocks: list[Block]) -> str | None:
        asked = self.model._constraints[constraint.name].block
        involved = [block.name for block in blocks if constraint.uses & block.moved]
        if asked is None or not constraint.items:
            return next(iter(involved), None)
        names = [*BLOCKS, *(block.name for block in blocks)]
        if asked not in names:
            raise EpiconvexError(
                f"There is no block {asked!r} for {constraint.label}. {nearest(asked, names)}"
            )
        if asked not in involved and any(block.name == asked for block in blocks):
            raise EpiconvexError(
                f"The constraint {constraint.name!r} does not involve its block {asked!r}. "
                "Name a block that it does involve, or none."
            )
        return asked
