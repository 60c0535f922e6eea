"""The Gaussian approximation of a model around an estimate."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from epiconvex._engine.algebra.factor import Factor
from epiconvex._engine.algebra.matrices import compose, scale_rows, take_columns, transposed_times
from epiconvex._engine.algebra.normal import Rows
from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.curvature import roots
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.expressions.parts import LawPart
from epiconvex._engine.steps.direct import ridge, stiffen
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._inference.temperature import known_temperature
from epiconvex._types import Array

_ROUNDS = 6  # The mean curvatures and the posterior are each found from the other this many times.
# A prior whose precision is this share of the others' is flat, and can be factorised.
_FLAT = 1e-10
_FIRST_REACH = 0.01  # Before there is a posterior, curvature is averaged over this share of a row.
# Over this many standard deviations, the second difference of |x| at 0 is its mean curvature.
_REACH = np.sqrt(2 * np.pi)
_PROBES = 8  # So many random vectors count the dependencies among rows to within about a half.


class Posterior:
    """What a learning rule gets: all unknowns jointly, with Gauss-Newton curvature.

    It is conditioned on the equality constraints, except those that tie the estimate to the
    data: these would pass the data's noise off as knowledge. Inequalities add no curvature.
    A term that is not a sum of squares adds its mean curvature under this same posterior, so a
    kink holds what is within reach of it, and leaves a clear jump free.
    """

    def __init__(self, energy: Energy, point: Point, block: Block) -> None:
        self._energy, self._point, self._block = energy, point, block
        self._variances: dict[str, Array] = {}
        self._leverages: dict[str, Array] = {}
        terms = energy.curved(point)
        self._rough = [term for term in terms if term.nonquadratic]
        self._law_rows = {term.name: block.jacobian(term.signal, point) for term in energy.laws}
        self._squares = {
            term.name: [
                (square.at(point), rows)
                for square in term.squares
                if (rows := block.rows(square, point)) and term.weight > 0
            ]
            for term in terms
            if not term.nonquadratic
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
        if term not in self._leverages:
            self._leverages[term] = self._leverages_under(self._factor, term)
        return self._leverages[term].copy()

    def covariances(self, signal: str, lag: int = 0) -> Array:
        """The posterior covariance of each day's value of a signal with that `lag` days later."""
        jacobian = self._block.jacobian(signal, self._point)
        if jacobian is None:
            raise EpiconvexError(
                f"No unknown moves {signal!r}. {nearest(signal, self._block.moved)}"
            )
        if signal not in self._variances:
            self._variances[signal] = self._factor.variances(Rows(jacobian))
        variances = self._variances[signal]
        if not lag:
            return variances.copy()
        changes = self._factor.variances(Rows(jacobian[lag:] - jacobian[:-lag]))
        return (variances[lag:] + variances[:-lag] - changes) / 2

    def _leverages_under(self, factor: Factor, term: str) -> Array:
        variances = [factor.variances(rows) for _, rows in self._of(term)]
        return np.concatenate([[], *variances]).clip(0, 1)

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
        """The rows whose squares make the precision matrix.

        For a term that is no sum of squares, they come from Gaussian variational inference with
        the mean held at the estimate (Opper and Archambeau, "The variational Gaussian approximation
        revisited", Neural Computation 21:786, 2009).
        """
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
                    for node, weights in term.nonquadratic:
                        rows += map(Rows, roots(node, weights, block, point, reach))
            factor = self._factored(rows)
            temperature = self._temperature(factor)
        return rows

    def _temperature(self, factor: Factor) -> float:
        """What the energy is divided by to be -2 log posterior: the restricted-likelihood value."""
        if (known := known_temperature(self._energy, self._point)) is not None:
            return known
        squares, freedom = self._misfit()
        if self._rough:
            leverages = (factor.variances(rows).clip(0, 1) for rows in self._square_rows)
            freedom = max(sum((1 - leverage).sum() for leverage in leverages), 1)
        return max(squares / freedom, 1e-12)

    def _misfit(self) -> tuple[float, float]:
        """The sum of all squares, and its degrees of freedom."""
        levels = [self.residuals(term) for term in self._squares]
        rows = sum(level.size for level in levels) + sum(held.size for _, held in self._held)
        return float(sum(level @ level for level in levels)), max(rows - self._block.size, 1)

    @cached_property
    def _diagonal(self) -> Array:
        return sum((rows.diagonal for rows in self._square_rows), start=np.zeros(self._block.size))

    @cached_property
    def _ridge(self) -> Array:
        """Laws state every scale. Without them, what nothing determines gets a stronger ridge."""
        return ridge(self._diagonal, self._block.unit, 1e-10 if self._energy.laws else 1e-6)

    @cached_property
    def _held(self) -> list[tuple[Rows, Array]]:
        """The equality constraints as stiff rows, with the factors on those that can move."""
        curvature = self._diagonal + self._ridge
        held = []
        for constraint in self._energy.constraints:
            if self._energy.program.holds_data(constraint.uses):
                continue
            for affine, equal in constraint.linear.values():
                if equal and (rows := self._block.rows(affine, self._point)):
                    factors = stiffen(rows.matrix, curvature, self._block.unit)
                    stiff = Rows(scale_rows(rows.matrix, factors), self._block.patterns)
                    held.append((stiff, factors[factors > 0]))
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

    row_weights: Mapping[str, Array] = {}
    """By term with a law, a factor on the weight of each of its rows."""

    @classmethod
    def of(cls, run: Run, row_weights: Mapping[str, Array] | None = None) -> Gaussian:
        """Around the point that a run has reached."""
        posterior = cls(run.energy, run.point, run.energy.whole(run.method))
        posterior.row_weights = row_weights or {}
        for term in run.energy.curved(run.point) if row_weights else ():
            if isinstance(term, LawPart) and term.name in posterior.row_weights:
                jacobian = scale_rows(
                    posterior.jacobian(term.name), posterior.row_weights[term.name]
                )
                rows = Rows(compose(term.squares[0].maps[term.signal], jacobian))
                posterior._squares[term.name] = [(posterior.residuals(term.name), rows)]
        return posterior

    def squares(self, term: str) -> list[tuple[Array, Rows]]:
        """The values whose squares add up to a term, and their derivatives."""
        return self._of(term)

    @property
    def equalities(self) -> list[Rows]:
        """The stiff rows that stand for the equality constraints."""
        return [rows for rows, _ in self._held]

    def prepare(self) -> None:
        """Factorise now, while the Jacobians are those of this point."""
        self._factor  # noqa: B018

    @property
    def factor(self) -> Factor:
        return self._factor

    @property
    def temperature(self) -> float:
        return self._temperature(self._factor)

    def jacobian(self, term: str) -> sparse.csr_array | None:
        """The Jacobian of the rows of a term with a law; None if no unknown moves them."""
        return self._law_rows[term]

    def weighted_rows(self, term: str) -> Rows | None:
        return next((rows for _, rows in self._squares[term]), None)

    def variances(self, rows: sparse.csr_array) -> Array:
        """The posterior variances of `rows @ unknowns`."""
        variances = self._factor.variances(Rows(rows, self._block.patterns))
        return self.temperature * np.maximum(variances, 0)

    def overlapping(self, terms: Collection[str]) -> list[str]:
        """Those of these priors whose rows may depend on each other or on the equalities.

        One whose rows are independent in the unknowns that only it holds is a proper density of
        those, given the rest. It can be set aside, which may free the unknowns of another.
        """
        left = {term: self._of(term)[0][1] for term in terms}
        while True:
            holders = np.sum([rows.diagonal > 0 for rows in (*left.values(), *self.equalities)], 0)
            for term, rows in left.items():
                if _are_independent(take_columns(rows.matrix, holders == 1)):
                    del left[term]
                    break
            else:
                return list(left)

    def prior_leverages(self, terms: Collection[str]) -> dict[str, Array]:
        """The variance of each row of these priors, under them and the equalities alone.

        It is 1 unless their rows are linearly dependent. What it lacks is missing from the
        normalising constant: see `term_scores.py`.
        """
        if not terms:
            return {}
        parts = [rows for term in terms for _, rows in self._of(term)] + self.equalities
        diagonal = sum((rows.diagonal for rows in parts), start=self._ridge)
        factor = Factor(parts, _FLAT * diagonal)
        return {term: self._leverages_under(factor, term) for term in terms}

    def slope(self) -> Array:
        """Half the gradient of the sums of squares."""
        parts = (
            rows.transposed_times(level)
            for squares in self._squares.values()
            for level, rows in squares
        )
        return sum(parts, start=np.zeros(self._block.size))

    def noise_rows(self) -> tuple[Array, list[tuple[Rows, str | None]]]:
        """The ridge, and the rows of the precision matrix, each with its term if that has a law."""
        named = {id(self.weighted_rows(term)): term for term in self._law_rows}
        return self._ridge, [(rows, named.get(id(rows))) for rows in self._rows]


def _are_independent(matrix: sparse.csr_array) -> bool:
    """Whether the rows can take any values. A few random ones are tried by least squares."""
    rows, count = Rows(matrix), matrix.shape[0]
    if count > np.count_nonzero(rows.diagonal):
        return False
    factor = Factor([rows], 1e-12 * rows.diagonal + (rows.diagonal == 0))
    errors = np.random.default_rng(0).standard_normal((count, _PROBES))
    for _ in range(3):
        errors -= matrix @ factor.solve(transposed_times(matrix, errors))
    # The mean square counts the dependencies. Rounding adds a few to a long smoothing prior.
    return bool((errors**2).sum() / _PROBES < 0.1 + count / 1000)
