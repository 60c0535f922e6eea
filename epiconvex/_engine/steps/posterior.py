"""The Gaussian approximation of a model around an estimate."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from epiconvex._engine.algebra.factor import Factor
from epiconvex._engine.algebra.matrices import scale_rows
from epiconvex._engine.algebra.normal import Rows
from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.curvature import roots
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.steps.direct import ridge, stiffen
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._types import Array

DRAWS = "_draws"
"""After the name of a learnt constant, it names rows of values that the constant may have."""
_ROUNDS = 6
_FIRST_REACH = 0.01
# Over this many standard deviations, the second difference of |x| at 0 is its mean curvature.
_REACH = np.sqrt(2 * np.pi)


def is_gaussian(energy: Energy) -> bool:
    return all(not term.others for term in energy.terms)


def has_posterior(energy: Energy) -> bool:
    """Whether the terms that hold the data are sums of squares, whatever the penalties are."""
    rough = [term for term in energy.terms if term.others]
    return not any(energy.program.compares(term.name, term.uses) for term in rough)


class Posterior:
    """What a learning rule gets: all unknowns jointly, with Gauss-Newton curvature.

    It is conditioned on the equality constraints, except those that tie the estimate to the
    data: these would pass the data's noise off as knowledge. Inequalities add no curvature.
    A penalty that is not a sum of squares adds its mean curvature under this same posterior, so a
    kink holds what is within reach of it, and leaves a clear jump free.
    """

    def __init__(self, energy: Energy, point: Point, block: Block) -> None:
        self._energy, self._point, self._block = energy, point, block
        self._variances: dict[str, Array] = {}
        terms = energy.curved(point)
        self._rough = [t for t in terms if t.others and not energy.program.compares(t.name, t.uses)]
        self._squares = {
            term.name: [
                (square.at(point), rows)
                for square in term.squares
                if (rows := block.rows(square, point)) and term.weight > 0
            ]
            for term in terms
            if not term.others
        }

    @property
    def terms(self) -> list[str]:
        """The terms that are sums of squares."""
        return list(self._squares)

    def residuals(self, term: str) -> Array:
        """The weighted values whose squares add up to this term."""
        return np.concatenate([[], *(level for level, _ in self._of(term))])

    def leverages(self, term: str) -> Array:
        """The posterior variance of each of `residuals(term)`, from 0 to 1.

        One minus it is the degree of freedom that the rest of the model leaves to that residual.
        """
        variances = [self._factor.variances(rows) for _, rows in self._of(term)]
        return np.clip(np.concatenate([[], *variances]), 0, 1)

    def covariances(self, signal: str, lag: int = 0) -> Array:
        """The posterior covariance of each day's value of a signal with that `lag` days later."""
        jacobian = self._block.jacobian(signal, self._point)
        if jacobian is None:
            raise EpiconvexError(
                f"No unknown moves {signal!r}. {nearest(signal, self._block.moved)}"
            )
        if signal not in self._variances:
            self._variances[signal] = self._factor.variances(Rows(jacobian))
        own = self._variances[signal]
        if not lag:
            return own.copy()
        changes = self._factor.variances(Rows(jacobian[lag:] - jacobian[:-lag]))
        return (own[lag:] + own[:-lag] - changes) / 2

    def _of(self, term: str) -> list[tuple[Array, Rows]]:
        if term not in self._squares:
            raise EpiconvexError(
                f"The model has no term {term!r} that is a sum of squares. "
                + nearest(term, self._squares)
            )
        return self._squares[term]

    @cached_property
    def _square_rows(self) -> list[Rows]:
        return [rows for squares in self._squares.values() for _, rows in squares]

    @cached_property
    def _rows(self) -> list[Rows]:
        """Gaussian variational inference, with the mean held at the estimate."""
        block, point, rows = self._block, self._point, self._square_rows
        plain = [block.rows(square, point) for term in self._rough for square in term.squares]
        factor, temperature = None, 1.0

        def reach(argument: Rows) -> Array:
            if factor is None:
                return np.asarray(_FIRST_REACH * (abs(argument.matrix) @ block.unit))
            return _REACH * np.sqrt(temperature * np.maximum(factor.variances(argument), 0))

        for _ in range(_ROUNDS if self._rough else 0):
            rows = [*self._square_rows, *filter(None, plain)]
            for term in self._rough:
                with term.blamed():
                    for node, weights in term.others:
                        rows += map(Rows, roots(node, weights, block, point, reach))
            factor = self._factored(rows)
            temperature = self._temperature(factor)
        return rows

    def _temperature(self, factor: Factor) -> float:
        """What the energy is divided by to be -2 log posterior: the restricted-likelihood value."""
        if any(term.learn for term in self._energy.program.terms.values()):
            return float(self._energy.learnt.get("temperature", 1))
        squares, freedom = self._misfit()
        if self._rough:
            freedom = max(
                sum((1 - factor.variances(r).clip(0, 1)).sum() for r in self._square_rows), 1
            )
        return max(squares / freedom, 1e-12)

    def _misfit(self) -> tuple[float, float]:
        """The sum of all squares, and its degrees of freedom."""
        levels = [self.residuals(term) for term in self._squares]
        rows = sum(each.size for each in levels) + sum(held.size for _, held in self._held)
        return float(sum(each @ each for each in levels)), max(rows - self._block.size, 1)

    @cached_property
    def _diagonal(self) -> Array:
        return sum((rows.diagonal for rows in self._square_rows), start=np.zeros(self._block.size))

    @cached_property
    def _ridge(self) -> Array:
        return ridge(self._diagonal, self._block.unit, 1e-6)

    @cached_property
    def _held(self) -> list[tuple[Rows, Array]]:
        curvature = self._diagonal + self._ridge
        held = []
        for constraint in self._energy.constraints:
            if self._energy.program.holds_data(constraint.uses):
                continue
            for affine, equal in constraint.linear.values():
                if equal and (rows := self._block.rows(affine, self._point)):
                    factors = stiffen(rows.matrix, curvature, self._block.unit)
                    held.append((Rows(scale_rows(rows.matrix, factors)), factors[factors > 0]))
        return held

    @cached_property
    def _factor(self) -> Factor:
        return self._factored(self._rows)

    def _factored(self, rows: list[Rows]) -> Factor:
        try:
            return Factor(rows + [held for held, _ in self._held], self._ridge)
        except np.linalg.LinAlgError:
            raise EpiconvexError(
                "The model leaves some unknown undetermined, so it has no posterior. "
                "Give each unknown a penalty, or use interval='none'."
            ) from None


