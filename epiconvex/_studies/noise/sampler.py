"""Samples a noise law's posterior in independent chains, and compares laws by LOO."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epiconvex._errors import EpiconvexError, EpiconvexWarning
from epiconvex._inference.arviz_data import arviz_data, largest_rhat, pointwise_loo
from epiconvex._model.laws.named import NoiseLaw
from epiconvex._types import Array

_CHAINS = 16
_CANDIDATES = 40  # A chain starts from the best of this many points.
_BATCH = 120  # Each round of fitting a proposal weighs this many points.
_MOST_ROUNDS = 20
_DF = 5  # The proposals' tails must be heavier than the posterior's, or a chain sticks there.
_WALK_EVERY = 6  # One step in so many is a random walk, which frees a chain that sticks.
_BURN_IN = 100
_MOST_VALUES = 60_000_000  # A pointwise log-likelihood of this size takes about 0.5 GB.


class _Target:
    """The posterior in unbounded coordinates, for many points at once."""

    def __init__(self, residuals: pd.DataFrame, law: NoiseLaw) -> None:
        self.law = law
        self.restored, self.residual = residuals["restored"].values, residuals["residual"].values
        self.supports = [prior.support() for prior in law.priors.values()]

    def parameters(self, points: Array) -> tuple[dict[str, Array], Array]:
        """The parameters at these points, and the log Jacobian of that map."""
        values, jacobian = {}, np.zeros(len(points))
        for name, (low, high), z in zip(self.law.priors, self.supports, points.T, strict=True):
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
        for prior, (low, high) in zip(self.law.priors.values(), self.supports, strict=True):
            value = prior.rvs(count, random_state=rng)
            if np.isfinite(low) and np.isfinite(high):
                value = special.logit((value - low) / (high - low))
            elif np.isfinite(low) or np.isfinite(high):
                value = np.log(value - low if np.isfinite(low) else high - value)
            columns.append(value)
        return np.column_stack(columns)

    def arguments(self, values: dict[str, Array]) -> Mapping[str, Any]:
        return self.law.arguments(self.restored, **{k: v[:, None] for k, v in values.items()})

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            values, total = self.parameters(points)
            total += self.law.family.logpdf(self.residual, **self.arguments(values)).sum(axis=1)
            total += sum(prior.logpdf(values[name]) for name, prior in self.law.priors.items())
        return np.where(np.isfinite(total), total, -np.inf)


def _start(target: _Target, rng: np.random.Generator) -> Array:
    """The best of a few dispersed points."""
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


def _climb(target: _Target, start: Array) -> tuple[Array, Array]:
    """A mode uphill of the start, and a rough square root of the covariance around it."""
    from scipy.optimize import minimize

    size, step = len(start), 1e-6
    stencil = np.vstack([np.zeros(size), step * np.eye(size)])

    def cost(point: Array) -> tuple[float, Array]:
        values = -target(point + stencil)
        return values[0], np.nan_to_num((values[1:] - values[0]) / step, posinf=0, neginf=0)

    optimum = minimize(cost, start, jac=True, method="BFGS", options={"gtol": 0.1, "maxiter": 60})
    mode = optimum.x if np.isfinite(optimum.fun) else start
    # At a kink the curvature is unbounded, so each coordinate also gets the distance over which
    # the log density falls by about a half.
    distances = 2.0 ** np.arange(-16, 2)
    shifts = (distances[:, None, None] * np.eye(size)).reshape(-1, size)
    fall = target(mode[None]) - np.maximum(target(mode + shifts), target(mode - shifts))
    widths = np.where(fall.reshape(-1, size) < 0.5, distances[:, None], 0).max(axis=0)
    variances, axes = np.linalg.eigh(np.nan_to_num(optimum.hess_inv) + np.diag(widths**2))
    return mode, axes * np.sqrt(np.clip(variances, 1e-12, 1e6))


def _student(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draws from the standard multivariate t, whose coordinates are along the last axis."""
    return rng.normal(size=shape) / np.sqrt(rng.chisquare(_DF, (*shape[:-1], 1)) / _DF)


def _log_student(z: Array) -> Array:
    return -(_DF + z.shape[-1]) / 2 * np.log1p((z**2).sum(axis=-1) / _DF)


