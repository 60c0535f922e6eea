"""The delay from a case to a later event, such as an admission or a death, as an unknown.

    later_t ~ negative binomial(ratio weekday_t Σ_s delay_s cases_{t-s}),    delay ~ gamma

Read `estimate.table("mean_delay")` and `"ratio"`. The delay is told by how much later a *turn* of
the curve comes. While growth is steady, a longer delay and another ratio give the same counts. The
limits are then about as wide as the prior's, and `warnings` mostly says so. One series alone never
tells a delay. For a ratio that drifts, use `ec.fit_ratio`.

The convolution is that of Nishiura and others, PLOS ONE 4(8):e6852, 2009.

    epiconvex fit --example --model models/unknown_delay.py
"""

import cvxpy as cp
import numpy as np

import epiconvex as ec


def unknown_delay(later, usual=10.0, longest=45):
    """The prior puts the mean delay within a factor of about 3 of `usual`."""
    lags = np.arange(longest + 1) + 0.01

    def delay(x):
        shape, mean = cp.exp(x.log_shape[0]), cp.exp(x.log_mean[0])
        weights = cp.exp((shape - 1) * np.log(lags / usual) - (lags - usual) * shape / mean)
        return weights / cp.sum(weights)

    def expected(x):
        due = x.renew(1, x.restored, x.delay, past=cp.exp(x.log_past[0])) + 0.01
        factors = cp.exp(x.week) / cp.mean(cp.exp(x.week))
        return cp.multiply(x.ratio[0] * due, factors[x.dates.day_of_week])

    # The cases before the first day and the weekday effect are unknown too, but of no interest.
    base = ec.presets.adaptive("instantaneous").with_unknown("log_past", 1).with_unknown("week", 7)
    return (
        base.with_unknown("log_mean", 1, start=np.log(usual))
        .with_unknown("log_shape", 1, start=np.log(4))
        .with_unknown("log_ratio", 1, start=lambda v: np.log(later.mean() / v.observed.mean()))
        .with_signal("delay", delay)
        .with_signal("mean_delay", lambda x: x.delay @ lags)
        .with_signal("ratio", lambda x: cp.exp(x.log_ratio))
        .with_prior("usual_mean", lambda x: cp.log(x.mean_delay / usual), scale=0.5)
        .with_prior("usual_shape", lambda x: x.log_shape - np.log(4), scale=0.5)
        .with_prior("unseen_past", lambda x: x.log_past, scale=1)
        .with_prior("weekdays", lambda x: x.week, scale=ec.Scale(0.2))
        .with_observation("later", later, expected, law="negative_binomial")
    )


# These are made up for the built-in example. Put your own series here.
DUE = 0.05 * ec.example().table["true_incidence"].rolling(9).mean().shift(4).dropna()
model = unknown_delay(DUE.map(np.random.default_rng(0).poisson))
