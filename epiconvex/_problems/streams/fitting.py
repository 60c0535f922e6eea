"""`fit_streams` and its result."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiconvex import presets
from epiconvex._data.clean.cleaning import daily_imports
from epiconvex._data.read.dates import date_index
from epiconvex._data.read.series import Cases, as_series
from epiconvex._engine.steps.run import Run, Settings
from epiconvex._errors import EpiconvexError, check_whole, refuse_options
from epiconvex._inference.estimate import drawn, forget, learnt_of, values_of
from epiconvex._inference.fitted import estimate_of, unconverged, warn
from epiconvex._inference.future_reports import future_reports
from epiconvex._inference.learning import solve
from epiconvex._inference.limits import R_columns, generator, limits
from epiconvex._inference.prediction import standard_errors
from epiconvex._inference.result import Result, convergence, report
from epiconvex._inference.sampling import Sampling
from epiconvex._model.delay import Delay, DelayLike, as_delay, lag_reaching
from epiconvex._model.model import Model
from epiconvex._model.serial_interval import IntervalLike, as_interval
from epiconvex._problems.cases.summary import direction_at, interval_text
from epiconvex._problems.growth import growth_columns
from epiconvex._problems.streams.doubts import stream_doubts
from epiconvex._problems.streams.epidemic import bind_streams, reference_of
from epiconvex._problems.streams.stream import Observations, Stream, observations
from epiconvex._style.text import amount, chance
from epiconvex._types import DAY, Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOLERANCE = 1e-4  # The unknowns are R and logarithms, which are reported to fewer digits than this.
_LONGEST_HORIZON = 90  # Its days are fitted with the others. `ec.forecast` goes further.
_NOISE_DRAWS = 1000  # With this many, 25 lie beyond each 95% limit of a forecast.
_LARGEST_LOG = 600  # The exponential of a little more would overflow.
_DRAWN = ("log_infections", "log_ratio", "log_fitted", "log_weekday")


@dataclass(eq=False, repr=False)
class StreamFit(Result, kind="epiconvex streams"):
    """What `fit_streams` returns. It prints as a report.

    Attributes:
        table: By date of infection: `R` with its limits, `prob_R_above_1`, `growth_rate` and
            `doubling_time`; `infections` with its limits, in the units of `reference`; and
            `extrapolated`, on the last days, for which no stream has half of its reports in.
        streams: By name, a table by date of observation: `observed`; `fitted`, free of weekday
            effects; `ratio` to infections; and the 95% limits of both. With flows, of loads.
        forecasts: By name, a table of the days after that stream's last: the `median` of what
            will be observed, and its 50% and 95% limits.
        reference: The stream whose ratio is 1.
        draws: Draws by days of `R` and `infections`.
        converged: Whether no step lowers the energy any more.
        stop_reason: Why the steps stopped.
        doubts: The reasons not to rely on R, each with a remedy.
        warnings: The doubts, and then every notice.
        learnt: All that the model has learnt. `estimate.parameters` has it as a table.
        about: The model, the serial interval and each stream, in words.
    """

    table: pd.DataFrame
    streams: dict[Hashable, pd.DataFrame]
    forecasts: dict[Hashable, pd.DataFrame]
    reference: Hashable
    draws: dict[str, Array]
    converged: bool
    stop_reason: str
    doubts: list[str]
    warnings: list[str]
    learnt: dict[str, Array]
    about: dict[str, Any]

    def plot(self) -> Figure:
        """R, each stream with its fitted curve and forecast, and each drifting ratio."""
        from epiconvex._problems.streams import plots
        from epiconvex._style import figures

        table, about = self.table, self.about["streams"]
        drifting = [name for name in about if about[name]["ratio"] == "drifting"]
        figure, (top, *panels) = plots.stacked_panels(1 + len(about) + len(drifting))
        top.axhline(1, color=figures.GREY, linewidth=0.8)
        plots.draw_curve(top, table, "R", figures.RED)
        figures.shade(top, table.index[table["extrapolated"]], "extrapolated")
        top.set_ylabel("R by date of infection")
        for axes, name in zip(panels, about, strict=False):
            plots.draw_stream(axes, self.streams[name], self.forecasts[name])
            axes.set_ylabel(figures.literal(name) + " × flow" * about[name]["flow"])
        for axes, name in zip(panels[len(about) :], drifting, strict=True):
            plots.draw_curve(axes, self.streams[name], "ratio", figures.PINK)
            axes.set(ylabel=figures.literal(f"{name} /\n{self.reference}"), ylim=(0, None))
        title = "R and the streams behind it"
        plots.finish(figure, title, table.index, self.converged, self.doubts)
        return figure

    def __repr__(self) -> str:
        table, about = self.table, self.about
        lines = [
            f"{table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}, {about['form']} R by date "
            f"of infection: {convergence(self.converged)}",
            about["serial_interval"],
            "",
        ]
        last_informed = table.index[~table["extrapolated"]][-1:]
        for date, day in table.loc[last_informed.union(table.index[-1:])].iterrows():
            caution = ", extrapolated" * day["extrapolated"] + ", IN DOUBT" * bool(self.doubts)
            lines += [
                f"R on {date:%Y-%m-%d}: {day['R']:.2f} (95%: {day['R_lower95']:.2f} to "
                f"{day['R_upper95']:.2f}), {direction_at(day['prob_R_above_1'])}{caution}",
                f"  Chance that R is above 1: {chance(day['prob_R_above_1'])}",
            ]
        lines += ["", "Streams:"]
        for name, stream in about["streams"].items():
            kind, delay = stream["kind"], Delay(stream["delay"]).mean
            lines.append(f"  {name!r}: a {kind}, {delay:.1f} days after infection on average")
            if len(self.streams) > 1:
                lines.append(f"    {self._ratio_in_words(name)}")
        return report(self, lines, self.doubts, self.warnings)

    def _ratio_in_words(self, name: Hashable) -> str:
        """A ratio between a count and a level has no useful unit, so only its change is given."""
        about, ratio = self.about["streams"], self.streams[name]["ratio"]
        if name == self.reference:
            return "It sets the scale of the infections."
        if about[name]["ratio"] == "drifting":
            return (
                f"For the same infections, it now shows {amount(ratio.iloc[-1] / ratio.iloc[0])} "
                f"times as much as on {ratio.index[0]:%Y-%m-%d}."
            )
        if "level" in (about[name]["kind"], about[self.reference]["kind"]):
            return "It is taken to stay in proportion to the infections."
        return f"It counts {amount(100 * ratio.iloc[-1])} for every 100 of {self.reference!r}."


def fit_streams(
    streams: Mapping[Any, Stream],
    *,
    serial_interval: IntervalLike = "ma",
    model: Model | None = None,
    horizon: int = 14,
    delay_draws: Mapping[Any, Sequence[DelayLike]] | None = None,
    draws: int = 1000,
    seed: int | None = 0,
    max_sweeps: int = 100,
    holidays: str | None = None,
    imported: Cases | None = None,
    solver: str | None = None,
    **others: object,
) -> StreamFit:
    """Estimate R by date of infection from one or several streams of the same epidemic.

    Args:
        streams: By name. At least one needs a constant ratio.
        serial_interval: The generation interval, as in `fit`.
        model: One built on `presets.streams()`, which is the default.
        horizon: The days to forecast after the last observation.
        delay_draws: By stream, plausible delays, which the limits average over.
        draws: The number of posterior draws.
        seed: Their seed.
        max_sweeps: Give up after this many steps.
        holidays: For every stream of counts that has none of its own.
        imported: By date, infections that infect but were caught elsewhere, in the units of the
            first constant stream. They are daily counts, or weekly totals.
        solver: As in `fit`.
        **others: Refused, with the reason.
    """
    refuse_options("fit_streams", others, {"delay": "Give each Stream its own."})
    model = presets.streams() if model is None else model
    interval, rng = as_interval(serial_interval), generator(seed)
    cleaned = _cleaned(streams, holidays)
    reference = cleaned[reference_of(cleaned)]
    # The calendar runs from the infections behind the first observations to the forecast's end.
    first = min(stream.dates[0] - lag_reaching(stream.delay, 0.95) * DAY for stream in cleaned)
    last = max(stream.dates[-1] for stream in cleaned)
    horizon = check_whole("horizon", horizon, 0, _LONGEST_HORIZON)
    calendar = np.arange(first, last + (horizon + 1) * DAY)
    shown = (calendar >= min(stream.dates[0] for stream in cleaned)) & (calendar <= last)
    imports, notices = _imports(imported, calendar, int(shown.argmax()), reference.unit)
    build, *plausible = (
        partial(bind_streams, model, cleaned, delays, interval, calendar, imports)
        for delays in _sets_of_delays(cleaned, delay_draws or {})
    )
    run = solve(build(), Settings(solver, TOLERANCE, max_sweeps, "joint"))
    estimate = estimate_of(run, build, Sampling(draws, seed, plausible), ["R"], _DRAWN)
    values, sampled = values_of(estimate), drawn(estimate, ["R", *_DRAWN])
    forget(estimate)

    informed = max(stream.dates[-1] - lag_reaching(stream.delay, 0.5) * DAY for stream in cleaned)
    R, R_draws = values["R"][shown].clip(0), sampled["R"][:, shown].clip(0)
    infections = reference.unit * np.exp(sampled["log_infections"][:, shown])
    columns = {
        "R": R,
        **R_columns(R, R_draws),
        **growth_columns(R, calendar[shown], interval),
        "infections": reference.unit * values["infections"][shown],
        **limits(infections, (95,), "infections_"),
        "extrapolated": calendar[shown] > informed,
    }
    doubts, notices, tables, forecasts = unconverged(estimate), estimate.warnings + notices, {}, {}
    notices += _idle_options(cleaned)
    for k, stream in enumerate(cleaned):
        doubts += stream_doubts(stream, standard_errors(run, k))
        notices += [f"{stream.name}: {notice}" for notice in stream.notices]
        stream_columns = {
            "observed": stream.daily_on(calendar),
            **exponentiated("fitted", values, sampled, k, stream.unit),
            **exponentiated("ratio", values, sampled, k, stream.unit / reference.unit),
        }
        tables[stream.name] = pd.DataFrame(stream_columns, date_index(calendar))[shown]
        ahead = calendar > stream.dates[-1]
        log_means = sampled["log_fitted"][:, ahead, k] + sampled["log_weekday"][:, ahead, k]
        forecast = stream.unit * pd.DataFrame(_forecast(run, k, log_means, rng))
        forecasts[stream.name] = forecast.set_index(date_index(calendar[ahead]))
    warn(estimate, doubts)
    return StreamFit(
        table=pd.DataFrame(columns, date_index(calendar[shown])),
        streams=tables,
        forecasts=forecasts,
        reference=reference.name,
        draws={"R": R_draws, "infections": infections},
        converged=estimate.converged,
        stop_reason=estimate.stop_reason,
        doubts=doubts,
        warnings=doubts + notices,
        learnt=learnt_of(estimate),
        about={
            "model": repr(model),
            "form": model.form,
            "horizon": horizon,
            "serial_interval": interval_text(interval),
            "streams": {stream.name: _described(stream) for stream in cleaned},
        },
        _estimate=estimate,
    )


def exponentiated(
    name: str, values: Mapping[str, Array], draws: Mapping[str, Array], stream: int, unit: float
) -> dict[str, Array]:
    """The column `name` and its 95% limits, from one stream's part of the signal `log_<name>`."""
    columns = {name: unit * np.exp(values[f"log_{name}"][:, stream])}
    return columns | limits(unit * np.exp(draws[f"log_{name}"][:, :, stream]), (95,), f"{name}_")


