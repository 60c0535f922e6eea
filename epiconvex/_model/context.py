"""What a term sees: the unknowns as CVXPY expressions, and the data as arrays."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import cvxpy as cp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from epiconvex._data.clean.curve import Curve, complete_curve
from epiconvex._data.read.dates import date_index
from epiconvex._errors import EpiconvexError, check_whole, nearest
from epiconvex._model.declaration import Axis, Declaration
from epiconvex._model.initial import initial_growth
from epiconvex._model.released import with_released_keys
from epiconvex._model.renewal import Operand, Renewal
from epiconvex._model.serial_interval import IntervalLike, SerialInterval, as_interval, share_beyond
from epiconvex._model.windows import case_windows, window_sums
from epiconvex._types import DAY, Array

Signal = TypeVar("Signal")
Freeze = Callable[[Callable[["Values"], ArrayLike]], cp.Expression]
"""What the engine does for `Context.frozen`."""
History = Callable[["Context", int, Operand], Operand]
"""Gives the incidence on a number of days before the first. It takes `renew`'s `past` too."""

SIGNALS = ("R", "q", "festive_corrected", "bias_corrected", "restored", "renewal", "residual")
"""The built-in signals of a fit of one case curve."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The data of one fit, which all its contexts share."""

    days: Array | None
    serial_interval: SerialInterval | None = None
    curve: Curve | None = None
    """The cleaned counts, in a fit of one case curve."""
    data: Mapping[str, Any] = field(default_factory=dict)
    """What only this kind of fit offers, by name."""
    labels: Mapping[str, Sequence[Hashable]] = field(default_factory=dict)
    """The `"regions"` or the `"streams"`."""
    all_regions: Sequence[Hashable] = ()
    """The regions of the whole map, of which this fit may hold just one group."""
    own_reports: Callable[[], Any] | None = None
    """Gives the `Observed` values that the fit was called with."""
    preset: str | None = None
    """The preset that suits these data, unless they are one case curve or the model's own."""
    model: Declaration = field(default_factory=Declaration)
    notices: Sequence[str] = ()
    """What the user should know of how the model met these data."""

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        if self.days is None:
            raise EpiconvexError("The model has a value per day. Give ec.estimate its dates.")
        return date_index(self.days)

    @property
    def is_part(self) -> bool:
        """Whether it holds just one group of the regions of a map."""
        return not {*self.all_regions} <= {*self.labels.get("regions", ())}

    def axis(self, size: Axis) -> pd.Index:
        """The labels along one axis of an unknown."""
        if size is None or isinstance(size, pd.Index):
            return self.dates if size is None else size
        if isinstance(size, int):
            return pd.RangeIndex(size)
        if size not in self.labels:
            raise EpiconvexError(f"The model is for several {size}, and this fit has none.")
        return pd.Index(self.labels[size], name=size.removesuffix("s"), tupleize_cols=False)

    def context(
        self, lookup: Callable[[str], cp.Expression], names: tuple[str, ...], freeze: Freeze
    ) -> Context:
        return Context(self, lookup, names, freeze)

    def values(self, signals: Mapping[str, Array], learnt: Mapping[str, Array]) -> Values:
        return Values(self, signals, learnt)

    def advice(self) -> str:
        """What to tell a user whose function raised an error."""
        advice = "Use CVXPY's functions on the unknowns"
        if self.days is not None:
            advice += f", and align your own arrays with the {len(self.days)} days of x.dates"
        if self.preset:
            return (
                f"{advice}.\nBuild this model on ec.presets.{self.preset}(), whose help lists the "
                "signals."
            )
        name, function = self.model.name, self.model.fitted_by
        if function and not (function == "fit" and self.curve):
            return f"{advice}.\nA model built on ec.presets.{name}() goes to ec.{function}."
        return f"{advice}."


