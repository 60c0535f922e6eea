"""Where an estimate lies at the edge of what is allowed, and a Gaussian would reach across it.

An edge is an inequality of the user's, or the end of the range of an observation's mean, such as a
probability of 0. The presets' own bounds are simple, and `sampling.py` clips their draws.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg, optimize, sparse

from epiconvex._engine.expressions.affine import Affine
from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.many import Points
from epiconvex._engine.expressions.parts import ConstraintPart, LawPart
from epiconvex._engine.steps.run import Run
from epiconvex._inference.future_steps import values_in
from epiconvex._inference.posterior import Gaussian
from epiconvex._model.declaration import is_ours
from epiconvex._model.laws.rows import Normal
from epiconvex._types import Array

CROSSED = "Many draws break the constraint"
_AT_EDGE = 0.1  # By judgement, a value within this many sds of an edge counts as on it.
# With this margin in sds, n counts of 0 get the exact upper 95% limit of their mean, 3.69 / n.
_MARGIN = 3.69 / 1.96
_ROUNDS = 12  # Each round halves the error of the margin's logarithm, which starts below 20.
_MOST_ROWS = 200  # To project a thousand draws on more inequalities would take minutes.


def posterior_off_edges(run: Run) -> Gaussian:
    """The Gaussian approximation, with a finite information for each mean that is on an edge.

    No successes in 20 trials put a probability at 0, where its expected information is infinite and
    its limits would have no width. So that information is taken at a mean some way inside, by a
    margin that follows the posterior's own standard deviation.
    """
    point, posterior = run.point, Gaussian.of(run)
    for _ in range(_ROUNDS):
        weights = {}
        for term, jacobian in _ranged_means(run.energy, posterior):
            means, (least, most) = point[term.signal], term.law.likelihood.range_of_mean
            sd = np.sqrt(posterior.variances(jacobian))
            is_on_edge = np.minimum(means - least, most - means) < _AT_EDGE * sd
            if is_on_edge.any():
                margin = np.minimum(_MARGIN * sd, (most - least) / 2)
                inside = np.where(is_on_edge, means.clip(least + margin, most - margin), means)
                information = term.law.information(point, inside)
                weights[term.name] = np.sqrt(information / term.law.information(point, means))
        if not weights:
            break
        posterior = Gaussian.of(run, weights)
    return posterior


def runaway_rows(
    energy: Energy, posterior: Gaussian, points: Points
) -> Iterator[tuple[str, Array]]:
    """By term, the means on an edge that none of these draws crosses.

    Such a mean only tends to its edge, as an exponential does to 0. Its unknowns have then run off
    toward infinity, and the curvature where they stopped says nothing of them.
    """
    for term, _ in _ranged_means(energy, posterior):
        if term.name in posterior.row_weights:
            means, (least, most) = points[term.signal], term.law.likelihood.range_of_mean
            is_crossed = ((means < least) | (means > most)).any(axis=1)
            yield term.name, (posterior.row_weights[term.name] != 1) & ~is_crossed


def projected(steps: Array, run: Run, posterior: Gaussian, block: Block) -> Array:
    """Move each draw of the unknowns' errors to the nearest point within the linear inequalities.

    To clip would do only for a bound on one free entry. It would break an equality, as for shares
    that sum to 1. Distance is measured by the posterior's precision, as in Everink, Dong and
    Andersen, "Bayesian inference with projected densities", SIAM/ASA Journal on Uncertainty
    Quantification, 2023.
    """
    # Each inequality says that `rows @ step <= slack`.
    inequalities = [
        (rows.matrix, -affine.at(run.point))
        for constraint in _own_constraints(run.energy)
        for affine, is_equality in constraint.linear.values()
        if not is_equality and (rows := block.rows(affine, run.point))
    ]
    can_be_clipped = all(_are_free_bounds(matrix, posterior) for matrix, _ in inequalities)
    for term, jacobian in _ranged_means(run.energy, posterior):
        # A curved mean, such as an exponential, may never reach the edge that its tangent does.
        if term.name in posterior.row_weights and block.is_affine([term.signal]):
            means, (least, most) = run.point[term.signal], term.law.likelihood.range_of_mean
            inequalities += [(-jacobian, means - least), (jacobian, most - means)]
            can_be_clipped = False
    if can_be_clipped:
        return steps
    matrix = sparse.vstack([matrix for matrix, _ in inequalities], format="csr")
    slack = np.concatenate([slack for _, slack in inequalities]).clip(0)
    # An inequality that is twice as far away as any draw reaches is left out, to save time.
    near = np.flatnonzero(slack < 2 * abs(matrix @ steps).max(axis=1))
    if not near.size:
        return steps
    near = near[:: math.ceil(near.size / _MOST_ROWS)]
    distinct = np.unique(np.column_stack([matrix[near].toarray(), slack[near]]), axis=0)
    return _nearest_within(steps, distinct[:, :-1], distinct[:, -1], posterior)


def crossing_notices(energy: Energy, points: Points) -> Iterator[str]:
    """One for each inequality of the user's that so many draws break that 95% limits would too."""
    for constraint in _own_constraints(energy):
        for affine, is_equality in constraint.rows.values():
            if not is_equality and not affine.is_complex and _is_crossed(affine, points):
                yield (
                    f"{CROSSED} {constraint.name!r}, so the limits reach beyond it. Write its "
                    "unknowns so that it holds by itself, or as a few linear inequalities."
                )


