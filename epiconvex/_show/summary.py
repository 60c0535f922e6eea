"""Results in words."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from epiconvex import __version__
from epiconvex._analyse.indicators import indicators
from epiconvex._result.files import plain
from epiconvex._result.fit import Fit

if TYPE_CHECKING:
    from epiconvex._analyse.forecasting.forecast import Forecast
    from epiconvex._analyse.noise.model import NoiseModel

INTERVAL_NAMES = {"revision": "revision band", "posterior": "posterior interval"}
_LONGEST_WARNING = 330


class Summary(dict[str, Any]):
    """Plain JSON data that prints as a report."""

    def __repr__(self) -> str:
        return _fit_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def summarise(fit: Fit) -> Summary:
    last, dates = fit.table.iloc[-1], fit._task.curve.dates
    R = last["R"]
    direction = "growing" if R >= 1.005 else "shrinking" if R <= 0.995 else "level"
    content = {
        "region": fit.cases.name,
        "first_date": dates[0],
        "last_date": dates[-1],
        "days": len(dates),
        **{name: last[name] for name in fit.table if name.startswith(("R", "prob_"))},
        "trend": direction if R == R else "unknown",
        "interval": fit.interval,
        "restored": last["restored"],
        "weekday_factors": fit.weekday_factors,
        **indicators(fit),
        "model": fit.model.name,
        "form": fit.model.form,
        "terms": fit.model.terms,
        "constraints": fit.model.constraints,
        "serial_interval": {"mean": fit.serial_interval.mean, "sd": fit.serial_interval.sd},
        "converged": fit.converged,
        "stop_reason": fit.stop_reason,
        "sweeps": len(fit.trace),
        "energy": fit.energy,
        "violations": fit.violations,
        "settings": fit.settings,
        "warnings": fit.warnings,
        "epiconvex_version": __version__,
    }
    return Summary(plain(content))


def warning_lines(warnings: list[str]) -> list[str]:
    """A long list of dates is cut short here; the warning itself keeps them all."""
    lines = ["", "Warnings:"] if warnings else []
    for warning in warnings:
        short = textwrap.shorten(warning, _LONGEST_WARNING, placeholder=" ... (shortened here)")
        lines += textwrap.wrap(short, 96, initial_indent="  - ", subsequent_indent="    ",
                               break_on_hyphens=False)  # fmt: skip
    return lines


def _fit_text(s: Summary) -> str:
    def number(name: str, digits: int = 2) -> str:
        return "n/a" if s[name] is None else f"{s[name]:.{digits}f}"

    state = "converged" if s["converged"] else "NOT CONVERGED"
    lines = [
        f"{s['region']}, {s['first_date']} to {s['last_date']} ({s['days']} days)",
        f"Model {s['model']}, {s['form']} form: {state} after {s['sweeps']} sweeps",
        "",
        f"R on {s['last_date']}: {number('R')}, {s['trend']}",
    ]
    if s["R_lower95"] is not None:
        meaning = "how far R may still move as days are added; not a confidence interval"
        if s["interval"] == "posterior":
            meaning = f"{s['settings']['posterior_method']}; P(R > 1) = {number('prob_R_above_1')}"
        unsure = ", which includes 1" if s["R_lower95"] < 1 < s["R_upper95"] else ""
        limits = f"{number('R_lower95')} to {number('R_upper95')}"
        lines += [f"  95% {INTERVAL_NAMES[s['interval']]}: {limits}{unsure}", f"  ({meaning})"]
    lines += [
        f"Restored cases that day: {s['restored']:,.{0 if s['restored'] >= 10 else 1}f}",
        "Weekday factors: " + "  ".join(f"{d} {q:.2f}" for d, q in s["weekday_factors"].items()),
        "",
        f"EpiEstim: R = {number('R_epiestim')}, {number('shift', 1)} days behind "
        f"(RMSE {number('shift_rmse', 3)} after that shift)",
        f"Variability: {number('variability_observed')} reported, "
        f"{number('variability_corrected')} corrected; efficiency {number('efficiency')}",
        *([f"  {s['advice']}"] if s["advice"] else []),
        f"If the series starts with the epidemic: growth {number('initial_growth', 3)} a day, "
        f"R0 = {number('R0')}",
    ]
    return "\n".join(lines + warning_lines(s["warnings"]))


def noise_text(noise: NoiseModel) -> str:
    left_out = ", ".join(f"{count} {reason}" for reason, count in noise.left_out.items())
    lines = [
        f"Noise of {len(noise.epsilon)} days ({noise.method}; left out: {left_out})",
        f"  exponent a   {noise.a:8.3f}   standard error {noise.a_se:.3f}, "
        f"Pearson p {noise.p_value:.1g}",
        f"  intercept b  {noise.b:8.3f}   standard error {noise.b_se:.3f}",
        f"  location     {noise.location:8.3g}",
        f"  scale        {noise.scale:8.3g}   {noise.scale_normalp:.3g} in normalp's convention",
        f"  shape        {noise.shape:8.3f}   1 is Laplace, 2 is normal",
    ]
    return "\n".join(lines + warning_lines(noise.warnings))


def forecast_text(forecast: Forecast) -> str:
    fit = forecast.fit
    lines = [
        f"{fit.cases.name}: forecast after {fit.table.index[-1]:%Y-%m-%d} ({forecast.method})",
        "",
        f"  {'week to':10} {'cases':>12}   {'50% interval':26} 95% interval",
    ]
    for week in forecast.weekly().itertuples():
        inner = f"{week.lower50:,.0f} to {week.upper50:,.0f}"
        outer = f"{week.lower95:,.0f} to {week.upper95:,.0f}"
        lines.append(f"  {week.end:%Y-%m-%d} {week.cases:12,.0f}   {inner:26} {outer}")
    return "\n".join(lines + warning_lines(forecast.warnings))
