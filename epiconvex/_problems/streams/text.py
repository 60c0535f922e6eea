"""The printed reports of `fit_streams` and `fit_ratio`."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiconvex._inference.result import result_lines
from epiconvex._problems.cases.summary import direction_at
from epiconvex._style.text import amount, chance, warning_lines


def streams_text(fit: Any) -> str:
    table, about = fit.table, fit.about
    lines = [
        f"{table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}, {about['form']} R by date of "
        f"infection: {'converged' if fit.converged else 'NOT CONVERGED'}",
        about["serial_interval"],
        "",
    ]
    informed = table[~table["extrapolated"]]
    for _, day in table.loc[sorted({*informed.index[-1:], table.index[-1]})].iterrows():
        state = ", extrapolated" * day["extrapolated"] + ", IN DOUBT" * bool(fit.doubts)
        probability = day["prob_R_above_1"]
        lines += [
            f"R on {day.name:%Y-%m-%d}: {day['R']:.2f} (95%: {day['R_lower95']:.2f} to "
            f"{day['R_upper95']:.2f}), {direction_at(probability)}{state}",
            f"  Chance that R is above 1: {chance(probability)}",
        ]
    lines += ["", "Streams:"]
    for name, stream in about["streams"].items():
        delay = np.arange(stream["delay"].size) @ stream["delay"]
        lines.append(f"  {name!r}: a {stream['kind']}, {delay:.1f} days after infection on average")
        if len(about["streams"]) > 1:
            lines.append(f"    {_ratio_in_words(fit, name)}")
    return "\n".join(lines + _ending(fit))


def _ratio_in_words(fit: Any, name: Any) -> str:
    """A ratio between a count and a level has no useful unit, so only its change is given."""
    streams, ratio = fit.about["streams"], fit.streams[name]["ratio"]
    if name == fit.reference:
        return "It sets the scale of the infections."
    if streams[name]["ratio"] == "drifting":
        return (
            f"For the same infections, it now shows {amount(ratio.iloc[-1] / ratio.iloc[0])} times "
            f"as much as on {ratio.index[0]:%Y-%m-%d}."
        )
    if "level" in (streams[name]["kind"], streams[fit.reference]["kind"]):
        return "It is taken to stay in proportion to the infections."
    return f"It counts {amount(100 * ratio.iloc[-1])} for every 100 of {fit.reference!r}."


def ratio_text(fit: Any) -> str:
    low, high = fit.mean_delay_limits
    day = fit.table.iloc[max(len(fit.table) - 1 - round(fit.mean_delay), 0)]
    ratio, least, most = (amount(100 * day[f"ratio{end}"]) for end in ("", "_lower95", "_upper95"))
    lines = [
        f"From {fit.names[0]!r} to {fit.names[1]!r}: "
        + ("converged" if fit.converged else "NOT CONVERGED"),
        f"Mean delay: {fit.mean_delay:.1f} days (95%: {low:.1f} to {high:.1f})",
        f"For every 100 of {fit.names[0]!r} on {day.name:%Y-%m-%d}, {ratio} of {fit.names[1]!r} "
        f"follow (95%: {least} to {most})",
        f"On the median day: {amount(100 * fit.table['ratio'].median())}",
    ]
    return "\n".join(lines + _ending(fit))


def _ending(fit: Any) -> list[str]:
    return (
        result_lines(fit)
        + warning_lines(fit.doubts, "Doubts")
        + warning_lines(fit.warnings[len(fit.doubts) :])
    )
