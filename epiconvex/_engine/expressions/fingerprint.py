"""A digest of what a program evaluates to, whatever code built it."""

from __future__ import annotations

import hashlib

import cvxpy as cp
import numpy as np
from scipy import sparse

from epiconvex._engine.expressions.energy import Energy


def fingerprint(energy: Energy) -> str:
    """A digest of the unknowns, and of every atom, constant and frozen value at the start."""
    parts = [*energy.graph.signals.values(), *energy.terms, *energy.constraints]
    variables = energy.program.variables.items()
    content = [
        [(name, variable.block, variable.shape, variable.unit) for name, variable in variables],
        list(energy.start.state.values()),
        [(part.label, part.items) for part in parts],
        [term.weight for term in energy.terms],
        [
            (constraint.block, constraint.optional)
            for constraint in energy.program.constraints.values()
        ],
    ]
    return digest(content)


def digest(content: object) -> str:
    """A hash of nested lists of arrays, CVXPY expressions, and objects with a full `repr`."""
    return hashlib.sha256(_plain(content).encode()).hexdigest()[:32]


def _plain(item: object) -> str:
    """Text alone, which hashes the same in every process."""
    if isinstance(item, cp.Variable):
        return str(item.name())
    if isinstance(item, cp.Constant | cp.Parameter):
        return _plain(item.value)
    if isinstance(item, cp.Constraint):
        settings = [value for value in item.get_data() if value is not item.id]
        return _plain([type(item).__name__, settings, item.args])
    if isinstance(item, cp.Expression):
        return _plain([type(item).__name__, item.get_data(), item.args])
    if isinstance(item, sparse.sparray | sparse.spmatrix):
        entries = item.tocoo()
        return _plain([entries.shape, *entries.coords, entries.data])
    if isinstance(item, np.ndarray):
        return f"{item.shape}{hashlib.sha256(item.tobytes()).hexdigest()}"
    if isinstance(item, list | tuple):
        return f"[{', '.join(map(_plain, item))}]"
    return repr(item)
