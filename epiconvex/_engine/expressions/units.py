"""Finds the typical size of the unknowns that were declared without one."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from epiconvex._engine.algebra.matrices import scale_rows, times, unsigned
from epiconvex._engine.expressions.affine import Affine
from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.graph import Point
from epiconvex._types import Array

_LEAST_SIZE = 1e-3  # This is relative to the mean value of the term's rows at the start.


def find_units(point: Point, rows: Iterable[Affine]) -> dict[str, Array]:
    """An entry's unit is the change that does as much to its rows as a unit of the others does.

    Tolerances and damping are relative to it, so an unknown may count anything.
    """
    program = point.graph.program
    given = {
        name: variable.unit
        for name, variable in program.variables.items()
        if variable.unit is not None
    }
    if len(given) == len(program.variables):
        return given
    known = {name: given.get(name, 0 * start) for name, start in point.state.items()}
    block = Block("all", known, point.graph, lagging=True)
    sized = [(block.jacobian(name, point), unit) for name, unit in program.units.items()]
    reach = np.zeros(block.size)
    for affine in rows:
        if derivative := block.rows(affine, point):
            if not given and block.is_affine(affine.maps):
                # With no unit to compare with, it is the change that would explain all the misfit.
                squares = abs(derivative.matrix).power(2)
                misfit = (squares.T > 0) @ abs(affine.at(point)) ** 2
                reach = np.maximum(reach, np.sqrt(misfit / np.maximum(squares.sum(axis=0), 1e-300)))
            # The others' effects on a row may cancel, which would leave only rounding as its size.
            sizes = times(unsigned(derivative.matrix), block.unit)
            least = _LEAST_SIZE * abs(affine.at(point)).mean()
            sized.append((derivative.matrix, np.where(sizes > 0, np.maximum(sizes, least), 0)))
    effect, response = np.zeros((2, block.size))
    for matrix, sizes in sized:
        if matrix is not None:
            # Each row counts relative to its own size, so that the weights do not matter.
            relative = np.divide(1, sizes, out=np.zeros(sizes.size), where=sizes > 0)
            slopes = abs(scale_rows(matrix, relative).data)
            effect += np.bincount(matrix.indices, slopes, block.size)
            response += np.bincount(matrix.indices, slopes**2, block.size)
    units = block.unpack(np.divide(effect, response, out=np.zeros(block.size), where=response > 0))
    for name, unit in units.items():
        size = max(abs(point[name]).max(), np.median(reach[block.columns[name]]) or 1)
        unit[:] = np.median(unit[unit > 0]) if unit.any() else size
    return units | given
