"""One Estimate for a map, from those of the groups in which it was fitted."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError
from epiconvex._inference.estimate import Drawn, Estimate, axes_of, drawn, remember, values_of
from epiconvex._model.context import Frame
from epiconvex._types import Array


@dataclass(frozen=True)
class Groups:
    """The source of a map's Estimate, which joins what the estimates of its groups say.

    A quantity with a column per region takes each from that region's group. Any other is estimated
    once in each group, and gets a first axis that numbers them.
    """

    parts: list[Estimate]
    places: list[tuple[Array, Array]]
    """For each group, the places of its own regions in it, and among `regions`."""
    regions: pd.Index

    def joined(self, name: str, arrays: list[Array], leading: int) -> Array | None:
        """One array from those of the groups, whose first `leading` axes number the draws.

        It is None if their shapes differ, as for a quantity with an entry per report.
        """
        if name not in self.parts[0]._values:  # It is a parameter, of a map that is one group.
            return arrays[0]
        axes = [axis.name for axis in axes_of(self.parts[0], name)]
        if "region" not in axes:
            if len({array.shape for array in arrays}) > 1:
                return None
            return np.stack(arrays, leading) if len(arrays) > 1 else arrays[0]
        axis = leading + axes.index("region")
        pieces = [
            array.take(inside, axis) for array, (inside, _) in zip(arrays, self.places, strict=True)
        ]
        if len({np.delete(piece.shape, axis).tobytes() for piece in pieces}) > 1:
            return None
        order = np.argsort(np.concatenate([outside for _, outside in self.places]))
        return np.concatenate(pieces, axis).take(order, axis)

    def draws(self, names: Sequence[str]) -> Drawn:
        by_group = [drawn(part, names) for part in self.parts]
        joined = {name: self.joined(name, [draws[name] for draws in by_group], 1) for name in names}
        values = {name: draws for name, draws in joined.items() if draws is not None}
        notices = [notice for part in self.parts for notice in part._limit_notices]
        return Drawn(values, self.parts[0]._method, notices)

    def parameters(self) -> pd.DataFrame:
        tables = [part.parameters for part in self.parts]
        if len(tables) == 1:
            return tables[0]
        return pd.concat(dict(enumerate(tables)), names=["group"])

    def run(self) -> Run:
        if len(self.parts) > 1:
            raise EpiconvexError(
                f"This map was fitted in {len(self.parts)} groups, so it has no one posterior or "
                "problem to look into. Raise group_size to the number of regions."
            )
        return self.parts[0]._live().run()

    def frame(self) -> Frame:
        frame = self.parts[0]._live().frame()
        return Frame(frame.days, frame.serial_interval, labels={"regions": list(self.regions)})


def assembled(
    by_members: Mapping[tuple[Hashable, ...], Estimate], regions: list[Hashable]
) -> Estimate:
    """Each group's key lists its own regions, and `regions` is the order of the user's table."""
    parts, index = list(by_members.values()), pd.Index(regions, name="region", tupleize_cols=False)
    first, places = parts[0], []
    for names, part in by_members.items():
        inside = next(axis for axis in part._labels if axis.name == "region")
        wanted = pd.Index(list(names), tupleize_cols=False)
        places.append((inside.get_indexer(wanted), index.get_indexer(wanted)))
    groups, values, axes = Groups(parts, places, index), {}, {}
    for name in set.intersection(*({*values_of(part)} for part in parts)):
        if (value := groups.joined(name, [values_of(part)[name] for part in parts], 0)) is not None:
            named_axes = [index if axis.name == "region" else axis for axis in axes_of(first, name)]
            by_group = [pd.RangeIndex(len(parts), name="group")] * (value.ndim - len(named_axes))
            values[name], axes[name] = value, by_group + named_axes
    unknowns = [name for name in first._unknowns if name in values]
    notices = [
        f"The map was fitted in {len(parts)} groups, and each has its own estimate of {name!r}, "
        "from its regions and the sum of all others. For a single one, raise group_size."
        for name in unknowns
        if axes[name][0].name == "group"
    ]
    least_converged = next((part for part in parts if not part.converged), first)
    estimate = replace(
        least_converged,
        warnings=list(dict.fromkeys([*(w for part in parts for w in part.warnings), *notices])),
        _values=values,
        _axes=axes,
        _labels=[index if axis.name == "region" else axis for axis in first._labels],
        _own=[name for name in first._own if name in values],
        _unknowns=unknowns,
        _observed=first._observed if len(parts) == 1 else {},
        _draws={},
        _source=groups,
    )
    remember(estimate, groups.draws([*estimate._kept, *estimate._own]))
    return estimate
