"""A fit's headline results, as data and in words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from epiconvex import __version__
from epiconvex._files import plain
from epiconvex._inference.result import result_lines
from epiconvex._model.serial_interval import SerialInterval, name_of, title_of
from epiconvex._problems.cases.indicators import indicators
from epiconvex._problems.cases.record import FitRecord
from epiconvex._problems.growth import growth_columns
from epiconvex._style.text import warning_lines

INTERVAL_NAMES = {"revision": "revision band", "posterior": "posterior interval"}
_YEAR = 365
_NOISE_PARAMETERS = ("dispersion", "a", "scale", "shape", "cv", "correlation")


class Summary(dict[str, Any]):
    """Plain JSON data that prints as a report."""

    own_lines: Sequence[str] = ()

    def __repr__(self) -> str:
        return _fit_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def direction(fit: FitRecord) -> str:
    """Growing or shrinking only where the 95% limits of the last R exclude 1."""
    last = fit.table.iloc[-1]
    if np.isnan(last["R"]):
        return "unknown"
    return (
        "growing"
        if last["R_lower95"] > 1
        else "shrinking"
        if last["R_upper95"] < 1
        else "uncertain"
    )


def interval_text(interval: SerialInterval) -> str:
    name = name_of(interval)
    text = f"Serial interval: mean {interval.mean:.1f} days, sd {interval.sd:.1f}"
    if name == "ma":
        return f"{text}; the default, for early COVID-19. Another disease needs its own."
    return f"{text} ({title_of(name)})." if name else f"{text}."


def summarise(fit: FitRecord) -> Summary:
    last, dates, interval = fit.table.iloc[-1], fit._task.curve.dates, fit.serial_interval
    # A stored fit may lack the columns of growth, so they are not read from the table.
    growth = growth_columns(np.array([last["R"]]), dates[-1:], interval)
    content = {
        "region": fit.cases.name,
        "first_date": dates[0],
        "last_date": dates[-1],
        "days": len(dates),
        **{name: last[name] for name in fit.table if name.startswith(("R", "prob_"))},
        "trend": direction(fit),
        **{name: column[0] for name, column in growth.items()},
        "doubts": fit.doubts,
        "interval": fit.interval,
        "restored": last["restored"],
        "weekday_factors": fit.weekday_factors,
        "weekday_reports": (shares := 1 / fit.weekday_factors) / shares.mean() - 1,
        **indicators(fit),
        "noise": {
            n: fit.learnt[n] for n in _NOISE_PARAMETERS if np.ndim(fit.learnt.get(n, ())) == 0
        },
        "model": fit.model.name,
        "form": fit.model.form,
        "terms": fit.model.terms,
        "constraints": fit.model.constraints,
        "serial_interval": {
            "mean": interval.mean,
            "sd": interval.sd,
            "name": name_of(interval),
            "text": interval_text(interval),
        },
        **_delay(fit),
        "converged": fit.converged,
        "stop_reason": fit.stop_reason,
        "sweeps": len(fit.trace),
        "energy": fit.energy,
        "violations": fit.violations,
        "settings": fit.settings,
        "warnings": fit.warnings,
        "epiconvex_version": __version__,
    }
    summary = Summary(plain(content))
    summary.own_lines = result_lines(fit)
    return summary


def _delay(fit: FitRecord) -> dict[str, Any]:
    if fit.delay is None:
        return {}
    informed = fit.table[~fit.table["extrapolated"]]
    last = informed[["R", "R_lower95", "R_upper95"]].iloc[-1]
    about = {"mean": fit.delay.mean, "sd": fit.delay.sd}
    about |= {"extrapolated_days": len(fit.table) - len(informed)}
    return {"delay": {**about, "last_informed_date": f"{last.name:%Y-%m-%d}", **last}}


def _delay_text(delay: dict[str, Any] | None) -> list[str]:
    if not delay:
        return []
    lines = [f"  R is by date of infection, {delay['mean']:.1f} days before the report on average."]
    if days := delay["extrapolated_days"]:
        lines.append(f"  The last {days} days are extrapolated: most of their reports are not in.")
        if delay["R"] is not None:
            limits = ""
            if delay["R_lower95"] is not None:
                limits = f" ({delay['R_lower95']:.2f} to {delay['R_upper95']:.2f})"
            lines.append(f"  On {delay['last_informed_date']}, R was {delay['R']:.2f}{limits}.")
    return lines


def _fit_text(s: Summary) -> str:
    def number(name: str, digits: int = 2) -> str:
        return "n/a" if s[name] is None else f"{s[name]:.{digits}f}"

    steps = "joint steps" if s["settings"].get("method_used") == "joint" else "sweeps"
    state = "converged" if s["converged"] else "NOT CONVERGED"
    lines = [
        f"{s['region']}, {s['first_date']} to {s['last_date']} ({s['days']} days)",
        f"Model {s['model']}, {s['form']} form: {state} after {s['sweeps']} {steps}",
        s["serial_interval"]["text"],
        "",
        f"R on {s['last_date']}: {number('R')}, {s['trend']}"
        + (", extrapolated" if s.get("delay", {}).get("extrapolated_days") else "")
        + (", BUT IN DOUBT" if s["doubts"] else ""),
    ]
    if s["R_lower95"] is not None:
        meaning = "how far R may still move as days are added; not a confidence interval"
        if s["interval"] == "posterior":
            meaning = f"{s['settings']['posterior_method']}; P(R > 1) = {number('prob_R_above_1')}"
        unsure = ", which includes 1" if s["R_lower95"] < 1 < s["R_upper95"] else ""
        limits = f"{number('R_lower95')} to {number('R_upper95')}"
        lines += [f"  95% {INTERVAL_NAMES[s['interval']]}: {limits}{unsure}", f"  ({meaning})"]
    lines += [*_growth_text(s), *_delay_text(s.get("delay")), *warning_lines(s["doubts"], "Doubts")]
    restored = f"{s['restored']:,.0f}" if s["restored"] >= 10 else f"{s['restored']:.2g}"
    weekdays = (f"{day} {round(100 * share):+d}%" for day, share in s["weekday_reports"].items())
    lines += [
        "",
        f"Restored cases that day: {restored}",
        "Reports against an average day: " + "  ".join(weekdays),
        f"EpiEstim: R = {number('R_epiestim')}" + _shift_text(s),
        f"Variability: {number('variability_observed')} reported, "
        f"{number('variability_corrected')} corrected; efficiency {number('efficiency')}",
        *([f"  {s['advice']}"] if s["advice"] else []),
    ]
    lines += s.own_lines
    if s["noise"]:
        lines.append(
            "Noise, as learnt: " + ", ".join(f"{n} {v:.3g}" for n, v in s["noise"].items())
        )
    if s["R0"] is not None:
        lines.append(
            f"At the start: growth {number('initial_growth', 3)} a day, R0 = {number('R0')}"
        )
    notices = [each for each in s["warnings"] if each not in s["doubts"]]
    return "\n".join(lines + warning_lines(notices))


def _growth_text(s: Summary) -> list[str]:
    if s["growth_rate"] is None:
        return []
    text, days = f"  Growth rate: {s['growth_rate']:+.3f} a day", s["doubling_time"]
    if days is None or abs(days) > _YEAR:
        return [f"  Growth rate: {abs(s['growth_rate']):.3f} a day, which is level"]
    text += f"; at that rate, cases {'double' if days > 0 else 'halve'} in "
    return [f"{text}{abs(days):.{0 if abs(days) >= 10 else 1}f} days"]


def _shift_text(s: Summary) -> str:
    if s["R_epiestim"] is None or s["shift"] is None:
        return ""
    return f", {s['shift']:.1f} days behind (RMSE {s['shift_rmse']:.3f} after that shift)"
