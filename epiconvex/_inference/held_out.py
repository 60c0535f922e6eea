"""How well each observation is predicted without it, by conditioning the posterior.

A value is held out together with those of the six days after it. Its past stays in, as in a
forecast. A law that knows the serial correlation gains by that, and a curve that merely follows
correlated noise cannot interpolate it. Under the right model the errors are nearly independent.

With `P` the precision of all values after the unknowns are integrated out, and `g` its product with
their errors, a block B of them has the errors `P_BB⁻¹ g_B` and the covariance `P_BB⁻¹` (Vehtari and
others, JMLR 17:103, 2016). The learnt parameters are held. A prior's factors on single rows would
give the held-out days away, so they are learnt again without each fifth of the weeks.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from epiconvex._engine.algebra.matrices import as_matrix
from epiconvex._engine.steps.minimise import one_thread
from epiconvex._engine.steps.run import Run
from epiconvex._inference.learning import with_tails, with_tails_from_others
from epiconvex._inference.observations import Observation, observations_of
from epiconvex._inference.posterior import Gaussian
from epiconvex._model.laws.rows import Normal
from epiconvex._types import Array

Prediction = tuple[Array, Array, Array]
"""For each value: its predicted mean, the variance of that mean, and the share of its noise's
standard deviation that the value before it does not foretell."""
DAYS = 7  # A week is held out at a time, so that no weekday is favoured.
_FOLDS = 5  # By convention. Each fold costs two refits.
_CHUNK = 256  # The blocks of this many values are solved together, as one dense matrix.
_NODES = np.linspace(-6, 6, 49)[:, None]  # These quadrature nodes are in standard deviations.
# Where the noise is this share of the predictive variance, the nodes are one sd of the law apart.
_LEAST_NOISE = 0.05
_WEIGHTS = special.softmax(-(_NODES**2) / 2)


def held_out(run: Run, seed: int = 0) -> pd.DataFrame:
    """How well each observed value is predicted without it, in a row for each.

    The columns are its `term` and `label`, the `observed` value, its `log_score`, its `rank` in the
    predictive law, and `previous`: the row of the day before, or -1.

    The rank of a count is drawn between those of its neighbours, which is what `seed` is for.
    """
    with one_thread():
        observations = observations_of(run)
        return score_table(observations, _predictions(run, observations), seed)


def score_table(
    observations: Mapping[str, Observation], predictions: Mapping[str, Prediction], seed: int
) -> pd.DataFrame:
    rng, parts, start = np.random.default_rng(seed), [], 0
    for name, observation in observations.items():
        scores, lower, upper = _scored(observation, *predictions[name])
        previous = observation.observed.previous
        columns = {
            "term": name,
            "label": list(observation.index),
            "observed": observation.totals,
            "log_score": scores,
            "rank": lower + rng.random(lower.size) * (upper - lower),
            "previous": np.where(previous >= 0, start + previous, -1),
        }
        parts.append(pd.DataFrame(columns))
        start += previous.size
    return pd.concat(parts, ignore_index=True)


def _predictions(run: Run, observations: dict[str, Observation]) -> dict[str, Prediction]:
    fold_count, folds = _FOLDS if with_tails(run) else 1, {}
    for name, observation in observations.items():
        previous, days = observation.observed.previous, observation.observed.days
        places = np.arange(previous.size) if days is None else days
        folds[name] = places // (DAYS if (previous >= 0).any() else 1) % fold_count
    moments = {name: np.zeros((2, assigned.size)) for name, assigned in folds.items()}
    for fold in range(fold_count):
        predicted = {name: np.flatnonzero(assigned == fold) for name, assigned in folds.items()}
        hidden = {}
        for name, observation in observations.items():
            blocks = _blocks(observation.observed.previous)
            hidden[name] = np.isin(np.arange(len(blocks)), blocks[predicted[name]])
        refit = with_tails_from_others(run, hidden) if fold_count > 1 else run
        posterior = Gaussian.of(refit)
        for name, observation in observations_of(refit).items():
            if (rows := predicted[name]).size:
                moments[name][:, rows] = _left_out(observation, posterior, rows)
    return {
        name: (moments[name][0], moments[name][1], 1 / observation.whitening.diagonal())
        for name, observation in observations.items()
    }


def _left_out(observation: Observation, posterior: Gaussian, rows: Array) -> tuple[Array, Array]:
    """For each of these values, its mean as predicted without its block, and its variance."""
    term, point = observation.term, observation.run.point
    jacobian = posterior.jacobian(term.name)
    if not term.weight or jacobian is None:  # These values have taught the fit nothing.
        variances = np.zeros(rows.size) if jacobian is None else posterior.variances(jacobian[rows])
        return point[term.signal][rows], variances
    quadratic = term.law.quadratic(point, True)
    weights = as_matrix(quadratic.weights) * np.sqrt(term.weight)
    precision = (weights.T @ weights).tocsr()
    cross_precision = precision @ jacobian
    scores = precision @ (quadratic.target - point[term.signal])
    blocks, (errors, variances) = _blocks(observation.observed.previous), np.zeros((2, scores.size))
    for chunk in np.array_split(rows, math.ceil(rows.size / _CHUNK)):
        exists = blocks[chunk] >= 0
        needed = np.unique(blocks[chunk][exists])
        cross = cross_precision[needed]
        explained = cross @ posterior.factor.solve(cross.T.toarray())
        # This is P. The small share keeps a variance finite where only one value holds its mean.
        marginal = precision[needed][:, needed].toarray() - (1 - 1e-9) * explained
        # Each block's P_BB is padded with the identity where the series ends within the block.
        places = np.searchsorted(needed, blocks[chunk])
        by_block = marginal[places[:, :, None], places[:, None, :]]
        by_block = np.where(exists[:, :, None] & exists[:, None, :], by_block, np.eye(DAYS))
        first_rows = np.linalg.inv(by_block)[:, 0]
        errors[chunk] = (first_rows * scores[blocks[chunk]] * exists).sum(axis=1)
        variances[chunk] = first_rows[:, 0]
    of_means = posterior.temperature * (variances - weights.diagonal() ** -2).clip(0)
    return (quadratic.target - errors)[rows], of_means[rows]


def _blocks(previous: Array) -> Array:
    """For each value, its own place and those of the days after it, or -1 where they end."""
    following = np.full(previous.size + 1, -1)
    following[previous[previous >= 0]] = np.flatnonzero(previous >= 0)
    blocks = [np.arange(previous.size)]
    while len(blocks) < DAYS:
        blocks.append(following[blocks[-1]])
    return np.column_stack(blocks)


def _scored(
    observation: Observation, means: Array, variances: Array, share: Array
) -> tuple[Array, Array, Array]:
    """The log score, and the predictive probabilities below and up to each value.

    For a count the score is the probability of that whole number, so that all laws compare.
    """
    law, point, observed = observation.term.law, observation.run.point, observation.observed
    totals, are_counts = observation.totals, observation.are_counts
    sd = law.sd(point, point.graph.learnt)
    noise = (share * sd) ** 2
    if isinstance(law, Normal):
        density = observation.density(np.sqrt(variances + noise))
        nodes, weights, share = means[None] / observed.unit, np.ones((1, 1)), np.ones(1)
    else:
        # The uncertain mean is integrated out by quadrature. For a narrow law the nodes would lie
        # too far apart, so the law is widened and takes some of their spread.
        density, weights = observation.density(), _WEIGHTS
        widened = np.maximum(noise, _LEAST_NOISE * (variances + noise))
        share = np.where(widened > noise, np.sqrt(widened) / sd, share)
        nodes = (means + np.sqrt((variances + noise - widened).clip(0)) * _NODES) / observed.unit
    trials = 1 if observed.trials is None else observed.trials

    def below(values: Array) -> Array:
        """The predictive distribution function, in which the law's width is scaled by `share`."""
        if np.all(share == 1):
            return np.asarray((weights * density.cdf(values, nodes)).sum(axis=0))
        values = trials * nodes + (values - trials * nodes) / share
        # Between whole numbers, the distribution function of counts is taken as linear.
        edge = np.where(are_counts, np.floor(values - 0.5) + 0.5, values)
        low, high = (density.cdf(edge + step, nodes) for step in (0, 1))
        return np.asarray((weights * (low + (values - edge) * (high - low))).sum(axis=0))

    upper = below(totals + 0.5 * are_counts)
    has_none_below = observed.censored | (are_counts & (totals < 0.5))
    lower = np.where(has_none_below, 0, below(totals - 0.5 * are_counts))
    centres = nodes + (1 - 1 / share) * (totals / np.maximum(trials, 1) - nodes)
    logs = special.logsumexp(density.log(centres), axis=0, b=weights) - np.log(share)
    # Far in a tail the difference has no digits left, and the density is as good.
    exact = upper - lower > 1e-10
    return np.where(exact, np.log(np.maximum(upper - lower, 1e-300)), logs), lower, upper


