"""Lowered rows as sparse matrices in the unknowns of a block."""

from scipy import sparse

from epiconvex._solve.block import Block
from epiconvex._solve.lowering import Affine
from epiconvex._solve.matrices import compose
from epiconvex._solve.normal import Pattern, Rows
from epiconvex._solve.signals import State


class Lineariser:
    """Remembers the matrices that do not depend on the estimate."""

    def __init__(self, block: Block) -> None:
        self.block = block
        self.patterns: list[Pattern] = []
        self._values: State = {}
        self._jacobians: dict[str, sparse.csr_array] = {}
        self._fixed: dict[int, tuple[Affine, Rows]] = {}
        self._earlier = self._fixed

    def move_to(self, values: State) -> None:
        self._values, self._jacobians = values, {}
        self._earlier, self._fixed = self._fixed, {}

    def jacobian(self, signal: str) -> sparse.csr_array:
        if signal not in self._jacobians:
            self._jacobians[signal] = self.block.jacobian(signal, self._values)
        return self._jacobians[signal]

    def rows(self, affine: Affine) -> Rows | None:
        """The derivative of these rows; None if the block does not move them."""
        moved = [signal for signal in affine.maps if signal in self.block.moved]
        if not moved:
            return None
        if id(affine) in self._earlier:
            rows = self._earlier[id(affine)][1]
        else:
            first, *others = (compose(affine.maps[each], self.jacobian(each)) for each in moved)
            rows = Rows(sum(others, start=first), self.patterns)
        if all(map(self.block.is_fixed, moved)):
            self._fixed[id(affine)] = affine, rows  # holding `affine` keeps its id unique
        return rows
