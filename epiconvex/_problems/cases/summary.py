"""A fit's headline results, as data and in words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from epiconvex import __version__
from epiconvex._files import plain
from epiconvex._inference.result import convergence, result_lines
from epiconvex._model.serial_interval import SerialInterval, name_of, title_of
from epiconvex._problems.cases.indicators import indicators
from epiconvex._problems.cases.record import FitRecord
from epiconvex._style.text import amount, chance, time_span, warning_lines

INTERVAL_NAMES = {"revision": "revision band", "posterior": "posterior interval"}
INTERVAL_MEANINGS = {
    "revision": "how far R may still move as days are added; not a confidence interval",
    "posterior": "where R lies with a probability of 95%, given the model",
}
DIRECTIONS = ("growing", "likely growing", "no clear change", "likely shrinking", "shrinking")
# A direction is stated at odds of 9 to 1, and called likely at odds of 3 to 1.
CLEAR, LIKELY = 0.9, 0.75
_NOISE_WORDS = {
    "dispersion": "dispersion {:.3g} (higher is nearer to Poisson)",
    "a": "a {:.3g} (it grows as the cases to this power)",
    "scale": "scale {:.3g}",
    "shape": "shape {:.3g}",
    "cv": "{:.1%} of the cases beyond chance",
    "correlation": "correlation {:z.2f} between consecutive reports",
}


class Summary(dict[str, Any]):
    """Plain JSON data that prints as a report."""

    own_lines: Sequence[str] = ()

    def __repr__(self) -> str:
        return _fit_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Without this, IPython would print it as any other dict."""
        printer.text(repr(self))


def direction_at(prob_R_above_1: float) -> str:
    """One of `DIRECTIONS`, or "unknown" without a probability."""
    if np.isnan(prob_R_above_1):
        return "unknown"
    odds_on = max(prob_R_above_1, 1 - prob_R_above_1)
    if odds_on <= LIKELY:
        return "no clear change"
    way = "growing" if prob_R_above_1 > 0.5 else "shrinking"
    return way if odds_on > CLEAR else f"likely {way}"


def direction(fit: FitRecord) -> str:
    """That of the last day. Limits that are no posterior give no probability, only the trend."""
    if fit.interval != "posterior":
        return trend(fit)
    return direction_at(fit.table["prob_R_above_1"].iloc[-1])


def has_direction(words: str) -> bool:
    """Without one, a time to double would claim more than the limits do."""
    return words.endswith(("growing", "shrinking"))


def trend(fit: FitRecord) -> str:
    """Growing or shrinking only where the 95% limits of the last R exclude 1."""
    last = fit.table.iloc[-1]
    if np.isnan(last["R"]):
        return "unknown"
    if last["R_lower95"] > 1:
        return "growing"
    return "shrinking" if last["R_upper95"] < 1 else "uncertain"


def interval_text(interval: SerialInterval, *, chosen: bool = False) -> str:
    """An interval that was not `chosen` may be the default, which gets a caution."""
    name = name_of(interval)
    text = f"Serial interval: mean {interval.mean:.1f} days, sd {interval.sd:.1f}"
    if name == "ma" and not chosen:
        return f"{text}; the default, for early COVID-19. Another disease needs its own."
    return f"{text} ({title_of(name)})." if name else f"{text}."


