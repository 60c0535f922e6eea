"""`fit_streams` and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epiconvex import presets
from epiconvex._data.clean.cleaning import imported_on
from epiconvex._data.read.dates import date_index
from epiconvex._data.read.series import as_series
from epiconvex._engine.steps.run import Run, Settings
from epiconvex._errors import EpiconvexError, check_whole, refuse_options
from epiconvex._inference.estimate import drawn, forget, learnt_of, values_of
from epiconvex._inference.fitted import estimate_of, unconverged, warn
from epiconvex._inference.future_reports import future_reports
from epiconvex._inference.learning import solve
from epiconvex._inference.limits import R_columns, generator, limits
from epiconvex._inference.prediction import standard_errors
from epiconvex._inference.result import Result
from epiconvex._inference.sampling import Sampling
from epiconvex._model.delay import as_delay, lag_reaching
from epiconvex._model.model import Model
from epiconvex._model.serial_interval import as_interval
from epiconvex._problems.cases.summary import interval_text
from epiconvex._problems.growth import growth_columns
from epiconvex._problems.streams.doubts import stream_doubts
from epiconvex._problems.streams.epidemic import bind_streams, calendar_of, reference_of
from epiconvex._problems.streams.stream import Observations, Stream, observations
from epiconvex._problems.streams.text import streams_text
from epiconvex._types import DAY, Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOISE_DRAWS = 1000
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
    streams: dict[Any, pd.DataFrame]
    forecasts: dict[Any, pd.DataFrame]
    reference: Any
    draws: dict[str, Array]
    converged: bool
    stop_reason: str
    doubts: list[str]
    warnings: list[str]
    learnt: dict[str, Any]
    about: dict[str, Any]

    def plot(self) -> Figure:
        """R, each stream with its fitted curve and forecast, and each drifting ratio."""
        from epiconvex._problems.streams.plots import plot_streams

        return plot_streams(self)

    def __repr__(self) -> str:
        return streams_text(self)


def fit_streams(
    streams: Mapping[Any, Stream],
    *,
    serial_interval: Any = "ma",
    model: Model | None = None,
    horizon: int = 14,
    delay_draws: Mapping[Any, Sequence[Any]] | None = None,
    draws: int = 1000,
    seed: int | None = 0,
    max_sweeps: int = 100,
    holidays: str | None = None,
    imported: Any = None,
    solver: str | None = None,
    **others: Any,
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
            first constant stream.
        solver: As in `fit`.
        **others: Refused, with the reason.
    """
    refuse_options("fit_streams", others, {"delay": "Give each Stream its own."})
    given = streams.values() if isinstance(streams, Mapping) else []
    if not given or not all(isinstance(each, Stream) for each in given):
        raise EpiconvexError(
            "streams must map names to streams, as in {'cases': ec.Stream(cases, delay)}."
        )
    streams = {name: replace(s, holidays=s.holidays or holidays) for name, s in streams.items()}
    names, model = list(streams), presets.streams() if model is None else model
    reference, interval, rng = reference_of(streams), as_interval(serial_interval), generator(seed)
    seen = [observations(name, each) for name, each in streams.items()]
    calendar = calendar_of(streams, seen, check_whole("horizon", horizon, 0, 90))
    _check_overlap(streams, seen)
    unit = seen[reference].unit
    imports = imported_on(None if imported is None else as_series(imported), calendar) / unit
    build, *plausible = (
        partial(bind_streams, model, streams, seen, delays, interval, calendar, imports)
        for delays in _delays(streams, delay_draws or {})
    )
    run = solve(build(), Settings(solver, 1e-4, max_sweeps, "joint"))
    estimate = estimate_of(run, build, Sampling(draws, seed, plausible), ["R"], _DRAWN)
    values, sampled = values_of(estimate), drawn(estimate, ["R", *_DRAWN])
    forget(estimate)

    kept = (calendar >= min(each.dates[0] for each in seen)) & (calendar <= calendar[-1 - horizon])
    informed = max(
        each.dates[-1] - lag_reaching(stream.delay, 0.5) * DAY
        for stream, each in zip(given, seen, strict=True)
    )
    R = values["R"][kept].clip(0)
    results = {
        "R": sampled["R"][:, kept].clip(0),
        "infections": unit * np.exp(sampled["log_infections"][:, kept]),
    }
    table = {
        "R": R,
        **R_columns(R, results["R"]),
        **growth_columns(R, calendar[kept], interval),
        "infections": unit * values["infections"][kept],
        **limits(results["infections"], (95,), "infections_"),
        "extrapolated": calendar[kept] > informed,
    }
    doubts, notices, tables, forecasts = unconverged(estimate), list(estimate.warnings), {}, {}
    for k, (name, each) in enumerate(zip(names, seen, strict=True)):
        doubts += stream_doubts(name, each, standard_errors(run, k))
        notices += [f"{name}: {notice}" for notice in each.notices]
        tables[name] = _stream_table(values, sampled, k, each, unit, calendar)[kept]
        forecasts[name] = _forecast(run, sampled, k, each, calendar, rng)
    warn(estimate, doubts)
    about = {
        "model": repr(model),
        "form": model.form,
        "horizon": horizon,
        "serial_interval": interval_text(interval),
        "streams": {
            name: {"kind": each.kind, "ratio": each.ratio, "flow": each.flow is not None}
            | {"delay": each.delay.probabilities, "holidays": each.holidays}
            | {"one_case": own.unit, "has_weekdays": own.has_weekdays}
            for (name, each), own in zip(streams.items(), seen, strict=True)
        },
    }
    return StreamFit(
        pd.DataFrame(table, date_index(calendar[kept])), tables, forecasts, names[reference],
        results, estimate.converged, estimate.stop_reason, doubts, doubts + notices,
        learnt_of(estimate), about, _estimate=estimate,
    )  # fmt: skip


