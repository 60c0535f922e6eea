"""A declared model on data other than one case curve: streams, a triangle, a map."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from epiconvex._engine.program import Function, Program, Variable
from epiconvex._errors import EpiconvexError, nearest
from epiconvex._model.declaration import Unknown
from epiconvex._model.model import Model, declaration_of
from epiconvex._types import Array


class _Names:
    """The `x` or the `v` of a user's function: the signals and the data, as attributes."""

    def __init__(
        self, lookup: Callable[[str], Any], names: tuple[str, ...], data: Mapping[str, Any]
    ) -> None:
        self._lookup, self._names = lookup, names
        vars(self).update(data)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._names:
            known = [
                each for each in (*vars(self), *vars(self).get("_names", ())) if each[0] != "_"
            ]
            raise AttributeError(f"there is no {name!r} in the context. {nearest(name, known)}")
        return self._lookup(name)


@dataclass(frozen=True)
class _Frame:
    data: Mapping[str, Any]
    preset: str

    def context(self, lookup: Callable[[str], Any], names: tuple[str, ...], freeze: Any) -> Any:
        return _Names(lookup, names, {**self.data, "frozen": freeze})

    def values(self, signals: Mapping[str, Array], learnt: Mapping[str, Any]) -> Any:
        return _Names(signals.__getitem__, tuple(signals), {**self.data, "learnt": learnt})

    def advice(self) -> str:
        return f"Build this model on ec.presets.{self.preset}(), whose help lists the signals."


def bind_plain(
    model: Model,
    preset: str,
    data: Mapping[str, Any],
    variables: Mapping[str, Variable],
    signals: Mapping[str, Function],
    target: str,
    learning_steps: int = 12,
) -> Program:
    """The model's own unknowns and signals join the built-in ones, or take their places.

    Args:
        model: The terms and constraints.
        preset: The name of the preset that suits these data.
        data: What the functions may read. `dates` gives the days of the model's own unknowns.
        variables: The built-in unknowns.
        signals: The built-in signals.
        target: The signal that the energy must determine.
        learning_steps: After how many steps the terms learn.
    """
    if not isinstance(model, Model):
        raise EpiconvexError(f"model must be a Model, such as ec.presets.{preset}().")
    declared, ones = declaration_of(model), np.ones(len(data["dates"]))
    own = {*declared.unknowns, *declared.signals}
    for name in own & data.keys():
        raise EpiconvexError(f"{name!r} names a part of the data. Choose another name.")
    return Program(
        variables={name: each for name, each in variables.items() if name not in own}
        | {name: own_variable(each, ones, data) for name, each in declared.unknowns.items()},
        signals={name: each for name, each in signals.items() if name not in own}
        | {name: each.function for name, each in declared.signals.items()},
        terms=declared.terms,
        constraints=declared.constraints,
        frame=_Frame(data, preset),
        units={},
        target=target,
        known_blocks=(),
        data_term="fidelity",
        holds_data=lambda uses: False,
        learning_steps=learning_steps,
    )


def unknown(start: Array, position: Array) -> Variable:
    """A built-in unknown whose entries are of the order of 1, as logarithms are."""
    shape = np.shape(start)
    places = np.broadcast_to(np.reshape(position, (-1,) + (1,) * (len(shape) - 1)), shape)
    return Variable("all", shape, places.ravel(), np.ones(places.size), start)


def knots(days: int, spacing: float) -> tuple[Array, sparse.csr_array]:
    """Knots back from the last day, and the matrix that joins their values by straight lines."""
    places = days - 1 - spacing * np.arange(max(int(np.ceil((days - 1) / spacing)), 1) + 1)[::-1]
    along = (np.arange(days) - places[0]) / spacing
    left = np.minimum(along.astype(int), places.size - 2)
    weights = np.column_stack([left + 1 - along, along - left]).ravel()
    columns = np.column_stack([left, left + 1]).ravel()
    return places, sparse.csr_array(
        (weights, columns, 2 * np.arange(days + 1)), (days, places.size)
    )


def own_variable(unknown: Unknown, scale: Array, data: Mapping[str, Any]) -> Variable:
    """`scale` is the size of the counts on each day."""
    for name in {*unknown.axes} - data.keys():
        if isinstance(name, str):
            raise EpiconvexError(f"The model is for several {name}, and this fit has none.")
    shape = tuple(len(data[n]) if isinstance(n, str) else n or scale.size for n in unknown.axes)
    size = math.prod(shape)
    position = np.arange(size) * scale.size // size
    if None in unknown.axes:
        position = np.indices(shape)[unknown.axes.index(None)].ravel()
    unit = scale[position] if unknown.unit == "cases" else None
    return Variable(unknown.block, shape, position, unit, unknown.start)
