"""A declared model on one curve, as a program for the engine. The built-in signals are here."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import cvxpy as cp
import numpy as np

from epiconvex._data.clean.curve import Curve
from epiconvex._engine.program import Function, Lagged, Program, Variable
from epiconvex._model.context import SIGNALS, Context, Data, internal
from epiconvex._model.declaration import BLOCKS, Declaration
from epiconvex._model.delay import Delay
from epiconvex._model.plain import own_variable
from epiconvex._model.serial_interval import SerialInterval
from epiconvex._problems.cases.delayed import delayed
from epiconvex._types import Array

_COUNTS = ("festive_corrected", "bias_corrected", "restored", "renewal")


def bind(
    model: Declaration,
    curve: Curve,
    serial_interval: SerialInterval,
    earlier: Mapping[str, Array] | None = None,
    delay: Delay | None = None,
) -> Program:
    """`earlier` holds the signals of a fit from the same first day, to start from."""
    program = _undelayed(model, curve, serial_interval)
    if delay is not None:
        program = delayed(program, curve, delay)
    if earlier is None:
        return program
    variables = {name: _resumed(name, each, earlier) for name, each in program.variables.items()}
    return replace(program, variables=variables)


def _undelayed(model: Declaration, curve: Curve, serial_interval: SerialInterval) -> Program:
    variables = _variables(model, curve)
    signals = _built_in(model, curve, variables)
    constraints = model.constraints
    if model.signals.keys() & SIGNALS:
        # The papers' choice of a block for each constraint was made for the papers' signals.
        constraints = {
            name: replace(each, block=None) if each.block in BLOCKS else each
            for name, each in constraints.items()
        }
    signals |= {name: each.function for name, each in model.signals.items()}
    if model.weekly_days:
        recent = np.arange(len(curve)) >= len(curve) - model.weekly_days
        for name in {"renewal", "restored", "residual"} & signals.keys():
            signals[name] = _blind(signals[name], "q" if "q" in variables else "_q", recent)
    ones = np.ones(len(curve))
    return Program(
        variables=variables,
        signals=signals,
        terms=model.terms,
        constraints=constraints,
        frame=Data(curve, serial_interval, model.form, model.name),
        units={"R": ones, "q": ones, **dict.fromkeys(_COUNTS, curve.scale), "residual": ones},
        target="R",
        known_blocks=BLOCKS,
        data_term="fidelity",
        holds_data=_holds_data,
    )


def _built_in(
    model: Declaration, curve: Curve, variables: Mapping[str, Variable]
) -> dict[str, Function]:
    """Declared as `Model.with_signal` declares them. An unknown takes the place of its namesake."""
    days = np.arange(len(curve))

    def q(x: Context) -> cp.Expression | Array:
        return internal(x, "_q")[days % 7] if "_q" in variables else np.ones(days.size)

    def festive_corrected(x: Context) -> cp.Expression | Array:
        if "_festive" not in variables:
            return x.observed
        freed = internal(x, "_festive")[np.maximum(np.cumsum(x.free) - 1, 0)]
        return cp.multiply(x.free.astype(float), freed) + np.where(x.free, 0, x.observed)

    def bias_corrected(x: Context) -> cp.Expression:
        # A total over most of a week shows no weekday effect, so q does not act on its days.
        acting = cp.multiply(1.0 - curve.pooled, x.q) + curve.pooled if curve.pooled.any() else x.q
        return cp.multiply(acting, x.festive_corrected)

    def renewal(x: Context) -> cp.Expression:
        return x.renew(x.R, x.restored if "restored" in variables else x.bias_corrected)

    def restored(x: Context) -> cp.Expression:
        return x.renewal

    def residual(x: Context) -> cp.Expression:
        return (x.bias_corrected - x.restored) / x.scale

    signals = (q, festive_corrected, bias_corrected, renewal, restored, residual)
    return {each.__name__: each for each in signals if each.__name__ not in variables}


def _blind(signal: Function, unknown: str, seen: Array) -> Function:
    return lambda x: Lagged(signal(x), unknown, seen)


def _holds_data(uses: Collection[str]) -> bool:
    return "residual" in uses or ("restored" in uses and "bias_corrected" in uses)


def _variables(model: Declaration, curve: Curve) -> dict[str, Variable]:
    days, found = np.arange(len(curve)), {}
    if "R" not in model.signals:
        found["R"] = Variable("R", days.shape, days, np.ones(days.size), 1.0)
    if "q" not in model.signals and model.weekly != "none" and not curve.pooled.all():
        name, size = ("_q", 7) if model.weekly == "periodic" else ("q", days.size)
        found[name] = Variable("q", (size,), days[:size], np.ones(size), 1.0)
    if "festive_corrected" not in model.signals and curve.free.any():
        free = days[curve.free]
        found["_festive"] = Variable(
            "festive", free.shape, free, curve.scale[free], curve.counts[free]
        )
    return found | {
        name: own_variable(each, curve.scale, {}) for name, each in model.unknowns.items()
    }


def _resumed(name: str, variable: Variable, earlier: Mapping[str, Array]) -> Variable:
    """Days that the earlier fit lacks repeat its last day; for `q`, its last week."""
    if name == "_festive":
        signal, days = earlier["festive_corrected"], variable.position
        start = np.where(days < signal.size, signal.take(days, mode="clip"), variable.start)
    elif name in ("q", "_q"):
        signal, days = earlier["q"], variable.position
        start = signal[np.where(days < signal.size, days, (days - signal.size) % 7 - 7)]
    else:
        start = earlier[name]
        for axis, length in enumerate(variable.shape):
            start = start.take(np.arange(length), axis, mode="clip")
    return replace(variable, start=start)