class Gaussian(Posterior):
    """The posterior with what the package needs beyond the learning rules."""

    def variances(self, signal: str, rows: sparse.csr_array) -> Array:
        """Of `rows @ signal`, at the energy's temperature."""
        jacobian = self._block.jacobian(signal, self._point)
        found = 0 if jacobian is None else self._factor.variances(Rows(rows @ jacobian))
        return self._temperature(self._factor) * np.maximum(found, np.zeros(rows.shape[0]))

    def deviance(self, term: str, weight: float) -> float:
        """-2 log marginal likelihood, but for what does not depend on this term's weight."""
        (squares, freedom), temperature = self._misfit(), self._temperature(self._factor)
        stiffness = sum(2 * np.log(factors).sum() for _, factors in self._held)
        occam = self._factor.log_determinant() - stiffness
        occam -= self.residuals(term).size * np.log(weight)
        return float(squares / temperature + freedom * np.log(temperature) + occam)

    def draws(
        self, signals: tuple[str, ...], count: int, rng: np.random.Generator
    ) -> dict[str, Array]:
        """For each signal, draws by days, shared among the draws of the learnt constants."""
        energy, learnt = self._energy, self._energy.learnt
        drawn = {name: learnt[name + DRAWS] for name in learnt if name + DRAWS in learnt}
        if not drawn:
            return self._draws(signals, count, rng, 0.0)
        held, slope, parts = {name: learnt[name] for name in drawn}, self._slope(), []
        components = min(map(len, drawn.values()))
        try:
            for k, batch in enumerate(np.array_split(np.arange(count), components)[:count]):
                learnt.update({name: each[k] for name, each in drawn.items()})
                other = Gaussian(energy, energy.refresh(self._point), self._block)
                parts.append(other._draws(signals, batch.size, rng, slope - other._slope()))
        finally:
            learnt.update(held)
            energy.refresh(self._point)
        return {name: np.vstack([part[name] for part in parts]) for name in signals}

    def _slope(self) -> Array:
        """Half the gradient of the sums of squares."""
        parts = (rows.pull(level) for each in self._squares.values() for level, rows in each)
        return sum(parts, start=np.zeros(self._block.size))

    def _draws(
        self, signals: tuple[str, ...], count: int, rng: np.random.Generator, push: Array | float
    ) -> dict[str, Array]:
        """`H⁻¹ Jᵀ z` has covariance `H⁻¹`, and `H⁻¹ push` is Newton's step to the centre.

        The Cholesky factor gives the same law in half the time. Models that learn take that way,
        and the others keep the draws that each seed has given them.
        """
        if self._energy.learnt and self._factor.cholesky is not None:
            steps = self._factor.correlated(rng.standard_normal((count, self._block.size)).T)
        else:
            pull = np.sqrt(self._ridge)[:, None] * rng.standard_normal((self._block.size, count))
            for rows in self._rows:
                pull += rows.matrix.T @ rng.standard_normal((rows.matrix.shape[0], count))
            steps = self._factor.solve(pull)
        steps *= np.sqrt(self._temperature(self._factor))
        steps -= steps.mean(axis=1, keepdims=True) * (count > 1)
        steps += self._factor.solve(push + np.zeros(self._block.size))[:, None]
        draws = {name: np.tile(self._point[name], (count, 1)) for name in signals}
        for name in signals:
            if (jacobian := self._block.jacobian(name, self._point)) is not None:
                draws[name] += (jacobian @ steps).T
        return draws
