"""The interface of the R package EpiInvert, for its users. See docs/from-r.md."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sized
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import epiconvex as ec
from epiconvex._data.read.dates import Day, as_day
from epiconvex._data.read.series import as_series
from epiconvex._errors import check_choice, check_number, nearest
from epiconvex._problems.cases.record import curve_of
from epiconvex._problems.ratio.indicators import ratio_and_shift

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "EpiIndicators",
    "EpiIndicators_params",
    "EpiInvert",
    "EpiInvertForecast",
    "EpiInvertForecast_plot",
    "EpiInvert_plot",
    "select_params",
]

# The names and the defaults are those of the R package's manual.
_DEFAULTS = {
    "si_distr": (),
    "shift_si_distr": 0,
    "max_time_interval": 150,
    "mean_si": 12.267893,
    "sd_si": 5.667547,
    "shift_si": -5,
    "Rt_regularization_weight": 5,
    "seasonality_regularization_weight": 5,
    "incidence_weekly_aggregated": False,
}
_INDICATOR_DEFAULTS = {"s_min": -10, "s_max": 25, "wr": 1000, "ws": 10} | dict.fromkeys(
    ("s_init", "s_end", "r_init", "r_end"), -1e6
)
_NO_DATE, _NO_END = "1000-01-01", "3000-01-01"  # In the R package, these stand for no date.
_LOGNORMAL = ("mean_si", "sd_si", "shift_si")
_LEVELS = ("CI50", "CI75", "CI90", "CI95")
_LEAST_WEIGHT = 1e-9  # Without a weight above 0, the ratio and the shift are not determined.
_LONGEST_LEAD = 366  # By judgement, g is never over a year ahead of f.
_FEWEST_VALUES = 14  # By judgement, less than two weeks cannot show a shift.


class _List(SimpleNamespace, Mapping[str, Any]):
    """Like R's named list: `result.Rt` and `result["Rt"]` are the same."""

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))


def select_params(x: Mapping[str, object] | str = "", **params: object) -> _List:
    """The configuration of `EpiInvert`: the defaults, changed by a dict or by keywords."""
    return _configured(_DEFAULTS, x, params)


def _configured(defaults: Mapping[str, object], x: object, params: Mapping[str, object]) -> _List:
    if isinstance(x, Sized) and len(x) and not isinstance(x, Mapping):
        raise ec.EpiconvexError(f"The configuration is a {type(x).__name__}. Give a dict.")
    given = {**(x if isinstance(x, Mapping) else {}), **params}
    for name in given.keys() - defaults:
        raise ec.EpiconvexError(f"There is no parameter {name!r}. {nearest(name, defaults)}")
    return _List(**{**defaults, **given})


def EpiInvert(
    incid: ArrayLike,
    last_incidence_date: Day,
    festive_days: ArrayLike = (_NO_DATE, _NO_DATE),
    config: Mapping[str, object] | None = None,
) -> _List:
    """`fit` with the preset `epiinvert`. Besides R's fields, the result has that Fit as `fit`."""
    settings = select_params(config or {})
    if settings.incidence_weekly_aggregated not in (True, False, None):
        raise ec.EpiconvexError("incidence_weekly_aggregated must be True or False.")
    step = 7 if settings.incidence_weekly_aggregated else 1
    counts, interval = _vector("incid", incid), _serial_interval(settings)
    dates = as_day(last_incidence_date, "last_incidence_date") - step * np.arange(counts.size)[::-1]
    index = getattr(incid, "index", None)
    if isinstance(index, pd.DatetimeIndex) and not np.array_equal(index.date, dates):
        notice = "The dates of incid are ignored: its last value is put on last_incidence_date."
        warnings.warn(notice, ec.EpiconvexWarning, stacklevel=2)
    fit = ec.fit(
        pd.Series(counts, dates, name="incidence"),
        ec.presets.epiinvert(
            w_R=settings.Rt_regularization_weight, w_q=settings.seasonality_regularization_weight
        ),
        serial_interval=interval,
        festive_days=[d for d in np.ravel(festive_days) if pd.notna(d) and d != _NO_DATE],
        last_days=settings.max_time_interval,
        gaps="accumulated",
        negatives="clip",
        spikes="keep",
    )
    table = fit.table
    try:
        power = ec.fit_noise(fit).a
    except ec.EpiconvexError:  # The series is too short or too flat for a noise model.
        power = np.nan
    columns = {
        "i_original": curve_of(fit).counts,
        "i_festive": table["festive_corrected"],
        "i_bias_free": table["bias_corrected"],
        "i_restored": table["restored"],
        "Rt": table["R"],
        "Rt_CI95": table["R_upper95"] - table["R"],
        "seasonality": table["seasonality"],
        "festive": table["festive"],
        "epsilon": (table["bias_corrected"] - table["restored"]) / table["restored"] ** power,
        "si_distr": interval.probabilities,
    }
    arrays = {name: np.array(column) for name, column in columns.items()}
    return _List(
        **arrays, dates=table.index, power_a=power, shift_si_distr=interval.first_lag, fit=fit
    )


def _vector(name: str, values: ArrayLike) -> np.ndarray:
    """A single column will do. Several would be mixed into one series."""
    if np.asarray(values).squeeze().ndim > 1:
        raise ec.EpiconvexError(f"{name} has several columns. Give one.")
    return np.ravel(values)


