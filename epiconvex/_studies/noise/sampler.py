"""Samples the posterior of a noise law's parameters, in chains that share nothing.

Each chain climbs to a mode from its own start, and fits a Student-t proposal there by importance
sampling. It then takes the independence steps of Tierney (1994), "Markov chains for exploring
posterior distributions", Annals of Statistics 22:1701, with a random walk now and then. The
constants only decide how fast the chains mix, which R-hat checks. They are judgements.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import optimize, special

from epiconvex._errors import EpiconvexError
from epiconvex._model.laws.named import NoiseLaw
from epiconvex._studies.noise.densities import frozen_log_density, log_density
from epiconvex._types import Array

CHAINS = 16  # With this many dispersed starts, a second mode is seldom missed.
_CANDIDATES = 40  # A chain starts from the best of this many points.
_BATCH, _MOST_ROUNDS = 120, 20  # A proposal is fitted in rounds, each of which weighs a batch.
_DEGREES = 5  # The proposals' tails must be heavier than the posterior's, or a chain sticks there.
_WALK_EVERY = 6  # One step in so many is a random walk, which frees a chain that sticks.
_BURN_IN = 100  # Chains start at a mode, so this mainly measures how often they accept.


class Target:
    """The log posterior in unbounded coordinates, for many points at once."""

    def __init__(self, restored: Array, residual: Array, law: NoiseLaw) -> None:
        self.restored, self.residual, self.law = restored, residual, law
        self._supports = [prior.support() for prior in law.priors.values()]

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            values, total = self.parameters(points)
            total += self.log_likelihood(values).sum(axis=1)
            for name, prior in self.law.priors.items():
                total += frozen_log_density(prior, values[name])
        return np.where(np.isfinite(total), total, -np.inf)

    def parameters(self, points: Array) -> tuple[dict[str, Array], Array]:
        """The parameters at these points, and the log Jacobian of that map."""
        values, jacobian = {}, np.zeros(len(points))
        for name, (low, high), z in zip(self.law.priors, self._supports, points.T, strict=True):
            if np.isfinite(low) and np.isfinite(high):
                values[name] = low + (high - low) * special.expit(z)
                jacobian += special.log_expit(z) + special.log_expit(-z)
            elif np.isfinite(low) or np.isfinite(high):
                values[name] = low + np.exp(z) if np.isfinite(low) else high - np.exp(z)
                jacobian += z
            else:
                values[name] = z
        return values, jacobian

    def from_priors(self, count: int, rng: np.random.Generator) -> Array:
        """Draws from the priors, in unbounded coordinates."""
        columns = []
        for prior, (low, high) in zip(self.law.priors.values(), self._supports, strict=True):
            value = prior.rvs(count, random_state=rng)
            if np.isfinite(low) and np.isfinite(high):
                value = special.logit((value - low) / (high - low))
            elif np.isfinite(low) or np.isfinite(high):
                value = np.log(value - low if np.isfinite(low) else high - value)
            columns.append(value)
        return np.column_stack(columns)

    def arguments(self, values: Mapping[str, Array]) -> Mapping[str, Array]:
        """Those of the law's family, with a row for each point and a column for each day."""
        return self.law.arguments(self.restored, **{n: values[n][:, None] for n in self.law.priors})

    def log_likelihood(self, values: Mapping[str, Array]) -> Array:
        return log_density(self.law.family, self.residual, **self.arguments(values))


def sample(target: Target, draws: int, rng: np.random.Generator) -> dict[str, Array]:
    """Each parameter's draws, chain after chain."""
    with np.errstate(all="ignore"):
        chains = _Chains(target, rng)
    # A posterior that the proposals fit badly takes more steps from one draw to the next.
    thinning = 3 if chains.advance(_BURN_IN)[1] > 0.5 else 12
    path = chains.advance(thinning * draws)[0][::thinning]
    return target.parameters(path.swapaxes(0, 1).reshape(CHAINS * draws, -1))[0]


