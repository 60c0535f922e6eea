"""Finds the typical size of the unknowns that were declared without one."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from epiconvex._engine.algebra.matrices import row_sizes, scale_rows, times, unsigned
from epiconvex._engine.expressions.affine import Affine
from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.graph import Point
from epiconvex._types import Array

_LEAST_SIZE = 1e-3  # This is relative to the mean value of the term's rows at the start.
_ROUNDING = 1e-10  # A row that is this small beside its slopes is 0, and tells no size.
# Entries share a unit unless it is so many times too large for one, as for the coefficient of a
# population beside an intercept.
_TOO_LARGE = 30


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
    reach, matrices, largest = np.zeros(block.size), [], 0.0
    for affine in rows:
        if derivative := block.rows(affine, point):
            matrix, levels = derivative.matrix, abs(affine.at(point))
            if given:
                # The others' effects on a row may cancel, and leave only rounding as its size.
                sizes = times(unsigned(matrix), block.unit)
                sizes = np.where(sizes > 0, np.maximum(sizes, _LEAST_SIZE * levels.mean()), 0)
                sized.append((matrix, np.where(sizes > _ROUNDING * row_sizes(matrix), sizes, 0)))
            elif block.is_affine(affine.maps):
                # With no unit to compare with, it is the change that would explain all the misfit.
                misfit, sizes = (matrix.T != 0) @ levels**2, levels
                reach = np.maximum(reach, np.sqrt(misfit / np.maximum(derivative.diagonal, 1e-300)))
            else:
                # A curve may be far from its tangent by then, so the change need only double it.
                sizes = affine.size_at(point) - abs(affine.offset)
            matrices.append(matrix)
            largest = max(largest, sizes[np.isfinite(sizes)].sum() / max(sizes.size, 1))
    # The ceiling compares all rows with the largest term's, since some may be 0 but for rounding.
    alike = [(matrix, np.full(matrix.shape[0], largest)) for matrix in matrices]
    ceilings = block.unpack(_TOO_LARGE * _matching_changes(alike, block.size))
    units = block.unpack(_matching_changes(sized, block.size))
    for name, changes in units.items():
        if changes.any():
            shared = np.median(changes[changes > 0])
        else:
            shared = max(abs(point[name]).max(), np.median(reach[block.columns[name]]) or 1)
        units[name] = np.where(ceilings[name] > 0, np.minimum(shared, ceilings[name]), shared)
    return units | given


def _matching_changes(sized: list[tuple[sparse.csr_array | None, Array]], count: int) -> Array:
    """For each entry, the change that best moves its rows by their sizes; 0 if it has no rows."""
    effect, response = np.zeros((2, count))
    for matrix, sizes in sized:
        if matrix is not None:
            # Each row counts relative to its own size, so that the weights do not matter.
            relative = np.divide(1, sizes, out=np.zeros(sizes.size), where=sizes > 0)
            slopes = abs(scale_rows(matrix, relative).data)
            effect += np.bincount(matrix.indices, slopes, count)
            response += np.bincount(matrix.indices, slopes**2, count)
    return np.divide(effect, response, out=np.zeros(count), where=response > 0)