def _delays(streams: Mapping[Any, Stream], draws: Mapping[Any, Sequence[Any]]) -> list[list[Any]]:
    """The streams' own delays, and then each set of plausible ones."""
    if not isinstance(draws, Mapping) or draws.keys() - streams.keys():
        raise EpiconvexError(
            f"delay_draws must map names among {list(streams)} to lists of delays."
        )
    choices = [list(map(as_delay, draws.get(name, ()))) or [s.delay] for name, s in streams.items()]
    count = max(map(len, draws.values()), default=0)
    sets = [[each[k % len(each)] for each in choices] for k in range(count)]
    return [[each.delay for each in streams.values()], *sets]


def _check_overlap(streams: Mapping[Any, Stream], seen: list[Observations]) -> None:
    for (name, stream), each in zip(streams.items(), seen, strict=True):
        others = [other for other in seen if other is not each]
        if others and not any(
            other.dates[0] <= each.dates[-1] and each.dates[0] <= other.dates[-1]
            for other in others
        ):
            raise EpiconvexError(
                f"The stream {name!r} ({each.dates[0]} to {each.dates[-1]}) shares no day with "
                "another, so its ratio is undetermined. Check its dates, or fit it alone."
            )
        if each.dates.size < 7 + stream.delay.mean and not others:
            raise EpiconvexError(
                f"The stream {name!r} spans {each.dates.size} days, and its delay averages "
                f"{stream.delay.mean:.0f}, so it says nothing of R on them. Give a longer series."
            )


def _stream_table(
    values: dict[str, Array],
    sampled: dict[str, Array],
    k: int,
    seen: Observations,
    unit: float,
    calendar: Array,
) -> pd.DataFrame:
    columns = {"observed": seen.shown_on(calendar)}
    for name, factor in (("fitted", seen.unit), ("ratio", seen.unit / unit)):
        columns[name] = factor * np.exp(values[f"log_{name}"][:, k])
        columns |= limits(factor * np.exp(sampled[f"log_{name}"][:, :, k]), (95,), f"{name}_")
    return pd.DataFrame(columns, date_index(calendar))


def _forecast(
    run: Run,
    sampled: dict[str, Array],
    k: int,
    seen: Observations,
    calendar: Array,
    rng: np.random.Generator,
) -> pd.DataFrame:
    ahead = calendar > seen.dates[-1]
    means = np.exp(np.minimum(sampled["log_fitted"] + sampled["log_weekday"], 600)[:, ahead, k])
    values = means
    if means.size and not np.isnan(means).any():
        # A posterior from refits has few draws, so each serves for several of the noise.
        means = np.tile(means, (-(-_NOISE_DRAWS // len(means)), 1))
        values = seen.unit * future_reports(run, k, means, rng)
    columns = {"median": np.median(values, axis=0), **limits(values, (50, 95))}
    return pd.DataFrame(columns, date_index(calendar[ahead]))