def _cleaned(streams: object, holidays: str | None) -> list[Observations]:
    """Each stream's observations, if together they can tell R and the ratios."""
    named = streams if isinstance(streams, Mapping) else {}
    if not named or not all(isinstance(stream, Stream) for stream in named.values()):
        raise EpiconvexError(
            "streams must map names to streams, as in {'cases': ec.Stream(cases, delay)}."
        )
    cleaned = [
        observations(name, replace(stream, holidays=stream.holidays or holidays))
        for name, stream in named.items()
    ]
    for stream in cleaned:
        first, last = stream.dates[[0, -1]]
        others = [other.dates for other in cleaned if other is not stream]
        if others and not any(dates[0] <= last and first <= dates[-1] for dates in others):
            raise EpiconvexError(
                f"The stream {stream.name!r} ({first} to {last}) shares no day with another, so "
                "its ratio is undetermined. Check its dates, or fit it alone."
            )
        if not others and stream.dates.size < 7 + stream.delay.mean:
            raise EpiconvexError(
                f"The stream {stream.name!r} spans {stream.dates.size} days, and its delay averages"
                f" {stream.delay.mean:.0f}, so it says nothing of R on them. Give a longer series."
            )
    return cleaned


def _imports(
    imported: Cases | None, calendar: Array, first_observed: int, unit: float
) -> tuple[Array, list[str]]:
    """By day in cases, and notices. If none precede the data, those are as in the first week."""
    series = None if imported is None else as_series(imported)
    daily, notices = daily_imports(series, calendar, calendar)
    daily = daily / unit
    if series is not None and series.dropna().index.min() >= calendar[first_observed]:
        before, first_week = daily[:first_observed], daily[first_observed : first_observed + 7]
        before[before == 0] = first_week.mean()
    return daily, notices