def _serial_interval(settings: _List) -> ec.SerialInterval:
    """`si_distr` if it is given, and else the lognormal law."""
    probabilities = _vector("si_distr", settings.si_distr)
    for name in _LOGNORMAL if probabilities.size else ["shift_si_distr"]:
        if settings[name] != _DEFAULTS[name]:
            notice = f"{name} has no effect {'with' if probabilities.size else 'without'} si_distr."
            warnings.warn(notice, ec.EpiconvexWarning, stacklevel=3)
    if probabilities.size:
        return ec.SerialInterval(probabilities, settings.shift_si_distr)
    if all(settings[name] == _DEFAULTS[name] for name in _LOGNORMAL):
        return ec.SerialInterval.named("ma")
    return ec.SerialInterval.lognormal(*(settings[name] for name in _LOGNORMAL))


def EpiInvertForecast(
    EpiInvert_result: _List, restored_incidence_database: object = None, type: str = "mean"
) -> _List:
    """`forecast` from a library: a table, a file or a CurveLibrary; by default a simulated one.

    `type` is `"mean"`, the manual's weighted average, or `"median"`. Besides R's fields, the
    result has the Forecast as `forecast`.
    """
    check_choice("type", type, ("mean", "median"))
    forecast = ec.forecast(
        EpiInvert_result["fit"],
        method="mean" if type == "mean" else "median",
        library=restored_incidence_database,
    )
    table = forecast.table
    radii = {}
    for level in _LEVELS:
        lower, upper = (table[f"restored_{side}{level[2:]}"] for side in ("lower", "upper"))
        radii[f"i_restored_forecast_{level}"] = np.array(upper - lower) / 2
    return _List(
        dates=table.index,
        i_restored_forecast=np.array(table["restored"]),
        i_original_forecast=np.array(table["cases"]),
        **radii,
        forecast=forecast,
    )


def EpiInvert_plot(
    x: _List, what: str = "all", date_start: Day = _NO_DATE, date_end: Day = _NO_END
) -> Figure:
    """`what` is `"all"`, `"R"`, `"incid"` or `"SI"`."""
    kinds = {"all": "all", "R": "R", "incid": "curves", "SI": "serial_interval"}
    check_choice("what", what, kinds)
    start, end = (
        None if str(day) in (_NO_DATE, _NO_END) else day for day in (date_start, date_end)
    )
    if what == "SI" and (start, end) != (None, None):
        notice = "date_start and date_end have no effect on the serial interval."
        warnings.warn(notice, ec.EpiconvexWarning, stacklevel=2)
    return x["fit"].plot(kinds[what], start=start, end=end)


def EpiInvertForecast_plot(EpiInvert_results: _List, Forecast: _List, what: str = "CI95") -> Figure:
    """The last 28 days and the forecast. `what` is `"CI50"`, `"CI75"`, `"CI90"` or `"CI95"`."""
    check_choice("what", what, _LEVELS)
    if Forecast["forecast"].fit is not EpiInvert_results["fit"]:
        raise ec.EpiconvexError("This forecast was made from another result. Pass that one.")
    return Forecast["forecast"].plot(days=28, levels=(int(what[2:]),))


def EpiIndicators_params(x: Mapping[str, object] | str = "", **params: object) -> _List:
    """The configuration of `EpiIndicators`. An end at -1e6 is not fixed."""
    return _configured(_INDICATOR_DEFAULTS, x, params)


def EpiIndicators(
    df: pd.DataFrame | Mapping[str, ArrayLike], config: Mapping[str, object] | None = None
) -> pd.DataFrame:
    """The ratio r and the shift s with `r(t) f(t) = g(t + s(t))`, for two smooth curves.

    `df` has three columns: the date, f and g, where 0 is a missing value. The result has the
    columns `date`, `f`, `g`, `r`, `s`, `f.r` and `g.s`, and `attrs["converged"]`. For raw counts,
    and for limits, use `ec.fit_ratio`.
    """
    settings, frame = EpiIndicators_params(config or {}), pd.DataFrame(df)
    least = {
        "wr": _LEAST_WEIGHT,
        "ws": _LEAST_WEIGHT,
        "s_min": -_LONGEST_LEAD,
        "s_max": settings.s_min,
    }
    for name, value in settings.items():
        check_number(name, value, least=least.get(name))
    if frame.shape[1] != 3:
        raise ec.EpiconvexError(f"df has {frame.shape[1]} columns. Give three: the date, f and g.")
    f, g = (as_series(frame.iloc[:, k].set_axis(frame.iloc[:, 0])).asfreq("D") for k in (1, 2))
    if min((f > 0).sum(), (g > 0).sum()) < _FEWEST_VALUES or min(f.min(), g.min()) < 0:
        raise ec.EpiconvexError(
            f"f and g each need {_FEWEST_VALUES} values above 0, and none below. Smooth them."
        )
    solved, r, moved = ratio_and_shift(f.fillna(0).to_numpy(), g.fillna(0).to_numpy(), settings)
    if not solved.converged:
        warnings.warn(f"Not converged: {solved.reason}.", ec.EpiconvexWarning, stacklevel=2)
    table = pd.DataFrame(
        {"f": f, "g": g, "r": r, "s": solved.point["s"], "f.r": r * f, "g.s": moved}
    )
    table = table.reset_index()
    table.attrs = {"converged": solved.converged}
    return table