class _View(Generic[Signal]):
    """What `Context` and `Values` share. Signals are CVXPY expressions or arrays, respectively."""

    R: Signal
    """The reproduction number."""
    q: Signal
    """The weekly factors."""
    festive_corrected: Signal
    """`i_f`: the counts, with festive and missing days set free."""
    bias_corrected: Signal
    """`î = q * i_f`."""
    restored: Signal
    """The renewal equation applied to `î`, unless the model declares it as an unknown."""
    renewal: Signal
    """`restored`; where that is an unknown, the renewal equation applied to it."""
    residual: Signal
    """`(î - restored) / scale`."""
    regions: list[Hashable]
    """In a joint fit, the regions in the order of the table: the columns of every matrix."""
    streams: list[Hashable]
    """In `fit_streams`, the streams in the order given."""

    def __init__(
        self, frame: Frame, lookup: Callable[[str], Signal], names: tuple[str, ...]
    ) -> None:
        self._frame, self._lookup, self._names = frame, lookup, names

    def __getattr__(self, name: str) -> Signal:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._names:
            return self._lookup(name)
        data = {**self._frame.data, **self._frame.labels}
        if name in data:
            return data[name]
        # Python also comes here when a property asks for the case curve, in a fit that has none.
        if hasattr(type(self), name):
            raise AttributeError(f"x.{name} belongs to another kind of fit")
        known = [choice for choice in (*self._names, *data, *dir(type(self))) if choice[0] != "_"]
        raise AttributeError(f"there is no {name!r} in the context. {nearest(name, known)}")

    @property
    def _curve(self) -> Curve:
        if self._frame.curve is None:
            raise AttributeError("curve")
        return self._frame.curve

    def __contains__(self, signal: str) -> bool:
        return signal in self._names

    @property
    def observed(self) -> Array:
        """`i0`: the cleaned counts, with a first guess on a missing day. In a fit of streams, a
        triangle or a map: every report, one source after the other."""
        return self._curve.counts.copy()

    @property
    def scale(self) -> Array:
        """`m_t`: the median of the last 21 counts, plus one case."""
        return self._curve.scale.copy()

    @property
    def one_case(self) -> float:
        """1, unless the series holds rates: then the rate of a single case."""
        return float(self._curve.one_case[0])

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The days fitted."""
        return self._frame.dates.rename(None)

    @property
    def missing(self) -> Array:
        """True on unobserved days."""
        return self._curve.missing.copy()

    @property
    def free(self) -> Array:
        """True where `festive_corrected` is an unknown: on festive spans and missing days."""
        return self._curve.free.copy()

    @property
    def completeness(self) -> Array:
        """The share of each day's count that was in; `observed` is already divided by it."""
        return self._curve.completeness.copy()

    @property
    def serial_interval(self) -> SerialInterval:
        """Φ, the distribution of the days from a case to one that it causes."""
        if self._frame.serial_interval is None:
            raise EpiconvexError("The model needs a serial interval, and this fit was given none.")
        return self._frame.serial_interval

    @property
    def unseen_infectors(self) -> Array:
        """For each day, the share of the serial interval that reaches back before the first."""
        return share_beyond(self.serial_interval, np.arange(self._frame.dates.size))

    @property
    def R0(self) -> float:
        """Paper 1's [L], for a curve that starts with its epidemic. Pin it: `x.R[0] == x.R0`."""
        return self.serial_interval.reproduction_number(initial_growth(self._curve.counts))

    @property
    def festive_spans(self) -> sparse.csr_array:
        """A 0/1 matrix that sums each festive span. Overlapping spans are merged."""
        curve = self._curve
        matrix = window_sums(curve.spans[:, 0], curve.spans[:, 1] + 1, len(curve))
        matrix.data[curve.missing[matrix.indices]] = 0
        return matrix

    @property
    def festive_days(self) -> Array:
        """For each row of `festive_spans`, the position of its latest festive day."""
        return self._curve.spans[:, 2].copy()

    @property
    def reports(self) -> sparse.csr_array:
        """A 0/1 matrix with a row per independent observation.

        That is a day, a total over several days, or a festive span. Missing days, and a span
        whose backlog is not in yet, are in no row.
        """
        return self._curve.reports

    def windows(self, days: int = 14, *, steady: bool = False) -> sparse.csr_array:
        """A matrix that sums windows counted back from the end, each divided by its cases.

        Leftover days join the oldest window, and a window without cases is dropped. With
        `steady`, so are those whose total only a wild R could reproduce: under 30 cases, a level
        ten times above or below the window before, or a quarter of either's cases on one day.
        """
        return case_windows(self._curve, check_whole("days", days, 1), steady)