def _is_crossed(excess: Affine, points: Points) -> bool:
    values = values_in(points, excess)
    tolerance = _AT_EDGE * values.std(axis=1, keepdims=True) + 1e-6  # A fit is feasible to this.
    return bool(((values > tolerance).mean(axis=1) > 0.025).any())


def _own_constraints(energy: Energy) -> list[ConstraintPart]:
    declared = energy.program.frame.model.constraints
    names = [name for name, constraint in declared.items() if not is_ours(constraint.function)]
    return [constraint for constraint in energy.constraints if constraint.name in names]


def _ranged_means(
    energy: Energy, posterior: Gaussian
) -> Iterator[tuple[LawPart, sparse.csr_array]]:
    """The user's own counts, each with the Jacobian of its means."""
    declared = energy.program.frame.model.terms
    for term in energy.laws:
        if isinstance(term.law, Normal) or declared[term.name].law.of_reports or not term.weight:
            continue
        jacobian = posterior.jacobian(term.name)
        if jacobian is not None and term.law.likelihood.range_of_mean[0] > -np.inf:
            yield term, jacobian


def _are_free_bounds(matrix: sparse.csr_array, posterior: Gaussian) -> bool:
    """Whether each row bounds one entry, and no equality ties that entry to others."""
    is_tied = (rows.diagonal[matrix.indices].any() for rows in posterior.equalities)
    return bool((np.diff(matrix.indptr) <= 1).all()) and not any(is_tied)


def _nearest_within(steps: Array, rows: Array, slack: Array, posterior: Gaussian) -> Array:
    """The Lagrange multipliers of this projection are a non-negative least-squares solution."""
    responses = posterior.factor.solve(rows.T)
    sd = np.sqrt(np.einsum("ij,ji->i", rows, responses))
    # The rows may depend on each other, so the diagonal of their correlations is raised a little.
    correlations = rows @ responses / np.outer(sd, sd)
    root = np.linalg.cholesky((correlations + correlations.T) / 2 + 1e-8 * np.eye(len(rows)))
    # That leaves a draw just outside, so the inequalities are tightened by a little more.
    excess = (rows @ steps - slack[:, None]) / sd[:, None] + 1e-6 * np.sqrt(posterior.temperature)
    targets, multipliers = linalg.solve_triangular(root, excess, lower=True), np.zeros(excess.shape)
    for draw in np.flatnonzero((excess > 0).any(axis=0)):
        multipliers[:, draw] = optimize.nnls(root.T, targets[:, draw], maxiter=100 * len(rows))[0]
    return np.asarray(steps - responses / sd @ multipliers)
