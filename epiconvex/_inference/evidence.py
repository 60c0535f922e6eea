"""The marginal likelihood of all the data, by Laplace's method.

The priors together need not be a product of normalised densities: two of them may act on the same
unknown, and a plain sum of squares is a prior too. So the same method gives their normalising
constant, and the evidence is the ratio of two integrals (Tierney and Kadane, JASA 81:82, 1986).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from epiconvex._engine.algebra.factor import Factor
from epiconvex._engine.algebra.matrices import times
from epiconvex._engine.algebra.normal import Rows
from epiconvex._engine.expressions.parts import LawPart, TermPart
from epiconvex._engine.steps.minimise import one_thread
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError
from epiconvex._inference.learning import scoring_at
from epiconvex._inference.observations import Observation, observations_of
from epiconvex._inference.posterior import Gaussian
from epiconvex._inference.temperature import data_terms, known_temperature
from epiconvex._model.laws.densities import NormalDensity
from epiconvex._model.laws.rows import Normal
from epiconvex._types import Array

_ROUNDING = 1e-14  # A precision below this share of the diagonal cannot be told from none.
_FIRST_PROBES = 8  # The search for flat directions starts with this many, and adds more as needed.
_NODES = np.linspace(-4, 4, 33)[:, None]  # These quadrature nodes are in standard deviations.


class Evidence(NamedTuple):
    log: float
    flat: dict[str, float]
    """By unknown, the number of its directions in which the prior is flat, with the density 1."""

    @property
    def caveat(self) -> str:
        return (
            f"The prior of {' and '.join(map(repr, self.flat))} is flat, at least in part. So the "
            "evidence compares only with that of a model which is flat in the same way. Give "
            "every unknown a proper prior to compare it with any other."
        )


def evidence(run: Run) -> Evidence:
    observations, energy = observations_of(run), run.energy
    priors = [term for term in energy.terms if term.name not in observations and term.weight]
    for term in priors:
        if term.nonquadratic or term.linear.maps:
            raise EpiconvexError(
                f"The term {term.name!r} is no sum of squares, so its normalising constant is "
                "unknown and there is no evidence. Declare it with with_prior."
            )
    for name, observation in observations.items():
        if observation.term.weight != 1:
            raise EpiconvexError(
                f"The observation {name!r} has a weight, so it is no likelihood and there is no "
                "evidence. Leave its weight at 1."
            )
    with one_thread():
        posterior = Gaussian.of(run)
        squares = [square for term in priors for square in posterior.squares(term.name)]
        log_determinant, distance, flat = _prior_integral(squares, posterior)
        log_prior = (log_determinant - distance) / 2
        log_prior += sum(_huber_excess(term, run) for term in priors if isinstance(term, LawPart))
        log_likelihood = sum(_log_likelihood(data, posterior) for data in observations.values())
        # The factors of 2π cancel between the two integrals, except in the flat directions.
        log_volume = (flat.sum() * np.log(2 * np.pi) - posterior.factor.log_determinant()) / 2
        total = log_prior + log_likelihood + log_volume + scoring_at(run, posterior).log_integral()
    columns = energy.whole(run.method).columns
    shares = {name: round(float(flat[places].sum()), 1) for name, places in columns.items()}
    return Evidence(float(total), {name: share for name, share in shares.items() if share})


def restricted_deviance(run: Run, name: str, weight: float) -> float:
    """-2 log evidence, but for what does not depend on the weight of this term.

    The data need no law. Without one, their variance takes its restricted-likelihood value.
    """
    energy, point, posterior = run.energy, run.point, Gaussian.of(run)
    data = [term.name for term in data_terms(energy)]
    priors = [
        term.name
        for term in energy.terms
        if term.name not in data and (term.name == name or term in energy.laws or _is_penalty(term))
    ]
    squares = [square for prior in priors for square in posterior.squares(prior)]
    log_determinant, _, flat = _prior_integral(squares, posterior)
    count = sum(posterior.residuals(term).size for term in posterior.terms if term not in priors)
    freedom, total = max(count - round(flat.sum()), 1), sum(energy.values(point).values())
    temperature = known_temperature(energy, point) or max(total / freedom, 1e-12)
    log_occam_factor = posterior.factor.log_determinant() - log_determinant
    if name in data:
        log_occam_factor -= posterior.residuals(name).size * np.log(weight)
    return float(total / temperature + freedom * np.log(temperature) + log_occam_factor)


def _is_penalty(term: TermPart) -> bool:
    """Whether all its rows have the same target. A data term has another for each."""
    return all(np.ptp(square.offset) == 0 for square in term.squares if square.offset.size)


def _log_likelihood(observation: Observation, posterior: Gaussian) -> float:
    """The sum over the values on their own, plus the log density of the copula that ties them."""
    law, point = observation.term.law, observation.run.point
    means, (errors, sd) = point[observation.term.signal], law.standardised(point)
    jacobian = posterior.jacobian(law.name)
    if isinstance(law, Normal) or jacobian is None:
        total = observation.log_likelihood(means).sum()
    else:
        # Laplace's method takes each likelihood for a parabola, which flatters one with a cusp. So
        # its ratio to that parabola is averaged over the posterior of its mean.
        steps = _NODES * np.sqrt(posterior.variances(jacobian))
        parabola = -steps / sd * (errors + steps / sd / 2)
        ratios = observation.log_likelihood(means + steps) - parabola
        total = special.logsumexp(ratios + special.log_softmax(-(_NODES**2) / 2), axis=0).sum()
    factors = law.by_row(point, point.graph.learnt, "tails", 1.0)
    whitened = times(observation.whitening, errors)
    copula = np.log(observation.whitening.diagonal() * np.sqrt(factors)).sum()
    return float(total + copula - (whitened @ whitened - (errors**2 / factors).sum()) / 2)


def _huber_excess(term: LawPart, run: Run) -> float:
    """By how much a prior's log density exceeds that of the normal law which stands for it."""
    law, point = term.law, run.point
    if not np.isfinite(law.outlier):
        return 0.0
    errors, centre = law.errors(point), np.zeros(1)
    huber = NormalDensity(errors, law.sd(point, point.graph.learnt), law.outlier)
    normal = NormalDensity(errors, law.standardised(point)[1])
    return float((huber.log(centre) - normal.log(centre)).sum())


