"""What a term sees: the unknowns as CVXPY expressions, and the data as arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from scipy import sparse

from epiconvex._data.clean.curve import Curve
from epiconvex._errors import check_whole, nearest
from epiconvex._model.initial import initial_growth
from epiconvex._model.renewal import Renewal
from epiconvex._model.serial_interval import SerialInterval, as_interval
from epiconvex._model.windows import case_windows, window_sums
from epiconvex._types import Array, Form

if TYPE_CHECKING:
    import cvxpy as cp
    import pandas as pd

Signal = TypeVar("Signal")
History = Callable[["Context", int, Any], Any]
"""The incidence on so many days before the first, given the factor on what is guessed."""

SIGNALS = ("R", "q", "festive_corrected", "bias_corrected", "restored", "renewal", "residual")
_FITTED_BY = {
    "regions": "fit_jointly",
    "streams": "fit_streams",
    "ratio": "fit_ratio",
    "nowcast": "nowcast",
}


class Data:
    """The fixed part of a context, shared by every context of one fit."""

    def __init__(
        self, curve: Curve, serial_interval: SerialInterval, form: Form, preset: str = ""
    ) -> None:
        self.curve, self.serial_interval, self.form = curve, serial_interval, form
        self._preset = preset

    def context(
        self,
        lookup: Callable[[str], cp.Expression],
        names: tuple[str, ...],
        freeze: Callable[[Callable[[Values], Any]], cp.Expression],
    ) -> Context:
        return Context(self, lookup, names, freeze)

    def values(self, signals: Mapping[str, Array], learnt: Mapping[str, Any]) -> Values:
        return Values(self, signals, learnt)

    def advice(self) -> str:
        advice = (
            "Use CVXPY's functions on the unknowns, and align your own arrays with the "
            f"{len(self.curve)} days of x.dates."
        )
        if function := _FITTED_BY.get(self._preset):
            return f"{advice}\nA model built on ec.presets.{self._preset}() goes to ec.{function}."
        return advice

    @cached_property
    def reports(self) -> sparse.csr_array:
        return report_matrix(self.curve)


def report_matrix(curve: Curve) -> sparse.csr_array:
    """See `Context.reports`."""
    starts = np.diff(curve.report, prepend=-1) != 0
    for first, last, _ in curve.spans:
        starts[first + 1 : last + 1] = False
    group = np.cumsum(starts) - 1
    unfinished = [day for _, _, day in curve.spans if day + curve.affected[day] >= len(curve)]
    days = np.flatnonzero(~curve.missing & ~np.isin(group, group[unfinished]))
    _, rows = np.unique(group[days], return_inverse=True)
    shape = (rows.max(initial=-1) + 1, len(curve))
    return sparse.csr_array((np.ones(days.size), (rows, days)), shape=shape)


class _View(Generic[Signal]):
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

    def __init__(self, data: Data, lookup: Callable[[str], Any], names: tuple[str, ...]) -> None:
        self._data, self._lookup, self._names = data, lookup, names

    def __getattr__(self, name: str) -> Signal:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._names:
            known = [each for each in (*self._names, *dir(type(self))) if each[0] != "_"]
            raise AttributeError(f"there is no {name!r} in the context. {nearest(name, known)}")
        return self._lookup(name)

    def __contains__(self, signal: str) -> bool:
        return signal in self._names

    @property
    def observed(self) -> Array:
        """`i0`: the cleaned counts. A missing day holds a first guess."""
        return self._data.curve.counts.copy()

    @property
    def scale(self) -> Array:
        """`m_t`: the median of the last 21 counts, plus one case."""
        return self._data.curve.scale.copy()

    @property
    def one_case(self) -> float:
        """1, unless the series holds rates: then the rate of a single case."""
        return float(self._data.curve.one_case[0])

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The days fitted."""
        import pandas as pd

        return pd.DatetimeIndex(self._data.curve.dates)

    @property
    def missing(self) -> Array:
        """True on unobserved days."""
        return self._data.curve.missing.copy()

    @property
    def free(self) -> Array:
        """True where `festive_corrected` is an unknown: on festive spans and missing days."""
        return self._data.curve.free.copy()

    @property
    def completeness(self) -> Array:
        """The share of each day's count that was in; `observed` is already divided by it."""
        return self._data.curve.completeness.copy()

    @property
    def serial_interval(self) -> SerialInterval:
        """Φ."""
        return self._data.serial_interval

    @property
    def R0(self) -> float:
        """Paper 1's [L], for a curve that starts with its epidemic. Pin it: `x.R[0] == x.R0`."""
        return self.serial_interval.reproduction_number(initial_growth(self._data.curve.counts))

    @property
    def festive_spans(self) -> sparse.csr_array:
        """A 0/1 matrix that sums each festive span. Overlapping spans are merged."""
        curve = self._data.curve
        matrix = window_sums(curve.spans[:, 0], curve.spans[:, 1] + 1, len(curve))
        matrix.data[curve.missing[matrix.indices]] = 0
        return matrix

    @property
    def festive_days(self) -> Array:
        """For each row of `festive_spans`, the position of its latest festive day."""
        return self._data.curve.spans[:, 2].copy()

    @property
    def reports(self) -> sparse.csr_array:
        """A 0/1 matrix with a row per independent observation.

        That is a day, a total over several days, or a festive span. Missing days, and a span
        whose backlog is not in yet, are in no row.
        """
        return self._data.reports

    def windows(self, days: int = 14, *, steady: bool = False) -> sparse.csr_array:
        """A matrix that sums windows counted back from the end, each divided by its cases.

        Leftover days join the oldest window, and a window without cases is dropped. With
        `steady`, so are those whose total only a wild R could reproduce: under 30 cases, a level
        ten times above or below the window before, or a quarter of either's cases on one day.
        """
        return case_windows(self._data.curve, check_whole("days", days, 1), steady)