class Values(_View[Array]):
    """The current estimate as NumPy arrays, under the names that `Context` uses."""

    def __init__(
        self, frame: Frame, signals: Mapping[str, Array], learnt: Mapping[str, Array]
    ) -> None:
        super().__init__(frame, signals.__getitem__, tuple(signals))
        self._learnt = learnt

    @property
    def learnt(self) -> Mapping[str, Array]:
        """What the model has learnt so far; empty before the first sweep."""
        return with_released_keys(self._learnt)


class Context(_View[cp.Expression]):
    """The argument `x` of a term, observation, prior, constraint or signal, in every kind of fit.

    A model's own unknowns and signals are attributes too. So are those of streams, ratios,
    nowcasts and maps, which the help of each preset lists.
    """

    def __init__(
        self,
        frame: Frame,
        lookup: Callable[[str], cp.Expression],
        names: tuple[str, ...],
        freeze: Freeze,
        history: History | None = None,
    ) -> None:
        super().__init__(frame, lookup, names)
        self._freeze, self._history = freeze, history

    def frozen(self, compute: Callable[[Values], ArrayLike]) -> cp.Expression:
        """A constant that is computed anew from the current estimate before each sweep.

        `x.frozen(lambda v: 1 / np.sqrt(1 + v.restored))` gives weights that follow the fit.
        """
        return self._freeze(compute)

    def renew(
        self,
        R: Operand,
        incidence: cp.Expression | Array,
        serial_interval: IntervalLike | cp.Expression | None = None,
        past: Operand = 1,
        imported: Operand = 1,
    ) -> cp.Expression:
        """The renewal equation in the model's form, for use in a signal.

        The built-in `renewal` is `x.renew(x.R, x.bias_corrected)`. Imported cases are added to
        `incidence`, and both curves are continued past the ends. With an R of 1 it is the
        convolution with any delay.

        Args:
            R: A value per day, or one number.
            incidence: A value per day.
            serial_interval: As in `fit`; by default, the fit's. To estimate it, give a CVXPY
                expression of the probabilities from lag 0, or a matrix with those of each day.
            past: A factor on the cases before the first day, which are a guess. 0 is a true start.
            imported: A factor on the imported cases, such as one variant's share of them.
        """
        frame, probabilities = self._frame, None
        if isinstance(serial_interval, cp.Expression):
            # A flat interval of the same length tells `Renewal` how far back the lags reach.
            probabilities, serial_interval = serial_interval, np.ones(serial_interval.shape[-1])
        interval = self.serial_interval if serial_interval is None else as_interval(serial_interval)
        if (np.diff(frame.dates.to_numpy()) != DAY).any():
            raise EpiconvexError("The renewal equation needs consecutive days. Give daily dates.")
        curve = frame.curve or complete_curve(np.asarray(frame.days), np.ones(len(frame.dates)))
        renewal = Renewal(interval, curve)
        if self._history:
            before = self._history(self, renewal.past.size, past)
        elif frame.curve:
            before = renewal.past * past
        else:  # Without counts to extrapolate, the days before the first are taken to equal it.
            before = renewal.past * incidence[0] * past
        return renewal.apply(frame.model.form, R, incidence, before, imported, probabilities)


def relabelled(
    x: Context, names: Mapping[str, str], curve: Curve | None = None, history: History | None = None
) -> Context:
    """A context in which each of `names` stands for another signal, perhaps on another curve."""

    def lookup(name: str) -> cp.Expression:
        return x._lookup(names.get(name, name))

    frame = x._frame if curve is None else replace(x._frame, curve=curve)
    return Context(frame, lookup, x._names, x._freeze, history or x._history)


def with_counts(x: Context, counts: Array) -> Context:
    """A context in which these counts stand for those that were reported."""

    def lookup(name: str) -> cp.Expression:
        return cp.Constant(counts) if name == "festive_corrected" else x._lookup(name)

    frame = replace(x._frame, curve=replace(x._curve, counts=counts))
    return Context(frame, lookup, x._names, x._freeze)


def internal(x: Context, name: str) -> cp.Expression:
    """An unknown that users reach only through the signal built on it."""
    return x._lookup(name)


def curve_in(x: Context | Values) -> Curve | None:
    """The cleaned curve, in a fit of one."""
    return x._frame.curve
