"""Solves for the new unknowns of all draws of a continued model at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from epiconvex._engine.algebra.matrices import as_matrix
from epiconvex._engine.expressions.affine import Affine
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.expressions.many import Points
from epiconvex._errors import EpiconvexError
from epiconvex._inference.future_rows import FutureRows
from epiconvex._types import Array

State = dict[str, Array]
"""By unknown, a row for each entry and a column for each draw."""

_TOLERANCE = 2e-3  # This relative step is far below the spread of any forecast.
# Newton's method needs few steps for the estimate's future. The draws take many more, cheap ones.
_NEWTON_STEPS, _CHORD_STEPS = 12, 80
_CONFLICT = 10  # A draw has no solution if its residuals are this many times the usual ones.
_STIFF = 1e3  # An equality weighs this much more than all terms do on its unknowns.
_RANK_TOLERANCE = 1e-11  # Singular values below this share of the largest are taken for rounding.


def values_in(points: Points, rows: Affine) -> Array:
    """The value of these rows in each draw."""
    with np.errstate(all="ignore"):
        parts = (as_matrix(matrix) @ points[key] for key, matrix in rows.maps.items())
        return np.asarray(sum(parts, start=rows.offset[:, None]))


class Equations:
    """Least squares in the free entries, over the rows that they move."""

    def __init__(self, energy: Energy, free: Mapping[str, Array], wanted: Sequence[str]) -> None:
        self._energy, self._wanted, block = energy, wanted, energy.joint
        self._free = {name: np.flatnonzero(flags) for name, flags in free.items()}
        self._columns = np.concatenate([block.columns[n][k] for n, k in self._free.items()])
        self._names = np.repeat(list(free), [entries.size for entries in self._free.values()])
        self._unit = block.unit[self._columns, None]

    def solved(self, state: State, future: FutureRows) -> tuple[State, Array]:
        """The state at which the rows have the values drawn for them, and which draws got there."""
        centre = {name: draws[:, :1].copy() for name, draws in state.items()}
        for _ in range(_NEWTON_STEPS):
            self._linearise(centre)
            step = -self._inverse @ self._rows(centre)
            if self._is_small(step, centre).all():
                break
            self._move(centre, step, np.zeros(1, dtype=int))
        self._check_determined()
        state = {name: draws + (centre[name] - draws[:, :1]) for name, draws in state.items()}
        # The variance of a row may follow the draw, as that of new infections does. Such rows get
        # their noise once the draws are roughly known, and once more after that has moved them.
        for is_roughly_known in (False, True, True):
            points = Points(self._energy.graph, state)
            targets = np.vstack([future.drawn(*s, points, is_roughly_known) for s in self._squares])
            # The equalities are the last rows, and their targets are 0.
            targets = np.pad(targets, ((0, self._weight.size - len(targets)), (0, 0)))
            with np.errstate(all="ignore"):
                solved = self._iterate(state, targets)
        return state, solved & self._agree(state, targets)

    def _agree(self, state: State, targets: Array) -> Array:
        """Whether a draw's rows conflict no more than others do.

        With negative lags and a vast R, least squares gives an answer where the renewal equation
        has none: the future then infects the past without bound.
        """
        with np.errstate(all="ignore"):
            errors = self._weight[:, None] * (targets - self._rows(state))
            errors -= self._jacobian @ (self._scaled_inverse @ errors)
            sizes = np.nan_to_num(np.linalg.norm(errors, axis=0), nan=np.inf)
        return np.asarray(sizes <= _CONFLICT * max(np.median(sizes), 1))

    def _iterate(self, state: State, targets: Array) -> Array:
        """The chord method: every draw takes the Jacobian of the estimate's own future.

        That is too shallow for some, so an entry whose steps swing back takes shorter ones.
        """
        active, solved = np.arange(targets.shape[1]), np.zeros(targets.shape[1], dtype=bool)
        last_step = np.zeros((self._columns.size, active.size))
        length = np.ones(last_step.shape)
        for _ in range(_CHORD_STEPS):
            unsolved = {name: draws[:, active] for name, draws in state.items()}
            errors = targets[:, active] - self._rows(unsolved)
            # A draw that has left the domain of a logarithm goes halfway back.
            outside = ~np.isfinite(errors).all(axis=0)
            step = self._inverse @ np.where(outside, 0, errors)
            solved[active] = ~outside & self._is_small(step, unsolved)
            swings = (step * last_step < 0) & (length * abs(step) > abs(last_step) / 2)
            # Steps lengthen more slowly than they shorten, or else the swings would return at once.
            length = np.where(swings | outside, length / 2, np.minimum(1.3 * length, 1))
            step = np.where(outside, -last_step / 2, length * step)
            self._move(state, step, active)
            last_step, going = np.where(outside, last_step / 2, step), ~solved[active]
            active, last_step, length = active[going], last_step[:, going], length[:, going]
            if not active.size:
                break
        return solved

    def _linearise(self, centre: State) -> None:
        """Find the rows that the free entries move, and the pseudo-inverse of their Jacobian."""
        energy = self._energy
        point = Point(energy.graph, {name: values[:, 0].copy() for name, values in centre.items()})
        for prior in energy.laws:
            energy.learnt[f"{prior.name}.sd"] = prior.law.sd(point, energy.learnt)
        self._point = energy.refresh(point)
        self._squares, self._equalities, matrices = [], [], []
        for term in energy.terms:
            arguments = [rows for node, _ in term.nonquadratic for rows in node.moving.values()]
            if any(self._derivative(rows)[0].any() for rows in (term.linear, *arguments)):
                raise EpiconvexError(
                    f"The term {term.name!r} is no sum of squares, so it gives the future no law. "
                    "Declare it with with_prior, which takes law='laplace' for absolute values."
                )
            for index, square in enumerate(term.squares):
                moved, matrix = self._derivative(square)
                if moved.any():
                    self._squares.append((term, index, moved))
                    matrices.append(matrix)
        if not matrices:
            raise EpiconvexError("None of its terms reaches the days ahead. Give R a prior.")
        # Each column is scaled to length 1, since the unknowns are in different units.
        sizes = np.linalg.norm(np.vstack(matrices), axis=0)
        sizes = np.where(sizes > 0, sizes, 1 / self._unit[:, 0])
        weights = [np.ones(len(matrix)) for matrix in matrices]
        for constraint in energy.constraints:
            for rows, is_equality in constraint.rows.values():
                moved, matrix = self._derivative(rows)
                if is_equality and moved.any():
                    self._equalities.append((rows, moved))
                    matrices.append(matrix)
                    weights.append(_STIFF / np.linalg.norm(matrix / sizes, axis=1))
        self._weight = weight = np.concatenate(weights)
        self._jacobian, self._sizes = np.vstack(matrices) * weight[:, None] / sizes, sizes
        self._scaled_inverse = np.linalg.pinv(self._jacobian, _RANK_TOLERANCE)
        self._inverse = self._scaled_inverse * weight / sizes[:, None]

    def _derivative(self, rows: Affine) -> tuple[Array, Array]:
        """Which of the rows a free entry moves, and their Jacobian."""
        whole = self._energy.joint.rows(rows, self._point)
        shape = rows.offset.size, self._columns.size
        matrix = sparse.csr_array(shape) if whole is None else whole.matrix[:, self._columns]
        moved = abs(matrix).sum(axis=1) > 0
        return moved, matrix[np.flatnonzero(moved)].toarray()

    def _check_determined(self) -> None:
        """A direction that changes no row must change nothing that is wanted."""
        null_space = np.eye(self._columns.size) - self._scaled_inverse @ self._jacobian
        for name in self._wanted:
            if (jacobian := self._energy.joint.jacobian(name, self._point)) is not None:
                effects = jacobian[:, self._columns] @ sparse.diags_array(1 / self._sizes)
                drift = np.linalg.norm(effects @ null_space, axis=0)
                if drift.max() > 1e-3 * abs(effects).max():  # Rounding leaves far less than this.
                    raise EpiconvexError(
                        f"Nothing in it determines {str(self._names[drift.argmax()])!r} on the "
                        "days ahead. Give that a prior with a row for each day."
                    )

    def _rows(self, state: State) -> Array:
        points = Points(self._energy.graph, state)
        parts = [(term.squares[k], moved) for term, k, moved in self._squares] + self._equalities
        return np.vstack([values_in(points, rows)[moved] for rows, moved in parts])

    def _is_small(self, step: Array, state: State) -> Array:
        """By draw. An entry near 0 is measured against a tenth of its typical size."""
        values = np.vstack([state[name][entries] for name, entries in self._free.items()])
        return np.asarray((abs(step) < _TOLERANCE * (abs(values) + 0.1 * self._unit)).all(axis=0))

    def _move(self, state: State, step: Array, draws: Array) -> None:
        for name, entries in self._free.items():
            state[name][np.ix_(entries, draws)] += step[self._names == name]