def _idle_options(streams: list[Observations]) -> list[str]:
    """Beside a stream of counts these get no notice, since they may be given for all at once."""
    if any(observed.curve is not None for observed in streams):
        return []
    return [
        f"No stream is of counts, so {name} has no effect."
        for name, default in (("gaps", "auto"), ("spikes", "auto"), ("holidays", None))
        if any(getattr(observed.stream, name) != default for observed in streams)
    ]


def _sets_of_delays(streams: list[Observations], draws: object) -> list[list[Delay]]:
    """The streams' own delays, and then each set of plausible ones. Shorter lists are repeated."""
    names = [stream.name for stream in streams]
    if not isinstance(draws, Mapping) or draws.keys() - names:
        raise EpiconvexError(f"delay_draws must map names among {names} to lists of delays.")
    choices = [list(map(as_delay, draws.get(s.name, ()))) or [s.delay] for s in streams]
    count = max(map(len, draws.values()), default=0)
    plausible = [[delays[k % len(delays)] for delays in choices] for k in range(count)]
    return [[stream.delay for stream in streams], *plausible]


def _forecast(
    run: Run, stream: int, log_means: Array, rng: np.random.Generator
) -> dict[str, Array]:
    """The median and the limits of the reports to come, from draws of their log means."""
    reports = np.exp(np.minimum(log_means, _LARGEST_LOG))
    if reports.size and not np.isnan(reports).any():
        # A posterior from refits has few draws, so each serves for several of the noise.
        means = np.tile(reports, (math.ceil(_NOISE_DRAWS / len(reports)), 1))
        reports = future_reports(run, stream, means, rng)
    return {"median": np.median(reports, axis=0), **limits(reports, (50, 95))}


def _described(observed: Observations) -> dict[str, object]:
    """What a report and a forecast need of a stream, in plain data that can be stored."""
    return {
        "kind": observed.stream.kind,
        "ratio": observed.stream.ratio,
        "flow": observed.stream.flow is not None,
        "delay": observed.delay.probabilities,
        "holidays": observed.stream.holidays,
        "one_case": observed.unit,
        "has_weekdays": observed.has_weekdays,
    }
