"""A declared model on one curve, as a program for the engine. The built-in signals are here."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import cvxpy as cp
import numpy as np

from epiconvex._data.clean.curve import Curve
from epiconvex._engine.program import Function, Lagged, Program, Variable
from epiconvex._errors import EpiconvexError
from epiconvex._model.binding import bind
from epiconvex._model.context import SIGNALS, Context, Frame, Values, internal, with_counts
from epiconvex._model.declaration import BLOCKS, Declaration
from epiconvex._model.delay import Delay
from epiconvex._model.observed import Observed, Reports, reported
from epiconvex._model.serial_interval import SerialInterval
from epiconvex._problems.cases.delayed import delayed
from epiconvex._types import Array

_COUNTS = ("festive_corrected", "bias_corrected", "restored", "renewal")


def bind_curve(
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
    variables = {
        name: _resumed(name, unknown, earlier) for name, unknown in program.variables.items()
    }
    return replace(program, variables=variables)


def _undelayed(model: Declaration, curve: Curve, serial_interval: SerialInterval) -> Program:
    variables = _variables(model, curve)
    if model.signals.keys() & SIGNALS:
        # The papers' choice of a block for each constraint was made for the papers' signals.
        constraints = {
            name: replace(constraint, block=None) if constraint.block in BLOCKS else constraint
            for name, constraint in model.constraints.items()
        }
        model = replace(model, constraints=constraints)
    ones = np.ones(len(curve))
    program = bind(
        model,
        Frame(curve.dates, serial_interval, curve, own_reports=lambda: _reports(model, curve)),
        variables,
        _built_in(model, curve, variables) | (_expected(model, curve) if model.has_laws else {}),
        "R",
        units={"R": ones, "q": ones, **dict.fromkeys(_COUNTS, curve.scale), "residual": ones},
        known_blocks=BLOCKS,
        holds_data=_holds_data,
    )
    signals = dict(program.signals)
    if model.weekly_days:
        # The sweeps fit q to the last days alone, so on earlier days these signals hold it fixed.
        recent = np.arange(len(curve)) >= len(curve) - model.weekly_days
        for name in {"renewal", "restored", "residual"} & signals.keys():
            signals[name] = _held(signals[name], "q" if "q" in variables else "_q", recent)
    return replace(program, signals=signals)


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
        return cp.multiply(_acting(x.q, curve.pooled), x.festive_corrected)

    def renewal(x: Context) -> cp.Expression:
        return x.renew(x.R, x.restored if "restored" in model.unknowns else x.bias_corrected)

    def restored(x: Context) -> cp.Expression:
        return x.renewal

    def residual(x: Context) -> cp.Expression:
        return (x.bias_corrected - x.restored) / x.scale

    signals = (q, festive_corrected, bias_corrected, renewal, restored, residual)
    return {signal.__name__: signal for signal in signals if signal.__name__ not in variables}


def _expected(model: Declaration, curve: Curve) -> dict[str, Function]:
    """The counts at which `bias_corrected` would equal `restored`, by day and by report."""
    pooled = _pooled(model, curve)

    def expected_reports(x: Context) -> cp.Expression:
        if "bias_corrected" not in model.signals:
            return x.restored / _acting(x.q, pooled)
        # The user's correction is affine in the counts, so one more case gives its slope.
        corrected = model.signals["bias_corrected"].function
        low, high = (corrected(with_counts(x, curve.counts + k * curve.one_case)) for k in (0, 1))
        if _are_same(low, high):
            raise EpiconvexError(
                "The law of the reports needs a bias_corrected that is written in "
                "x.festive_corrected itself. Write it so, or declare the signal 'expected_reports'."
            )
        slope = (high - low) / curve.one_case
        return x.festive_corrected - (x.bias_corrected - x.restored) / slope

    signals: dict[str, Function] = {"expected_reports": expected_reports}
    if any(term.law and term.law.only for term in model.terms.values()):
        signals["daily_means"] = lambda x: x.expected_reports
        signals["report_means"] = lambda x: x.reports @ x.daily_means
    return signals


def _are_same(first: cp.Expression, second: cp.Expression) -> bool:
    """Whether they have the same form and the same constants."""
    constants = (cp.Expression.cast_to_const(side).constants() for side in (first, second))
    pairs = zip(*constants, strict=True)
    return str(first) == str(second) and all(np.array_equal(a.value, b.value) for a, b in pairs)


def _acting(q: cp.Expression, pooled: Array) -> cp.Expression:
    """The weekly factors, with 1 on the `pooled` days."""
    return cp.multiply(1.0 - pooled, q) + pooled if pooled.any() else q


def _pooled(model: Declaration, curve: Curve) -> Array:
    """Where q does not act. A model with its own `restored` fits the sum of `1 / q` there."""
    return curve.pooled & ("restored" not in model.unknowns)


def _reports(model: Declaration, curve: Curve) -> Observed:
    unit, sums = curve.one_case[0], curve.reports

    def q(v: Values) -> Array:
        return np.where(_pooled(model, curve), 1, v.q)

    def by_day(v: Values, means: Array) -> Reports:
        # The days share each report's mean as their expected counts do.
        daily = np.maximum(v.expected_reports, 1e-9 * unit)
        daily = np.where(sums.sum(axis=0), daily * (sums.T @ (means / (sums @ daily))), daily)
        return Reports(sums, curve.counts / unit, q(v) * daily / unit, q(v), curve.completeness)

    def assumed_variance(v: Values) -> Array:
        """That at which a report weighs as it does in the papers' `fidelity`."""
        return np.asarray(sums @ (curve.scale / q(v)) ** 2)

    fidelity = model.terms.get("fidelity")
    # The papers' weights were chosen beside their own fidelity, which `with_noise` has replaced.
    rescaled = "restored" not in model.unknowns and fidelity and fidelity.law and fidelity.law.only
    return replace(
        reported([sums], [sums @ curve.counts], ["cases"]),
        unit=unit,
        by_day=by_day,
        feeds_means="restored" not in model.unknowns,
        assumed_variance=assumed_variance if rescaled else None,
    )


def _held(signal: Function, unknown: str, moving: Array) -> Function:
    return lambda x: Lagged(signal(x), unknown, moving)


def _holds_data(uses: Collection[str]) -> bool:
    return "residual" in uses or ("restored" in uses and "bias_corrected" in uses)


def _variables(model: Declaration, curve: Curve) -> dict[str, Variable]:
    days, variables = np.arange(len(curve)), {}
    if "R" not in model.signals:
        variables["R"] = Variable("R", days.shape, days, np.ones(days.size), 1.0)
    if "q" not in model.signals and model.weekly != "none" and not curve.pooled.all():
        name, size = ("_q", 7) if model.weekly == "periodic" else ("q", days.size)
        variables[name] = Variable("q", (size,), days[:size], np.ones(size), 1.0)
    if "festive_corrected" not in model.signals and curve.free.any():
        free = days[curve.free]
        variables["_festive"] = Variable(
            "festive", free.shape, free, curve.scale[free], curve.counts[free]
        )
    return variables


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
