"""The Gaussian approximation of a quadratic model around an estimate."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from epiconvex._errors import EpiconvexError, nearest
from epiconvex._solve.block import Block
from epiconvex._solve.direct import ridge, stiffen
from epiconvex._solve.energy import Energy
from epiconvex._solve.factor import Factor
from epiconvex._solve.linearise import Lineariser
from epiconvex._solve.matrices import scale_rows
from epiconvex._solve.normal import Rows
from epiconvex._solve.signals import State
from epiconvex._types import Array


def is_gaussian(energy: Energy) -> bool:
    return all(term.lowered is not None for term in energy.terms)


class Posterior:
    """What a learning rule gets: all unknowns jointly, with Gauss-Newton curvature.

    It is conditioned on the equality constraints, except those that tie `restored` to the
    corrected counts: these would pass the counts' noise off as knowledge. Inequalities and terms
    that are not sums of squares add no curvature.
    """

    def __init__(self, energy: Energy, state: State) -> None:
        self._energy, self._values = energy, energy.signals.values(state)
        self._block = Block("all", list(state), energy.signals)
        self._linear = Lineariser(self._block)
        self._linear.move_to(self._values)
        self._variances: dict[str, Array] = {}
        self._squares = {
            term.name: [
                (square.at(self._values), rows)
                for square in term.lowered.squares
                if (rows := self._linear.rows(square)) and term.weight > 0
            ]
            for term in energy.terms
            if term.lowered is not None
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
        if signal not in self._block.moved:
            raise EpiconvexError(
                f"No unknown moves {signal!r}. {nearest(signal, self._block.moved)}"
            )
        if signal not in self._variances:
            self._variances[signal] = self._factor.variances(Rows(self._linear.jacobian(signal)))
        own, jacobian = self._variances[signal], self._linear.jacobian(signal)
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
    def _rows(self) -> list[Rows]:
        return [rows for squares in self._squares.values() for _, rows in squares]

    @cached_property
    def _ridge(self) -> Array:
        diagonal = sum((rows.diagonal for rows in self._rows), start=np.zeros(self._block.size))
        return ridge(diagonal, self._block.unit) + 1e-6 / self._block.unit**2

    @cached_property
    def _held(self) -> list[tuple[Rows, Array]]:
        curvature = sum((rows.diagonal for rows in self._rows), start=self._ridge)
        held = []
        for constraint in self._energy.constraints:
            if "residual" in constraint.uses or {"restored", "bias_corrected"} <= constraint.uses:
                continue
            for affine, equal in constraint.lowered or ():
                if equal and (rows := self._linear.rows(affine)):
                    factors = stiffen(rows.matrix, curvature)
                    held.append((Rows(scale_rows(rows.matrix, factors)), factors[factors > 0]))
        return held

    @cached_property
    def _factor(self) -> Factor:
        try:
            return Factor(self._rows + [rows for rows, _ in self._held], self._ridge)
        except np.linalg.LinAlgError:
            raise EpiconvexError(
                "The model leaves some unknown undetermined, so it has no posterior. "
                "Give each unknown a penalty, or use interval='none'."
            ) from None

    def _misfit(self) -> tuple[float, int]:
        """The sum of all squares, and its degrees of freedom."""
        levels = [self.residuals(term) for term in self._squares]
        rows = sum(each.size for each in levels) + sum(held.size for _, held in self._held)
        return float(sum(each @ each for each in levels)), max(rows - self._block.size, 1)

    def _temperature(self) -> float:
        """What the energy is divided by to be -2 log posterior: the restricted-likelihood value."""
        if self._energy.model._learning:
            return float(self._energy.learnt.get("temperature", 1))
        squares, freedom = self._misfit()
        return max(squares / freedom, 1e-12)

    def _deviance(self, term: str, weight: float) -> float:
        """-2 log marginal likelihood, but for what does not depend on this term's weight."""
        (squares, freedom), temperature = self._misfit(), self._temperature()
        stiffness = sum(2 * np.log(factors).sum() for _, factors in self._held)
        occam = self._factor.log_determinant() - stiffness
        occam -= self.residuals(term).size * np.log(weight)
        return float(squares / temperature + freedom * np.log(temperature) + occam)

    def _draws(self, signals: tuple[str, ...], count: int, rng: np.random.Generator) -> State:
        """For each signal, draws by days. `H⁻¹ Jᵀ z` has covariance `H⁻¹`."""
        pull = np.sqrt(self._ridge)[:, None] * rng.standard_normal((self._block.size, count))
        for rows in self._rows:
            pull += rows.matrix.T @ rng.standard_normal((rows.matrix.shape[0], count))
        steps = np.sqrt(self._temperature()) * self._factor.solve(pull)
        steps -= steps.mean(axis=1, keepdims=True)
        draws = {name: np.tile(self._values[name], (count, 1)) for name in signals}
        for name in self._block.moved.intersection(signals):
            draws[name] += (self._linear.jacobian(name) @ steps).T
        return draws
