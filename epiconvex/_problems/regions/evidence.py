"""What a fit depended on, as a digest: its data, its options, and what its model evaluated to.

Code is no evidence. A term can read a module, a class attribute or a file that has since changed.
"""

from __future__ import annotations

import functools
import hashlib
from pathlib import Path
from typing import Any, TypeAlias

import cvxpy as cp

from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.fingerprint import digest, fingerprint
from epiconvex._model.declaration import is_ours
from epiconvex._model.delay import as_delay
from epiconvex._model.model import Model, declaration_of
from epiconvex._model.serial_interval import as_interval, knots_of
from epiconvex._model.statements import Statement
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.request import prepare

Job: TypeAlias = tuple[Any, Model, FitOptions]


def evidence(job: Job, fit: Fit) -> str:
    """The model is evaluated at its start and at the estimate, where frozen values differ."""
    request, options = prepare(*job), job[2]
    task, declared = request.task, declaration_of(request.task.model)
    intervals = [task.serial_interval, *map(as_interval, options.serial_interval_draws)]
    content = [
        _release(),
        [request.cases.name, request.cases.index.to_numpy().astype("datetime64[D]")],
        [request.cases.to_numpy(), sorted(request.cases.attrs.items()), request.cleaned.warnings],
        [getattr(task.curve, name) for name in task.curve.__dataclass_fields__],
        [(each.first_lag, *knots_of(each)) for each in intervals],
        [as_delay(each).probabilities for each in options.delay_draws],
        [task.settings, options.interval, options.draws, options.seed],
        [options.holidays, options.last_days, options.gaps, options.negatives, options.spikes],
        sorted(task.festive_ahead.items()),
        [_law(term.law) for term in declared.terms.values() if term.law],
        [repr(task.model), declared.interval, declared.band],
        fingerprint(Energy(task.program(), {})),
        fingerprint(Energy(task.program(fit.signals), dict(fit.learnt))),
    ]
    return digest(content)


def _law(statement: Statement) -> list[Any]:
    """How its scale is learnt, which the energy at the start and at the estimate does not show."""
    options = [
        *vars(statement.scale).values(),
        *vars(statement.process or statement.scale).values(),
    ]
    return [each for each in options if not callable(each)]


def follows_own_rules(model: Model) -> bool:
    """A user's learning rule may differ on any sweep, which no evaluation short of a fit shows."""
    terms = declaration_of(model).terms.values()
    rules = [term.learn for term in terms if term.learn]
    return not all(map(is_ours, rules))


def is_preset(model: Model) -> bool:
    declared = declaration_of(model)
    parts: list[Any] = [
        *declared.terms.values(),
        *declared.constraints.values(),
        *declared.signals.values(),
    ]
    starts = [each.start for each in declared.unknowns.values() if callable(each.start)]
    return all(map(is_ours, [*(each.function for each in parts), *starts]))


@functools.cache
def _release() -> str:
    """The package's source rather than its version, which an edited checkout keeps."""
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    return cp.__version__ + hashlib.sha256(b"".join(p.read_bytes() for p in sources)).hexdigest()