def _prior_integral(
    squares: list[tuple[Array, Rows]], posterior: Gaussian
) -> tuple[float, float, Array]:
    """What the integral of the priors alone depends on.

    Returns the log determinant of their precision, over the directions in which they are proper;
    the squared distance of the estimate from their mode; and for each entry of the unknowns, its
    share in the directions that they leave flat.
    """
    parts, size = [rows for _, rows in squares] + posterior.equalities, posterior.factor.size
    diagonal = sum((rows.diagonal for rows in parts), start=np.zeros(size))
    basis = _flat_directions(parts, diagonal)
    # One entry is pinned for each flat direction. The determinant is then that of the proper
    # directions, times a known factor.
    pinned = linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]] if basis.size else []
    pins = (diagonal == 0).astype(float)
    pins[pinned] = diagonal[pinned]
    factor = Factor(parts, pins)
    log_determinant = factor.log_determinant() - np.log(pins[pinned]).sum()
    log_determinant -= 2 * np.linalg.slogdet(basis[pinned])[1]
    gradient = sum((rows.matrix.T @ residuals for residuals, rows in squares), start=np.zeros(size))
    flat = (basis**2).sum(axis=1) + (diagonal == 0)
    return log_determinant, float(gradient @ factor.solve(gradient)), flat


def _flat_directions(parts: list[Rows], diagonal: Array) -> Array:
    """An orthonormal basis of the null space among the entries that some row holds.

    It is found by inverse iteration, with more vectors until some of them are not flat.
    """
    held, count, rng = diagonal > 0, _FIRST_PROBES, np.random.default_rng(0)
    if not held.any():
        return np.zeros((held.size, 0))
    root = np.sqrt(diagonal[held])[:, None]
    factor = Factor(parts, np.where(held, _ROUNDING * diagonal, 1))

    def inverse(vectors: Array) -> Array:
        """It keeps a flat direction, and all but removes any other."""
        padded = np.zeros((held.size, vectors.shape[1]))
        padded[held] = root * vectors
        return np.asarray(_ROUNDING * root * factor.solve(padded)[held])

    while True:
        vectors = rng.standard_normal((root.size, min(count, root.size)))
        for _ in range(3):
            vectors = np.linalg.qr(inverse(vectors))[0]
        eigenvalues, eigenvectors = np.linalg.eigh(vectors.T @ inverse(vectors))
        is_flat = eigenvalues >= 0.5  # They are near 1 or near 0.
        if not is_flat.all() or count >= root.size:
            break
        count *= 4
    basis = np.zeros((held.size, is_flat.sum()))
    basis[held] = vectors @ eigenvectors[:, is_flat] / root
    return np.asarray(np.linalg.qr(basis)[0])