def _warm_up(target: _Target, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """One chain's first point, and the centre and root of its proposal `centre + root @ t`."""
    mode, root = _climb(target, _start(target, rng))
    centre, size = mode, len(mode)
    # The curvature at the mode misleads if the law is skewed or has a kink, so the proposal is
    # refitted to the posterior's moments, by importance sampling.
    kept: list[tuple[Array, Array]] = []
    for _ in range(_MOST_ROUNDS):
        # The points are spread wider than the proposal, since weights hardly reveal that a
        # proposal is too narrow.
        z = _student((_BATCH, size), rng)
        points = centre + 1.5 * z @ root.T
        density = target(points)
        if density.max() > target(mode[None])[0] + 1:
            # The climb stalled at a kink, so it resumes from the higher point.
            mode, root = _climb(target, points[density.argmax()])
            centre, kept = mode, []
            continue
        log_weights = density - _log_student(z)
        if np.isfinite(log_weights).sum() <= 2 * size:
            root = root / 3
            continue
        # Flattening the weights keeps a poor proposal from collapsing onto its best point.
        for power in 0.7 ** np.arange(60):
            weights = special.softmax(power * log_weights)
            if (effective := 1 / (weights**2).sum()) >= _BATCH / 12:
                break
        kept.append((points, power * effective * weights))
        # The first round only corrects the curvature, so it is forgotten.
        points, weights = map(np.concatenate, zip(*(kept[1:] or kept), strict=True))
        centre = np.average(points, axis=0, weights=weights)
        spread = (points - centre) * np.sqrt(weights / weights.sum())[:, None]
        root = np.linalg.qr(np.vstack([spread, 1e-3 * root.T])).R.T
        if weights.sum() >= 1.5 * _BATCH:
            break
    return mode, centre, root


def _chains(target: _Target, draws: int, rng: np.random.Generator) -> Array:
    """Metropolis-Hastings chains that share nothing, since R-hat relies on their independence.

    They advance in step only so that the law is evaluated for all of them in one call.
    """
    with np.errstate(all="ignore"):
        warm = [_warm_up(target, rng) for _ in range(_CHAINS)]
    points, centres, roots = map(np.array, zip(*warm, strict=True))
    z = np.linalg.solve(roots, (points - centres)[..., None])[..., 0]
    density = target(points)

    def advance(step: int) -> float:
        """Move each chain, and tell what share of them accepted."""
        if step % _WALK_EVERY:
            new_z = _student(z.shape, rng)
            correction = _log_student(z) - _log_student(new_z)
        else:
            # A random walk frees a chain from a place that its proposal seldom visits.
            new_z = z + rng.normal(0, 2 / np.sqrt(z.shape[1]), z.shape)
            correction = np.zeros(_CHAINS)
        new = centres + np.einsum("cij,cj->ci", roots, new_z)
        new_density = target(new)
        moved = new_density - density + correction > -rng.exponential(size=_CHAINS)
        z[moved], points[moved], density[moved] = new_z[moved], new[moved], new_density[moved]
        path.append(points.copy())
        return moved.mean()

    # A posterior that the proposals fit badly takes more steps from one draw to the next.
    path: list[Array] = []
    accepted = np.mean([advance(step) for step in range(_BURN_IN)])
    thin = 3 if accepted > 0.5 else 12
    for step in range(thin * draws):
        advance(step)
    return np.stack(path[_BURN_IN::thin], axis=1)


def _doubt(law: NoiseLaw, posterior: Mapping[str, Array], rhat: float) -> str:
    """Why the chains disagree, and what to do about it."""
    opening = f"The sampler has not converged for {law.name}: R-hat {rhat:.3f}."
    for name in law.priors:
        chains = posterior[name]
        if chains.min(axis=1).max() > chains.max(axis=1).min():
            medians = np.median(chains, axis=1)
            return (
                f"{opening} Some chains never meet: one has {name} near {medians.min():.3g}, "
                f"another near {medians.max():.3g}. The posterior seems to have separate modes, "
                "which more draws will not join, and their shares of the draws are not their "
                f"probabilities. Give {name} a prior that allows only one mode, or rewrite the law."
            )
    return f"{opening} Raise draws."


def sample_posterior(residuals: pd.DataFrame, law: NoiseLaw, draws: int, seed: int | None) -> Any:
    if _CHAINS * draws * len(residuals) > _MOST_VALUES:
        raise EpiconvexError(
            f"The log-likelihood of {len(residuals):,} days would be too large to hold. "
            f"Use draws={_MOST_VALUES // _CHAINS // len(residuals)} or fewer, or fewer regions."
        )
    rng, target = np.random.default_rng(seed), _Target(residuals, law)
    values, _ = target.parameters(_chains(target, draws, rng).reshape(_CHAINS * draws, -1))
    arguments = target.arguments(values)
    values |= {name: function(values) for name, function in law.derived.items()}
    shape = (_CHAINS, draws, len(residuals))
    predicted = law.family.rvs(**arguments, size=(_CHAINS * draws, shape[2]), random_state=rng)
    groups = {
        "posterior": {name: chain.reshape(shape[:2]) for name, chain in values.items()},
        "log_likelihood": {
            "residual": law.family.logpdf(target.residual, **arguments).reshape(shape)
        },
        "posterior_predictive": {"residual": predicted.reshape(shape)},
        "observed_data": {"residual": target.residual},
        "constant_data": {"restored": target.restored},
    }
    data = arviz_data(
        groups, {n: [pd.RangeIndex(shape[2], name="day")] for n in ("residual", "restored")}
    )
    if (rhat := largest_rhat(data)) > 1.01:
        warnings.warn(_doubt(law, groups["posterior"], rhat), EpiconvexWarning, stacklevel=3)
    return data


def compare_laws(
    residuals: pd.DataFrame, laws: Mapping[str, NoiseLaw], draws: int, seed: int | None
) -> pd.DataFrame:
    pointwise, checks = {}, {}
    for name, law in laws.items():
        data = sample_posterior(residuals, law, draws, seed)
        pointwise[name], pareto_k = pointwise_loo(data)
        checks[name] = {"pareto_k": pareto_k.max(), "r_hat": largest_rhat(data)}
    days = pd.DataFrame(pointwise)
    behind = days.sub(days[days.sum().idxmax()], axis=0)
    root = np.sqrt(len(days))
    columns = {"elpd": days.sum(), "se": root * days.std()}
    columns |= {"difference": behind.sum(), "difference_se": root * behind.std()}
    table = pd.DataFrame(columns).join(pd.DataFrame(checks).T).rename_axis("law")
    return table.sort_values("elpd", ascending=False)
