"""Users' own learning rules, which a term brings with `learn=`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from epiconvex._engine.expressions.block import Block
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError
from epiconvex._inference.posterior import Posterior

SETTLED_RULE = 0.01  # The values of a rule have no standard error, so this is a relative change.


class Rules:
    """A rule may give a function in place of a value that only the result needs."""

    def __init__(self, run: Run) -> None:
        terms = run.energy.program.terms
        self._run = run
        self._rules = {name: term.learn for name, term in terms.items() if term.learn}
        self._latest: dict[str, dict[str, object]] = {}

    def step(self, block: Block) -> list[str]:
        """Calls each rule once, and returns the keys whose values have not settled."""
        if not self._rules:
            return []
        run, moving, learnt = self._run, [], self._run.energy.learnt
        posterior = Posterior(run.energy, run.point, block)
        for name, rule in self._rules.items():
            with _blamed(name):
                self._latest[name] = returned = dict(rule(run.point.view(), posterior))
                values = {k: np.array(v, float) for k, v in returned.items() if not callable(v)}
            for key, value in values.items():
                old, allowed = learnt.get(key, ()), SETTLED_RULE * abs(value).max(initial=0)
                if np.shape(old) != value.shape or (abs(value - old) > allowed).any():
                    moving.append(key)
                learnt[key] = value[()]
        return moving

    def finish(self) -> bool:
        """Calls the functions that the rules gave last, and says whether there are rules."""
        for name, returned in self._latest.items():
            with _blamed(name):
                due = {k: np.array(v(), float)[()] for k, v in returned.items() if callable(v)}
            self._run.energy.learnt.update(due)
        return bool(self._rules)


@contextlib.contextmanager
def _blamed(term: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise EpiconvexError(f"Learning for the term {term!r} failed: {error}") from error