def lagged_products(values: Array, previous: Array, lags: int) -> tuple[Array, Array]:
    """For each lag from 1: the sum of products of values so many days apart, and their count."""
    sums, counts, earlier = [], [], previous
    for _ in range(lags):
        sums.append(values[earlier >= 0] @ values[earlier[earlier >= 0]])
        counts.append((earlier >= 0).sum())
        earlier = np.append(previous, -1)[earlier]
    return np.array(sums), np.array(counts)


def error_of_sum(values: Array, previous: Array) -> float:
    """The standard error under serial correlation (Newey and West, Econometrica 55:703, 1987)."""
    centred, weights = values - values.mean(), 1 - np.arange(1, DAYS + 1) / (DAYS + 1)
    variance = centred @ centred + 2 * weights @ lagged_products(centred, previous, DAYS)[0]
    return float(np.sqrt(max(variance, 0) * values.size / max(values.size - 1, 1)))


def normal_scores(rows: pd.DataFrame) -> Array:
    """The held-out errors, on the scale where they should be standard normal."""
    return np.asarray(special.ndtri(rows["rank"].to_numpy().clip(1e-9, 1 - 1e-9)))


def correlations(rows: pd.DataFrame) -> tuple[Array, Array]:
    """The autocorrelations of one term's errors over two weeks, and the pairs behind each."""
    # The errors are clipped so that a few outliers do not decide.
    errors, previous = normal_scores(rows).clip(-3, 3), rows["previous"].to_numpy()
    errors -= errors.mean()
    sums, counts = lagged_products(errors, (previous - rows.index[0]).clip(-1), 2 * DAYS)
    return sums / np.maximum(counts * np.mean(errors**2), 1e-12), counts
