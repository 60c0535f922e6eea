"""From the samples of a concentration to observations of one level."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from epiconvex._data.clean.record import date_runs
from epiconvex._data.read.dates import days_of
from epiconvex._data.read.levels import LARGEST_LOGARITHM, read_levels
from epiconvex._data.read.quantities import names_logarithm
from epiconvex._data.read.series import Cases, as_series
from epiconvex._errors import EpiconvexError
from epiconvex._types import DAY, Array

_FEWEST_SAMPLES = 4  # Fewer leave no noise to be learnt beside a level and a trend.
_STIFFNESS = 2.0  # This is the sd of a sample's log over that of a week's change in growth.
_BESIDE = 8  # A jump is estimated from this many samples on each side.
_LEAST_JUMP = np.log(2)  # Only a doubling or a halving is reported as a jump.
# It must reach so many standard errors, or fewer where a label changes on the same day.
_SURE, _SURE_IF_LABELLED = 5.0, 3.0
_RECENT = 42 * DAY  # An older jump no longer moves the last R.
_LEAST_NOISE = 0.05  # Measured log levels are not expected to have a smaller sd.
_MAD_TO_SD = 1.48  # This turns the median absolute value of a normal variable into its sd.


@dataclass(frozen=True)
class Samples:
    """One entry for each source and day, in the order of the days."""

    days: Array
    logs: Array
    """The logarithm of the level or load, on one scale. Where `censored`, that of the limit."""
    censored: Array
    notices: list[str]
    doubts: list[str]


def as_samples(values: Cases) -> pd.DataFrame:
    """The table of `read_levels`, from itself, from what it reads, or from a dated Series."""
    if isinstance(values, pd.DataFrame) and values.attrs.get("samples"):
        return values
    if isinstance(values, pd.DataFrame) and values.shape[1] > 1:
        return read_levels(values)
    if not isinstance(values, pd.Series) or pd.api.types.is_numeric_dtype(values.index):
        values = as_series(values)
    samples = read_levels(pd.DataFrame({"date": values.index, "level": values.to_numpy()}))
    if names_logarithm(str(values.name)) and samples["level"].max() < LARGEST_LOGARITHM:
        raise EpiconvexError(
            f"Its name, {values.name!r}, says that it holds logarithms. Give the concentrations "
            "themselves under another name, or read the file with ec.read_levels."
        )
    # The reader of counts may have seen it first, and advised reading it as a level.
    samples.attrs["notices"] += [
        n for n in values.attrs.get("notices", []) if "read_levels" not in n
    ]
    return samples


def one_level(samples: pd.DataFrame, limit: float | None, flow: Cases | None) -> Samples:
    days = days_of(samples.index)
    level = samples["level"].to_numpy()
    limits = np.fmax(samples["limit"].to_numpy(), limit or np.nan)
    censored, notices = level <= np.nan_to_num(limits), list(samples.attrs.get("notices", []))
    if (level < 0).any():
        raise EpiconvexError(
            f"The level of {days[level.argmin()]} is {level.min():g}. Give concentrations, not "
            "their logarithms or changes. Write 0 where nothing was detected, and give the limit "
            "of detection as limit. Leave a day without a sample empty."
        )
    if (unknown := censored & np.isnan(limits)).any():
        raise EpiconvexError(
            f"Nothing was detected on {days[unknown][0]}. Give the limit of detection as limit "
            "(--limit), or write it in the cell, as in <200. Leave a day without a sample empty."
        )
    if (~censored).sum() < _FEWEST_SAMPLES:
        raise EpiconvexError(
            f"It has {(~censored).sum()} measured levels, and needs {_FEWEST_SAMPLES} or more."
        )
    if censored.any():
        notices.append(f"{censored.sum()} samples count as below the limit, and are shown at it.")
    doubts = _logarithm_doubts(level[~censored])
    logs = np.log(np.where(censored, limits, level) * _flows(samples, flow, days, notices))
    rows = _without_replicates(days, samples["source"].to_numpy(), logs, censored, notices)
    jumps: dict[str, np.datetime64] = {}  # These are messages, each with its day.
    if rows["source"].nunique() > 1:
        rows["log"] -= _source_scales(rows, notices, jumps)
    measured = rows[~rows["censored"]].groupby("day")["log"].mean()
    jumps |= _unexplained_jump(measured, samples.attrs.get("changes", {}))
    for message, day in jumps.items():
        (doubts if days.max() - day < _RECENT else notices).append(message)
    logs, censored = rows["log"].to_numpy(), rows["censored"].to_numpy()
    return Samples(days_of(rows["day"]), logs, censored, notices, doubts)


def _flows(samples: pd.DataFrame, flow: Cases | None, days: Array, notices: list[str]) -> Array:
    if flow is None:
        return np.ones(days.size)
    by_sample = isinstance(flow, pd.Series) and flow.index.equals(samples.index)
    if not (by_sample and samples.index.has_duplicates):
        flow = as_series(flow).reindex(samples.index)
    flows = pd.Series(flow).to_numpy(dtype=float)
    known = pd.Series(np.where(flows > 0, flows, np.nan))
    if known.isna().all():
        raise EpiconvexError("No day with a sample has a flow above 0. Check its dates.")
    if known.isna().any():
        dates = np.arange(days.min(), days.max() + DAY)
        lacking = date_runs(dates, np.isin(dates, days[known.isna()]))
        notices.append(f"The median flow was used where none is known: {lacking}.")
    usual = known.groupby(samples["source"].to_numpy()).transform("median")
    return np.asarray(known.fillna(usual).fillna(known.median()))


def _without_replicates(
    days: Array, sources: Array, logs: Array, censored: Array, notices: list[str]
) -> pd.DataFrame:
    """Replicates share most of their day's noise, so they count as one sample."""
    rows = pd.DataFrame({"day": days, "source": sources, "log": logs, "censored": censored})
    undetected = rows.groupby(["day", "source"])["censored"].transform("all")
    rows["log"] -= np.log(2) * (censored & ~undetected)
    merged = rows.groupby(["day", "source"], as_index=False).agg({"log": "mean", "censored": "all"})
    if len(merged) < len(rows):
        notices.append(
            "Replicates of one day were taken as their geometric mean. One below the limit, beside "
            "a measured one, counts as half of the limit."
        )
    return merged