class _Chains:
    """A chain's point is `centre + root @ z`, and its proposals of z are standard Student-t."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        warm = [_warm_up(target, rng) for _ in range(CHAINS)]
        modes, self._centres, self._roots = map(np.array, zip(*warm, strict=True))
        self._z = np.linalg.solve(self._roots, (modes - self._centres)[..., None])[..., 0]
        self._density = target(modes)

    def advance(self, steps: int) -> tuple[Array, float]:
        """The points by step and chain, and the share of the proposals that were accepted."""
        z, density, rng, path, accepted = self._z, self._density, self._rng, [], []
        for first in range(0, steps, _WALK_EVERY):
            # Only the walk, which comes first, depends on where a chain is. So all proposals up to
            # the next walk are evaluated in one call, whose overhead would otherwise take longest.
            proposals, thresholds = [], []
            for step in range(min(_WALK_EVERY, steps - first)):
                if step == 0:  # The best stride of a walk falls with the root of the dimension.
                    proposals.append(z + rng.normal(0, 2 / np.sqrt(z.shape[1]), z.shape))
                else:
                    proposals.append(_student(z.shape, rng))
                thresholds.append(-rng.exponential(size=CHAINS))  # These are logs of uniforms.
            points = self._points(np.array(proposals))
            densities = self._target(points.reshape(-1, z.shape[1])).reshape(-1, CHAINS)
            for step, proposal in enumerate(proposals):
                hastings = _log_student(z) - _log_student(proposal) if step else 0
                moves = densities[step] - density + hastings > thresholds[step]
                z[moves], density[moves] = proposal[moves], densities[step, moves]
                path.append(z.copy())
                accepted.append(moves)
        return self._points(np.array(path)), float(np.mean(accepted))

    def _points(self, z: Array) -> Array:
        return self._centres + np.einsum("cij,scj->sci", self._roots, z)


def _warm_up(target: Target, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """One chain's first point, and the centre and the root of its proposal.

    The curvature at the mode misleads if the law is skewed or has a kink, so the proposal is
    refitted to the posterior's moments.
    """
    mode, peak, root = _climb(target, _start(target, rng))
    centre, rounds = mode, list[tuple[Array, Array]]()
    for _ in range(_MOST_ROUNDS):
        # The points are spread wider than the proposal, since weights hardly reveal that a
        # proposal is too narrow.
        z = _student((_BATCH, mode.size), rng)
        points = centre + 1.5 * z @ root.T
        density = target(points)
        if density.max() > peak + 1:
            # The climb stalled at a kink, so it resumes from the higher point.
            mode, peak, root = _climb(target, points[density.argmax()])
            centre, rounds = mode, []
            continue
        if np.isfinite(density).sum() <= 2 * mode.size:  # These are too few for a covariance.
            root = root / 3
            continue
        # The weights are flattened until ten points count, or else a poor proposal would collapse
        # onto its best point.
        for power in 0.7 ** np.arange(60):
            weights = special.softmax(power * (density - _log_student(z)))
            if (effective_size := 1 / (weights**2).sum()) >= 10:
                break
        rounds.append((points, power * effective_size * weights))
        # The first round only corrects the curvature, so it is forgotten.
        points, weights = map(np.concatenate, zip(*(rounds[1:] or rounds), strict=True))
        centre = np.average(points, axis=0, weights=weights)
        deviations = (points - centre) * np.sqrt(weights / weights.sum())[:, None]
        # A trace of the last root keeps the new one from being singular.
        root = np.linalg.qr(np.vstack([deviations, 1e-3 * root.T])).R.T
        if weights.sum() >= 1.5 * _BATCH:  # The moments now rest on this many effective points.
            break
    return mode, centre, root


def _start(target: Target, rng: np.random.Generator) -> Array:
    """The best of a few dispersed points. A law with a hard edge may need several tries."""
    for _ in range(10):
        try:
            # The priors reach every mode, but vague ones seldom give a usable point.
            points = target.from_priors(_CANDIDATES // 2, rng)
            points = np.vstack([points, rng.normal(size=points.shape)])
            density = target(points)
        except Exception as error:
            raise EpiconvexError(f"The noise law {target.law.name!r} failed: {error!r}") from error
        if np.isfinite(density.max()):
            return points[density.argmax()]
    raise EpiconvexError(f"The noise law {target.law.name!r} gives some residual no density.")


def _climb(target: Target, start: Array) -> tuple[Array, float, Array]:
    """A mode uphill of the start, its log density, and a rough root of the covariance around it."""
    size, step = start.size, 1e-6
    stencil = np.vstack([np.zeros(size), step * np.eye(size)])

    def cost(point: Array) -> tuple[float, Array]:
        values = -target(point + stencil)
        return values[0], np.nan_to_num((values[1:] - values[0]) / step, posinf=0, neginf=0)

    options = {"gtol": 0.1, "maxiter": 60}  # The proposal is refitted, so a rough mode is enough.
    optimum = optimize.minimize(cost, start, jac=True, method="BFGS", options=options)
    mode = optimum.x if np.isfinite(optimum.fun) else start
    # At a kink the curvature is unbounded, so each coordinate also gets the distance over which
    # the log density falls by about a half, as a normal one does in one standard deviation.
    distances = 2.0 ** np.arange(-16, 2)
    shifts = (distances[:, None, None] * np.eye(size)).reshape(-1, size)
    densities = target(np.vstack([mode, mode + shifts, mode - shifts]))
    falls = densities[0] - densities[1:].reshape(2, -1, size).max(axis=0)
    widths = np.where(falls < 0.5, distances[:, None], 0).max(axis=0)
    variances, axes = np.linalg.eigh(np.nan_to_num(optimum.hess_inv) + np.diag(widths**2))
    return mode, densities[0], axes * np.sqrt(np.clip(variances, 1e-12, 1e6))


def _student(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draws from the standard multivariate t, whose coordinates are along the last axis."""
    return rng.normal(size=shape) / np.sqrt(rng.chisquare(_DEGREES, (*shape[:-1], 1)) / _DEGREES)


def _log_student(z: Array) -> Array:
    return -(_DEGREES + z.shape[-1]) / 2 * np.log1p((z**2).sum(axis=-1) / _DEGREES)
