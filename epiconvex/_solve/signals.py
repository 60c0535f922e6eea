"""From the unknowns to the signals that terms see, and the derivatives of that map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiconvex._declare.context import Data, Values
from epiconvex._declare.model import Model
from epiconvex._errors import EpiconvexError
from epiconvex._solve.renewal import Renewal
from epiconvex._types import Array

State = dict[str, Array]
_COUNTS = ("festive_corrected", "bias_corrected", "restored", "renewal")


@dataclass(frozen=True)
class Layout:
    """Where an unknown's entries sit."""

    block: str
    entry: Array
    """For each element of its signal, the entry of the unknown behind it, or -1."""
    day: Array
    """For each entry, a day near which it acts."""
    unit: Array
    """For each entry, its typical size."""


@dataclass(frozen=True)
class Derivative:
    """`diag(own) + diag(left) Φ diag(right)`, with respect to an unknown's daily values."""

    own: Array | None = None
    left: Array | None = None
    right: Array | None = None

    def scaled(self, factor: Array) -> Derivative:
        own, left = (None if part is None else part * factor for part in (self.own, self.left))
        return Derivative(own, left, self.right)


class Signals:
    """A model's unknowns on one curve."""

    def __init__(self, model: Model, data: Data) -> None:
        self.model, self.data, self.curve = model, data, data.curve
        curve = data.curve
        self.renewal = Renewal(data.serial_interval, curve.dates, curve.counts + curve.imported)
        self.latent = "restored" in model._unknowns
        self.layouts = self._layouts()
        corrected = {"q", "festive"}
        restored = {"restored"} if self.latent else {"R", *corrected}
        sources = {
            "R": {"R"},
            "q": {"q"},
            "festive_corrected": {"festive"},
            "bias_corrected": corrected,
            "restored": restored,
            "renewal": {"R", *restored},
            "residual": corrected | restored,
            **{name: {name} for name in model._unknowns},
        }
        self.sources = {name: found & self.layouts.keys() for name, found in sources.items()}
        """The unknowns that move each signal."""

    def _layouts(self) -> dict[str, Layout]:
        curve, model = self.curve, self.model
        days = np.arange(len(curve))
        layouts = {"R": Layout("R", days, days, np.ones(days.size))}
        if model._weekly != "none" and not curve.pooled.all():
            size = 7 if model._weekly == "periodic" else days.size
            layouts["q"] = Layout("q", days % size, days[:size], np.ones(size))
        if curve.free.any():
            entry = np.where(curve.free, np.cumsum(curve.free) - 1, -1)
            layouts["festive"] = Layout("festive", entry, days[curve.free], curve.scale[curve.free])
        for name, unknown in model._unknowns.items():
            entry = days if unknown.size is None else np.arange(unknown.size)
            unit = curve.scale if unknown.unit == "cases" else np.ones(entry.size)
            layouts[name] = Layout(unknown.block, entry, entry * days.size // entry.size, unit)
        return layouts

    def unit(self, signal: str) -> Array:
        """The typical size of each element of a signal."""
        if signal in self.model._unknowns:
            return self.layouts[signal].unit
        return self.curve.scale if signal in _COUNTS else np.ones(len(self.curve))

    def start(self) -> State:
        state = {name: np.ones(layout.day.size) for name, layout in self.layouts.items()}
        if "festive" in state:
            state["festive"] = self.curve.counts[self.curve.free]
        for name, unknown in self.model._unknowns.items():
            try:
                start = unknown.start
                value = (
                    start(Values(self.data, self.values(state), {})) if callable(start) else start
                )
                state[name] = np.broadcast_to(value, state[name].shape).astype(float)
            except Exception as error:
                raise EpiconvexError(
                    f"The start of the unknown {name!r} failed: {error}"
                ) from error
        return state

    def resume(self, earlier: State) -> State:
        """A start from the signals of a fit that began on the same day and ended on another."""
        state = self.start()
        for name, layout in self.layouts.items():
            signal = earlier["festive_corrected" if name == "festive" else name]
            known = layout.day < signal.size
            if name in self.model._unknowns and self.model._unknowns[name].size:
                state[name] = signal.copy()
            elif name == "festive":
                state[name][known] = signal[layout.day[known]]
            else:
                week = 7 if name == "q" else 1
                beyond = signal.size - week + (layout.day - signal.size) % week
                state[name] = signal[np.where(known, layout.day, beyond)]
        return state

    def values(self, state: State) -> State:
        curve = self.curve
        q = state["q"][self.layouts["q"].entry] if "q" in state else np.ones(len(curve))
        freed = curve.counts.copy()
        if "festive" in state:
            freed[curve.free] = state["festive"]
        corrected = curve.acting(q) * freed
        infectors = self.renewal.incidence(state.get("restored", corrected) + curve.imported)
        R = state["R"]
        if self.model.form == "case":
            renewed = self.renewal.total(self.renewal.constant(R) * infectors)
        else:
            renewed = R * self.renewal.total(infectors)
        restored = state.get("restored", renewed)
        return {
            "R": R,
            "q": q,
            "festive_corrected": freed,
            "bias_corrected": corrected,
            "restored": restored,
            "renewal": renewed,
            "residual": (corrected - restored) / curve.scale,
            **{name: state[name] for name in self.model._unknowns},
        }

    def derivative(self, signal: str, unknown: str, values: State) -> Derivative:
        """The continuation of the incidence past the ends counts as fixed."""
        curve = self.curve
        if signal == "bias_corrected":
            if unknown == "q":
                return Derivative(np.where(curve.pooled, 0, values["festive_corrected"]))
            return Derivative(curve.acting(values["q"]))
        if signal == "residual":
            corrected, restored = (
                self.derivative(part, unknown, values)
                if unknown in self.sources[part]
                else Derivative()
                for part in ("bias_corrected", "restored")
            )
            negated = restored.scaled(-1 / curve.scale)
            own = corrected.scaled(self._seen(unknown) / curve.scale).own
            return Derivative(negated.own if own is None else own, negated.left, negated.right)
        if signal == "renewal" or (signal == "restored" and not self.latent):
            return self._renewed(unknown, values).scaled(self._seen(unknown))
        return Derivative(np.ones(self.layouts[unknown].entry.size))

    def _seen(self, unknown: str) -> Array:
        """1 on the days whose residual this unknown answers to."""
        seen = np.ones(len(self.curve))
        if unknown == "q" and self.model._weekly_days:
            seen[: -self.model._weekly_days] = 0
        return seen

    def _renewed(self, unknown: str, values: State) -> Derivative:
        renewal, R = self.renewal, values["R"]
        ones = np.ones(R.size)
        if unknown == "R":
            incidence = values["restored" if self.latent else "bias_corrected"]
            infectors = renewal.incidence(incidence + self.curve.imported)
            if self.model.form == "case":
                return Derivative(left=ones, right=infectors)
            return Derivative(renewal.total(infectors))
        moved = ones if self.latent else self.derivative("bias_corrected", unknown, values).own
        right = np.zeros(renewal.source_day.size)
        right[renewal.before : renewal.before + R.size] = moved
        if self.model.form == "case":
            return Derivative(left=ones, right=right * renewal.constant(R))
        return Derivative(left=R, right=right)
