"""The printed reports of `fit_streams` and `fit_ratio`."""

from __future__ import annotations

from typing import Any

import numpy as np

from epiconvex._inference.result import result_lines
from epiconvex._style.text import warning_lines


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
        lines.append(
            f"R on {day.name:%Y-%m-%d}: {day['R']:.2f} (95%: {day['R_lower95']:.2f} to "
            f"{day['R_upper95']:.2f}), P(R > 1) = {day['prob_R_above_1']:.2f}{state}"
        )
    lines += [
        "",
        f"Streams, with their ratio to infections, which are in the units of {fit.reference!r}:",
    ]
    for name, stream in about["streams"].items():
        ratio, delay = fit.streams[name]["ratio"], stream["delay"]
        drift = f", from {ratio.iloc[0]:.3g}" * (stream["ratio"] == "drifting")
        lines.append(
            f"  {name!r}: {stream['kind']}, mean delay {np.arange(delay.size) @ delay:.1f} days, "
            f"{stream['ratio']} ratio {ratio.iloc[-1]:.3g}{drift}"
        )
    return "\n".join(lines + _ending(fit))


def ratio_text(fit: Any) -> str:
    low, high = fit.mean_delay_limits
    day = fit.table.iloc[max(len(fit.table) - 1 - round(fit.mean_delay), 0)]
    lines = [
        f"From {fit.names[0]!r} to {fit.names[1]!r}: "
        + ("converged" if fit.converged else "NOT CONVERGED"),
        f"Mean delay: {fit.mean_delay:.1f} days (95%: {low:.1f} to {high:.1f})",
        f"Ratio: median {fit.table['ratio'].median():.3g}; on {day.name:%Y-%m-%d}, "
        f"{day['ratio']:.3g} (95%: {day['ratio_lower95']:.3g} to {day['ratio_upper95']:.3g})",
    ]
    return "\n".join(lines + _ending(fit))


def _ending(fit: Any) -> list[str]:
    return (
        result_lines(fit)
        + warning_lines(fit.doubts, "Doubts")
        + warning_lines(fit.warnings[len(fit.doubts) :])
    )
