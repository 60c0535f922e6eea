"""The factor by which an energy exceeds -2 log posterior, which is called its temperature.

Observations and priors state their own scale. A data term that is a plain sum of squares does not,
as in the papers' energies, so there the factor is the variance of its residuals.
"""

from __future__ import annotations

import numpy as np

from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.expressions.parts import TermPart
from epiconvex._engine.expressions.smooth import is_smooth


def data_terms(energy: Energy) -> list[TermPart]:
    """The terms that are known to hold the data: the fidelity and the observations, or else those
    that compare the estimate with the counts."""
    program = energy.program
    observations = [term for term in energy.laws if term.law.observed]
    declared = [
        term for term in energy.terms if term.name == program.data_term or term in observations
    ]
    plain = [term for term in energy.terms if term not in energy.laws]
    return declared or [term for term in plain if program.holds_data(term.uses)]


def plain_data_terms(energy: Energy) -> list[TermPart]:
    """The data terms that have no law. If none is known, any term without a law may be one."""
    return [term for term in data_terms(energy) or energy.terms if term not in energy.laws]


def known_temperature(energy: Energy, point: Point) -> float | None:
    """The temperature; or None if it must be estimated from the residuals of the whole energy."""
    if energy.laws or "temperature" in energy.learnt or follows_rules(energy, point):
        return float(energy.learnt.get("temperature", 1))
    return None


def follows_rules(energy: Energy, point: Point) -> bool:
    """Whether a user's learning rule sets a value in a data term, and so its scale."""
    if not any(term.learn for term in energy.program.terms.values()):
        return False
    values = energy.program.frame.values
    signals = {name: point.shaped(name) for name in point.graph.names}
    # A rule may return just what the term assumed before it, so the learnt values are doubled.
    doubled = {name: 2 * value for name, value in energy.learnt.items()}
    return any(
        not np.array_equal(compute(values(signals, doubled)), compute(point.view()))
        for term in plain_data_terms(energy)
        for compute, _ in term.frozen
    )


def is_rough(energy: Energy) -> bool:
    """Whether some data term has no law, and is no sum of squares."""
    return any(term.nonquadratic for term in data_terms(energy))


def likelihood_terms(energy: Energy) -> list[str]:
    """The plain terms with logarithms or exponentials in them, as a log-likelihood has."""
    return [
        term.name for term in energy.terms if any(is_smooth(node) for node, _ in term.nonquadratic)
    ]
