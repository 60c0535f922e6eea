"""New rows of a model's terms, drawn from their laws given the rows before them."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import spsolve_triangular

from epiconvex._engine.algebra.matrices import as_matrix
from epiconvex._engine.expressions.affine import Key
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Graph, Point
from epiconvex._engine.expressions.many import Points
from epiconvex._engine.expressions.parts import LawPart, TermPart
from epiconvex._errors import EpiconvexError
from epiconvex._model.laws.scales import Learnt, Local, Mixture
from epiconvex._types import Array

# A scale mixture chooses the log factor on a row's variance from this grid. It reaches further up
# than down, since the large factors make the tails.
_LOG_FACTORS = np.arange(-8, 12, 0.1)


class FutureRows:
    """The random numbers are drawn once, so that asking again refines the same draws.

    Args:
        energy: The model on its longer calendar.
        parameter_sets: Draws of all that was learnt, which the draws are shared among.
        temperature: The variance of the rows of a plain sum of squares.
        log_tails: By term, the logarithms of its local scale so far. New ones are put there.
        count: The number of draws.
        rng: Their source.
    """

    def __init__(
        self,
        energy: Energy,
        parameter_sets: Sequence[Learnt],
        temperature: float,
        log_tails: dict[str, Array],
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._energy, self._temperature, self._count, self._rng = energy, temperature, count, rng
        shares = np.array_split(np.arange(count), len(parameter_sets))
        self._batches = list(zip(parameter_sets, shares, strict=True))
        self._log_tails, self._normals = log_tails, dict[tuple[str, int], Array]()

    def drawn(self, term: TermPart, index: int, moved: Array, points: Points, known: bool) -> Array:
        """For the rows of one of a term's squares that `moved` marks, a value in each draw.

        Until the points are roughly `known`, rows whose variance follows the draw stay 0.
        """
        if (term.name, index) not in self._normals:
            normals = self._rng.standard_normal((moved.size, self._count))
            if isinstance(term, LawPart):
                normals *= np.exp(self._log_factors(term, moved) / 2)
            normals[:, 0] = 0  # This is the estimate's own future.
            self._normals[term.name, index] = normals
        normals = self._normals[term.name, index]
        if isinstance(term, LawPart):
            weights = as_matrix(term.squares[0].maps[term.signal])[np.flatnonzero(moved)]
            return np.asarray(weights @ self._errors(term, moved, normals, points, known))
        # The noise of reports is added to their means afterwards.
        is_data = self._energy.program.compares(term.name, term.uses)
        return normals[moved] * np.sqrt(self._temperature) * (not is_data)

    def _errors(
        self, term: LawPart, moved: Array, normals: Array, points: Points, known: bool
    ) -> Array:
        """Each row less its centre: as it is in the past, and as its law gives it ahead."""
        law, graph = term.law, self._energy.graph
        errors = points[term.signal] - graph.learnt.get(f"{term.name}.level", 0)

        def sd_in(draw: int, learnt: Learnt) -> Array:
            """A draw that is not solved yet may have none, and borrows the estimate's."""
            with np.errstate(all="ignore"), contextlib.suppress(EpiconvexError):
                return np.asarray(law.sd(_Draw(graph, points, draw), learnt))
            return np.asarray(law.sd(_Draw(graph, points, 0), learnt))

        follows_draw = not np.allclose(sd_in(0, graph.learnt), sd_in(1, graph.learnt))
        previous = law.previous(self._energy.start)
        if follows_draw and not known:
            return np.where(moved[:, None], 0, errors)
        for learnt, draws in self._batches:
            sd = np.column_stack([sd_in(k, learnt) for k in (draws if follows_draw else [0])])
            sd /= np.sqrt(term.weight)
            new = normals[np.ix_(moved, draws)]
            if law.process:
                innovations = law.process.matrix(previous, law.own(learnt))
                new = _given_past(innovations, moved, errors[:, draws] / sd, new)
            errors[np.ix_(moved, draws)] = sd[moved] * new
        return errors

    def _log_factors(self, term: LawPart, moved: Array) -> Array:
        """The log of a random factor on the variance of each row, which gives it heavy tails."""
        tails, start = term.law.tails, self._energy.start
        logs = np.zeros((moved.size, self._count))
        if isinstance(tails, Mixture):
            chances = special.softmax(tails.log_density(_LOG_FACTORS))
            applies = np.broadcast_to(tails.applies(start.view()), start.graph.shape(term.signal))
            logs += self._rng.choice(_LOG_FACTORS, logs.shape, p=chances) * applies.reshape(-1, 1)
        elif isinstance(tails, Local):
            known = self._log_tails.get(term.name, logs)
            logs[: len(known)] = known
            normals = self._rng.standard_normal((moved.sum(), self._count))
            logs[moved] = _given_past(tails.root(term.law.previous(start)), moved, logs, normals)
            self._log_tails[term.name] = logs
        return logs


def _given_past(innovations: sparse.csr_array, new: Array, values: Array, normals: Array) -> Array:
    """The new values of a process, at which the new rows of its innovations are these normals."""
    rows = innovations[np.flatnonzero(new)]
    carried = rows @ np.where(new[:, None], 0, values)
    return np.asarray(spsolve_triangular(rows[:, np.flatnonzero(new)], normals - carried))


class _Draw(Point):
    """One of many points, as a law reads it."""

    def __init__(self, graph: Graph, points: Points, index: int) -> None:
        self.graph, self._points, self._index = graph, points, index

    def __getitem__(self, key: Key) -> Array:
        return self._points[key][:, self._index]
