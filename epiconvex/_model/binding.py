"""A declared model on the data of one fit, as a program for the engine."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from epiconvex._engine.program import Function, Program, Variable
from epiconvex._errors import EpiconvexError
from epiconvex._model.context import Frame
from epiconvex._model.declaration import Declaration, Unknown
from epiconvex._model.regression import with_regression
from epiconvex._types import Array


def bind(
    model: Declaration,
    frame: Frame,
    variables: Mapping[str, Variable],
    signals: Mapping[str, Function],
    target: str | None,
    *,
    units: Mapping[str, Array] | None = None,
    known_blocks: tuple[str, ...] = (),
    holds_data: Callable[[Collection[str]], bool] = lambda uses: False,
) -> Program:
    """The model's own unknowns and signals join the built-in ones, or take their places.

    `variables` and `signals` are the built-in ones, and `frame` holds the data. `Program` describes
    the other arguments.
    """
    declared = {*model.unknowns, *model.signals}
    for name in declared & {*frame.data, *frame.labels}:
        raise EpiconvexError(f"{name!r} names a part of the data. Choose another name.")
    terms, notices = dict(model.terms), list[str]()
    for name, term in model.terms.items():
        if term.law:
            rows, law, term_notices = term.law.bound(name, term.function, frame)
            terms[name] = replace(term, function=rows, law=law)
            notices += term_notices
    variables = {name: variable for name, variable in variables.items() if name not in declared}
    variables |= {name: _variable(unknown, frame) for name, unknown in model.unknowns.items()}
    signals = {name: function for name, function in signals.items() if name not in model.unknowns}
    signals |= {name: signal.function for name, signal in model.signals.items()}
    program = Program(
        variables=variables,
        signals=signals,
        terms=terms,
        constraints=model.constraints,
        frame=replace(frame, model=model, notices=notices),
        units=units or {},
        target=target,
        known_blocks=known_blocks,
        data_term="fidelity",
        holds_data=holds_data,
    )
    return with_regression(program) if model.covariates else program


def _variable(unknown: Unknown, frame: Frame) -> Variable:
    """Each entry is placed on its day. Those of an unknown without days are spread over them."""
    shape = tuple(len(frame.axis(axis)) for axis in unknown.axes)
    size, days = math.prod(shape), 1 if frame.days is None else len(frame.days)
    if unknown.is_daily:
        day_axis = [axis is None for axis in unknown.axes].index(True)
        position = np.indices(shape)[day_axis].ravel()
    else:
        position = np.arange(size) * days // size
    usual_counts = frame.curve.scale if frame.curve else np.ones(days)
    unit = usual_counts[position] if unknown.unit == "cases" else None
    return Variable(unknown.block, shape, position, unit, unknown.start)


def unknown(start: Array, position: Array) -> Variable:
    """A built-in unknown whose entries are of the order of 1, as logarithms are.

    `position` gives the day of each of its rows.
    """
    shape = np.shape(start)
    places = np.broadcast_to(np.reshape(position, (-1,) + (1,) * (len(shape) - 1)), shape)
    return Variable("all", shape, places.ravel(), np.ones(places.size), start)


def knots(days: int, spacing: float) -> tuple[Array, sparse.csr_array]:
    """Knots back from the last day, and the matrix that joins their values by straight lines."""
    gaps = max(math.ceil((days - 1) / spacing), 1)
    places = days - 1 - spacing * np.arange(gaps, -1, -1)
    along = (np.arange(days) - places[0]) / spacing
    left = np.minimum(along.astype(int), gaps - 1)
    weights = np.column_stack([left + 1 - along, along - left]).ravel()
    columns = np.column_stack([left, left + 1]).ravel()
    return places, sparse.csr_array((weights, columns, 2 * np.arange(days + 1)), (days, gaps + 1))