class Values(_View[Array]):
    """The current estimate as NumPy arrays, under the names that `Context` uses."""

    def __init__(self, data: Data, signals: Mapping[str, Array], learnt: Mapping[str, Any]) -> None:
        super().__init__(data, signals.__getitem__, tuple(signals))
        self.learnt = learnt
        """What the model's learning rules last returned; empty before the first sweep."""


class Context(_View["cp.Expression"]):
    """The argument `x` of a term, constraint or signal.

    A model's own unknowns and signals are attributes too.
    """

    def __init__(
        self,
        data: Data,
        lookup: Callable[[str], Any],
        names: tuple[str, ...],
        freeze: Callable[[Callable[[Values], Any]], cp.Expression],
    ) -> None:
        super().__init__(data, lookup, names)
        self._freeze = freeze
        self._history: History | None = None

    def frozen(self, compute: Callable[[Values], Any]) -> cp.Expression:
        """A constant that is computed anew from the current estimate before each sweep.

        `x.frozen(lambda v: 1 / np.sqrt(1 + v.restored))` gives weights that follow the fit.
        """
        return self._freeze(compute)

    def renew(
        self, R: Any, incidence: Any, serial_interval: Any = None, past: Any = 1
    ) -> cp.Expression:
        """The renewal equation in the model's form, for use in a signal.

        The built-in `renewal` is `x.renew(x.R, x.bias_corrected)`. Imported cases are added to
        `incidence`, and both curves are continued past the ends.

        Args:
            R: A value per day.
            incidence: A value per day.
            serial_interval: As in `fit`; by default, the fit's.
            past: A factor on the cases before the first day, which are a guess. 0 is a true start.
        """
        data = self._data
        interval = data.serial_interval if serial_interval is None else as_interval(serial_interval)
        renewal = Renewal(interval, data.curve)
        if self._history is None:
            return renewal.apply(data.form, R, incidence, renewal.past * past)
        return renewal.apply(data.form, R, incidence, self._history(self, renewal.past.size, past))


def relabelled(x: Context, names: Mapping[str, str], curve: Curve, history: History) -> Context:
    """A context on another curve, in which each of `names` stands for another signal."""
    data = Data(curve, x._data.serial_interval, x._data.form)
    other = Context(data, lambda name: x._lookup(names.get(name, name)), x._names, x._freeze)
    other._history = history
    return other


def internal(x: Context, name: str) -> cp.Expression:
    """An unknown that users reach only through the signal built on it."""
    return x._lookup(name)


def pooled_days(x: Context | Values) -> Array:
    """1 on the days of totals so long that they show no weekday effect."""
    return x._data.curve.pooled.astype(float)
