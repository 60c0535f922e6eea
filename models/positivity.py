"""Cases beside the number of tests, or beside a survey of prevalence.

    with_tests     cases_t ∝ infections_t tests_t^elasticity
    with_survey    positives_t ~ beta-binomial(tested_t, recent cases / (found population))

More tests find more cases, which a plain fit takes for transmission. An elasticity of 0 says that
the counts follow the epidemic, and one of 1 that the share of positive tests does. It is
`estimate.table("effects")`. Tests that are taken *because* people fall ill make it too high. A
survey of a random sample gives `estimate.table("found")`, the share of infections that is reported.

A survey gives R in Abbott and Funk, medRxiv 2022.03.29.22273101.

    epiconvex fit --example --model models/positivity.py
"""

import cvxpy as cp
import numpy as np
import pandas as pd

import epiconvex as ec

BASE = ec.presets.adaptive("instantaneous")


def with_tests(tests, base=BASE):
    """`tests` is their number by date. A day without any counts as having half a test."""
    return base.with_covariates(np.log(tests.clip(lower=0.5)).rename("log tests"), on="reports")


def with_survey(positives, tested, population, duration=10, base=BASE):
    """`duration` is the number of days for which an infected person tests positive."""

    def prevalence(x):
        recent = duration * x.renew(1, x.restored, np.ones(duration), x.past_factor[0])
        return recent / (x.found[0] * population)

    model = (
        base.with_unknown("log_found", 1, start=np.log(0.5))
        .with_signal("found", lambda x: cp.exp(x.log_found))
        .with_prior("some_found", lambda x: x.log_found - np.log(0.3), scale=1.5)
    )
    return model.with_observation(
        "survey", positives, prevalence, law="beta_binomial", trials=tested
    )


# These are made up for the built-in example. Put your own series here.
TESTS = np.random.default_rng(0).poisson(np.linspace(200, 400, 150)) * 100
model = with_tests(pd.Series(TESTS, ec.example().cases.index))