def _source_scales(
    rows: pd.DataFrame, notices: list[str], jumps: dict[str, np.datetime64]
) -> Array:
    """Each sample's log factor against the latest source, from one smooth curve through all.

    The curve is piecewise linear with a knot each week, and its second differences are penalised:
    a P-spline (Eilers and Marx 1996, "Flexible smoothing with B-splines and penalties",
    Statistical Science).
    """
    source, names = pd.factorize(rows["source"])
    weeks = (rows["day"] - rows["day"].min()).dt.days.to_numpy() / 7
    knots, measured = np.arange(int(weeks.max()) + 3), ~rows["censored"].to_numpy()
    curve = sparse.csr_array((1 - abs(weeks[:, None] - knots)).clip(0))
    sources = sparse.csr_array((np.ones(source.size), (np.arange(source.size), source)))
    second_differences = np.diff(np.eye(knots.size, knots.size + names.size), 2, 0)
    penalty = _STIFFNESS * sparse.csr_array(second_differences)
    design = sparse.csr_array(sparse.hstack([curve, sources]))[np.flatnonzero(measured)]
    # The faint ridge settles the constant that the curve and the factors could both carry.
    normal = design.T @ design + penalty.T @ penalty + 1e-6 * sparse.eye_array(design.shape[1])
    logs = rows["log"].to_numpy()[measured]
    factors = spsolve(sparse.csc_array(normal), design.T @ (logs - logs.mean()))[knots.size :]
    factors -= factors[source[-1]]
    ratios = [f"{name} {np.exp(factor):.2g}" for name, factor in zip(names, factors, strict=True)]
    notices.append(
        f"The samples of {names.size} sources were put on one scale, and not added. Their levels "
        f"are in these proportions: {', '.join(ratios[:8])}{', ...' * (names.size > 8)}."
    )
    first, last = (rows.groupby(source)["day"].agg(end).to_numpy() for end in ("min", "max"))
    for k in np.flatnonzero(first[1:] > np.maximum.accumulate(last)[:-1]) + 1:
        day = first[k].astype("datetime64[D]")
        message = (
            f"On {day} the samples change to {names[k]}, with no overlap. The jump there, by a "
            f"factor of {np.exp(factors[k] - factors[k - 1]):.2g}, was taken out, and so was any "
            "true change on those days. Compare with another stream."
        )
        jumps[message] = day
    return np.asarray(factors[source])


def _noise(logs: Array) -> float:
    """The sd of a sample. A second difference has six times its variance, and hardly any trend."""
    if logs.size < 3:
        return 0.0
    return float(_MAD_TO_SD * np.median(abs(np.diff(logs, 2))) / np.sqrt(6))


def _logarithm_doubts(levels: Array) -> list[str]:
    """Logarithms are small numbers, and they vary far less than any measured concentration."""
    small = levels.size >= _BESIDE and levels.min() > 1 and levels.max() < LARGEST_LOGARITHM / 2
    # A curve with next to no noise at all was made by a formula.
    if not (small and 1e-3 < _noise(np.log(levels)) < _LEAST_NOISE):
        return []
    return [
        f"The levels lie between {levels.min():.3g} and {levels.max():.3g} and have little noise, "
        "as logarithms would. If they are, R is far too near 1: put log10 or ln in their header."
    ]


def _unexplained_jump(logs: pd.Series, changes: dict[str, str]) -> dict[str, np.datetime64]:
    """The message and the day of the clearest lasting jump from one sample to the next, if any.

    Each sample is tried as the start of a step, in a local regression with a quadratic trend.
    `changes` names a column whose label changes on a date.
    """
    days, values = days_of(logs.index), logs.to_numpy()
    noise, best_score, best = max(_noise(values), 2 * _LEAST_NOISE), 1.0, {}
    for k in range(_BESIDE // 2, values.size - 2):
        near = slice(max(k - _BESIDE, 0), k + _BESIDE)
        time = (days[near] - days[k]).astype(float)
        weights = np.linalg.pinv(np.column_stack([time >= 0, time**0, time, time**2]))[0]
        jump, column = weights @ values[near], changes.get(str(days[k]))
        standard_error = noise * np.linalg.norm(weights)
        score = abs(jump) / standard_error / (_SURE_IF_LABELLED if column else _SURE)
        # An outlier or a steep rise can pass for a jump in the regression, but not in both of
        # these: the step itself, and the step from three samples before it to three after.
        steps = np.r_[values[k] - values[k - 1], np.median(values[k : k + 3] - values[k - 3 : k])]
        if score > best_score and min(abs(jump), *(np.sign(jump) * steps)) > _LEAST_JUMP:
            cause = f", where {column!r} changes too" if column else ""
            message = (
                f"The level jumps by a factor of {np.exp(jump):.2g} on {days[k]}{cause}. If the "
                "laboratory, method or unit changed, R is wrong around then: name that in a column "
                "`lab`, and the jump is taken out. If rain diluted the samples, give their flow."
            )
            best_score, best = score, {message: days[k]}
    return best
