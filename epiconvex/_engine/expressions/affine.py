"""A lowered expression: sparse affine maps, between the signals and the other atoms."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import cvxpy as cp
import numpy as np

from epiconvex._engine import atoms
from epiconvex._engine.algebra.matrices import Linear, add, applier, compose, times, unsigned
from epiconvex._types import Array

Key: TypeAlias = "str | Node"


class Lookup(Protocol):
    def __getitem__(self, key: Key) -> Array: ...


@dataclass(frozen=True, eq=False)
class Affine:
    """`offset + Σ maps[key] @ value[key]`, flattened in C order."""

    maps: dict[Key, Linear]
    offset: Array

    def at(self, values: Lookup) -> Array:
        total = self._first_summand
        for key, apply in self._appliers:
            summand = apply(values[key])
            total = summand if total is None else total + summand
        return self.offset if total is None else total

    def size_at(self, values: Lookup) -> Array:
        """The size of what is summed, against which a violation is relative."""
        parts = (times(part, abs(values[key])) for key, part in self._unsigned.items())
        return sum(parts, start=abs(self.offset))

    def then(self, linear: Linear) -> Affine:
        """This map, followed by a linear one."""
        maps = {key: compose(linear, part) for key, part in self.maps.items()}
        return Affine(maps, times(linear, self.offset))

    def real_part(self, factor: complex = 1) -> Affine:
        """The real part of `factor` times this. With the factor -1j it is the imaginary part."""
        if not self.is_complex:
            return self if factor == 1 else Affine({}, np.zeros(self.offset.size))
        maps = {key: (part * factor).real for key, part in self.maps.items()}
        return Affine(maps, (self.offset * factor).real)

    def nodes(self) -> Iterator[Node]:
        """All the atoms in it that are not affine, however deep."""
        for key in self.maps:
            if isinstance(key, Node):
                yield key
                for argument in key.moving.values():
                    yield from argument.nodes()

    def __add__(self, other: Affine) -> Affine:
        maps = dict(self.maps)
        for key, part in other.maps.items():
            maps[key] = add(maps[key], part) if key in maps else part
        return Affine(maps, self.offset + other.offset)

    @cached_property
    def identities(self) -> frozenset[Key]:
        """The keys whose map leaves them as they are."""
        return frozenset(
            key for key, part in self.maps.items() if part.ndim == 1 and (part == 1).all()
        )

    @cached_property
    def is_complex(self) -> bool:
        return any(part.dtype.kind == "c" for part in (self.offset, *self.maps.values()))

    @cached_property
    def is_linearised(self) -> bool:
        """Whether it holds only signals and their products, which a step takes as affine."""
        return all(isinstance(key, str) or key.is_bilinear for key in self.maps)

    @cached_property
    def names(self) -> frozenset[str]:
        """The signals and unknowns that it mentions."""
        named = ({key} if isinstance(key, str) else key.names for key in self.maps)
        return frozenset().union(*named)

    @cached_property
    def _first_summand(self) -> Array | None:
        return self.offset if np.count_nonzero(self.offset) or self.is_complex else None

    @cached_property
    def _appliers(self) -> list[tuple[Key, Callable[[Array], Array]]]:
        return [(key, applier(part)) for key, part in self.maps.items()]

    @cached_property
    def _unsigned(self) -> dict[Key, Linear]:
        return {key: unsigned(part) for key, part in self.maps.items()}


@dataclass(frozen=True, eq=False)
class Node:
    """An atom that is not affine. Each argument is lowered, or else the value of a constant."""

    atom: cp.Expression
    args: tuple[Any, ...]

    @cached_property
    def moving(self) -> dict[int, Affine]:
        """The arguments that are not constant, by position."""
        return {
            index: argument
            for index, argument in enumerate(self.args)
            if isinstance(argument, Affine)
        }

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(argument.names for argument in self.moving.values()))

    @cached_property
    def is_bilinear(self) -> bool:
        """Whether it is a product whose factors hold only signals and further such products."""
        is_product = isinstance(self.atom, atoms.Product)
        return is_product and all(factor.is_linearised for factor in self.moving.values())

    @cached_property
    def has_product(self) -> bool:
        """Whether it is a product of two signals' functions, or has one inside."""
        inner = [node for argument in self.moving.values() for node in argument.nodes()]
        return any(isinstance(node.atom, atoms.Product) for node in (self, *inner))

    def arguments(self, values: Lookup) -> list[Any]:
        return [
            argument.at(values).reshape(original.shape)
            if isinstance(argument, Affine)
            else argument
            for argument, original in zip(self.args, self.atom.args, strict=True)
        ]

    def numeric(self, arguments: list[Any]) -> Array:
        """The atom's flat value, which is NaN or infinite outside its domain."""
        return np.asarray(self.atom.numeric(list(arguments))).ravel()