def summarise(fit: FitRecord) -> Summary:
    last, dates, interval = fit.table.iloc[-1], fit._task.curve.dates, fit.serial_interval
    factors = fit.weekday_factors
    content = {
        "region": fit.cases.name,
        "first_date": dates[0],
        "last_date": dates[-1],
        "days": len(dates),
        **{name: last[name] for name in fit.table if name.startswith(("R", "prob_"))},
        "trend": trend(fit),
        "direction": direction(fit),
        **last[["growth_rate", "doubling_time"]],
        "doubts": fit.doubts,
        "interval": fit.interval,
        "restored": last["restored"],
        "weekday_factors": factors,
        "weekday_reports": 1 / factors / (1 / factors).mean() - 1,
        **indicators(fit),
        "noise": {n: fit.learnt[n] for n in _NOISE_WORDS if np.ndim(fit.learnt.get(n, ())) == 0},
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


def _delay(fit: FitRecord) -> dict[str, object]:
    if fit.delay is None:
        return {}
    informed = fit.table[~fit.table["extrapolated"]]
    last = informed[["R", "R_lower95", "R_upper95"]].iloc[-1]
    about = {"mean": fit.delay.mean, "sd": fit.delay.sd}
    about |= {"extrapolated_days": len(fit.table) - len(informed)}
    return {"delay": {**about, "last_informed_date": f"{last.name:%Y-%m-%d}", **last}}


def _delay_text(summary: Summary) -> list[str]:
    if not (delay := summary.get("delay")):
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


def _fit_text(summary: Summary) -> str:
    steps = "joint steps" if summary["settings"].get("method_used") == "joint" else "sweeps"
    state = convergence(summary["converged"])
    lines = [
        "{region}, {first_date} to {last_date} ({days} days)".format(**summary),
        f"Model {summary['model']}, {summary['form']} form: "
        f"{state} after {summary['sweeps']} {steps}",
        summary["serial_interval"]["text"],
        "",
        *_R_text(summary),
        *_growth_text(summary),
        *_delay_text(summary),
        *warning_lines(summary["doubts"], "Doubts"),
        "",
        *_reporting_text(summary),
        _epiestim_text(summary),
        *summary.own_lines,
    ]
    if summary["noise"]:
        learnt = (_NOISE_WORDS[name].format(value) for name, value in summary["noise"].items())
        lines.append(f"Noise, as learnt: {', '.join(learnt)}")
    if summary["R0"] is not None:
        growth = _percent(summary["initial_growth"])
        lines.append(f"At the start: growth {growth} a day, R0 = {summary['R0']:.2f}")
    notices = [notice for notice in summary["warnings"] if notice not in summary["doubts"]]
    return "\n".join(lines + warning_lines(notices))


def _R_text(summary: Summary) -> list[str]:
    lines = [
        f"R on {summary['last_date']}: {_number(summary['R'])}, {summary['direction']}"
        + (", extrapolated" if summary.get("delay", {}).get("extrapolated_days") else "")
        + (", BUT IN DOUBT" if summary["doubts"] else "")
    ]
    low, high, kind = summary["R_lower95"], summary["R_upper95"], summary["interval"]
    if low is None:
        return lines
    unsure = ", which includes 1" if low < 1 < high else ""
    meaning = f"({INTERVAL_MEANINGS[kind]})"
    if kind == "posterior":
        meaning = f"Chance that R is above 1: {chance(summary['prob_R_above_1'])}"
    limits = f"{_number(low)} to {_number(high)}"
    return [*lines, f"  95% {INTERVAL_NAMES[kind]}: {limits}{unsure}", f"  {meaning}"]


def _growth_text(summary: Summary) -> list[str]:
    if summary["growth_rate"] is None:
        return []
    text, days = f"  Growth: {_percent(summary['growth_rate'])} a day", summary["doubling_time"]
    if days is not None and has_direction(summary["direction"]):
        text += f"; at that rate, cases {'double' if days > 0 else 'halve'} in {time_span(days)}"
    return [text]


def _reporting_text(summary: Summary) -> list[str]:
    restored = summary["restored"]
    restored = round(restored, 0 if restored >= 10 else 4)
    lines = [f"Restored cases that day, without noise and weekday pattern: {amount(restored)}"]
    percents = {day: round(100 * share) for day, share in summary["weekday_reports"].items()}
    reported, corrected = summary["variability_observed"], summary["variability_corrected"]
    if any(percents.values()):
        weekdays = (f"{day} {percent:+d}%" for day, percent in percents.items())
        lines.append("Reports against an average day: " + "  ".join(weekdays))
        if None not in (reported, corrected):
            lines.append(
                f"Typical change from one day to the next: {reported:.0%} as reported, "
                f"{corrected:.0%} once corrected"
            )
    if (left := summary["efficiency"]) is not None and left < 1:
        lines.append(
            f"The weekday correction removes {1 - left:.0%} of the scatter around the restored "
            f"curve (efficiency {left:.2f})"
        )
    return lines + [f"  {summary['advice']}"] * bool(summary["advice"])


def _epiestim_text(summary: Summary) -> str:
    text = f"EpiEstim: R = {_number(summary['R_epiestim'])}"
    if summary["R_epiestim"] is None or summary["shift"] is None:
        return text
    return (
        f"{text}. It runs {summary['shift']:.1f} days behind, and otherwise differs by about "
        f"{summary['shift_rmse']:.2f}"
    )


def _number(value: float | None) -> str:
    return "n/a" if value is None else f"{value:z.2f}"


def _percent(growth_rate: float) -> str:
    return f"{np.expm1(growth_rate):+z.1%}"
