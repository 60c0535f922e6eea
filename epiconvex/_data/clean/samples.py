"""From the samples of a concentration to observations of one level."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from epiconvex._data.clean.record import date_runs
from epiconvex._data.read.levels import LARGEST_LOGARITHM, read_levels
from epiconvex._data.read.quantities import names_logarithm
from epiconvex._data.read.series import as_series
from epiconvex._errors import EpiconvexError
from epiconvex._types import DAY, Array

_FEWEST_SAMPLES = 4
_STIFFNESS = 2.0  # This is the sd of a sample's log over that of a week's change in growth.
_BESIDE = 8  # A jump is estimated from this many samples on each side.
_LEAST_JUMP = np.log(2)  # Only a doubling or a halving is reported as a jump.
# It must reach so many standard errors, or fewer where a label changes on the same day.
_SURE, _SURE_IF_LABELLED = 5.0, 3.0
_RECENT = 42 * DAY  # An older jump no longer moves the last R.
_LEAST_NOISE = 0.05  # No assay of wastewater gives log levels with a smaller sd.


@dataclass(frozen=True)
class Samples:
    """One entry for each source and day, in the order of the days."""

    days: Array
    logs: Array
    """The logarithm of the level or load, on one scale. Where `censored`, that of the limit."""
    censored: Array
    notices: list[str]
    doubts: list[str]


def as_samples(values: Any) -> pd.DataFrame:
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


def one_level(samples: pd.DataFrame, limit: float | None, flow: Any) -> Samples:
    days = samples.index.to_numpy().astype("datetime64[D]")
    level, limits = (
        samples["level"].to_numpy(),
        np.fmax(samples["limit"].to_numpy(), limit or np.nan),
    )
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
    jumps: list[tuple[np.datetime64, str]] = []
    if rows["source"].nunique() > 1:
        rows["log"] -= _scales(rows, notices, jumps)
    jumps += _jumps(rows[~rows["censored"]].groupby("day")["log"].mean(), samples.attrs)
    for day, jump in jumps:
        (doubts if days.max() - day < _RECENT else notices).append(jump)
    days = rows["day"].to_numpy().astype("datetime64[D]")
    return Samples(days, rows["log"].to_numpy(), rows["censored"].to_numpy(), notices, doubts)


def _flows(samples: pd.DataFrame, flow: Any, days: Array, notices: list[str]) -> Array:
    if flow is None:
        return np.ones(days.size)
    by_sample = isinstance(flow, pd.Series) and flow.index.equals(samples.index)
    by_sample = by_sample and flow.index.has_duplicates
    flows = (flow if by_sample else as_series(flow).reindex(samples.index)).to_numpy(dtype=float)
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


def _scales(rows: pd.DataFrame, notices: list[str], jumps: list[tuple[Any, str]]) -> Array:
    """Each sample's log factor against the latest source, from one smooth curve through all."""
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
    listed = ", ".join(
        f"{n} {np.exp(f):.2g}" for n, f in list(zip(names, factors, strict=True))[:8]
    )
    notices.append(
        f"The samples of {names.size} sources were put on one scale, and not added. Their levels "
        f"are in these proportions: {listed}{', ...' * (names.size > 8)}."
    )
    first, last = (rows.groupby(source)["day"].agg(end).to_numpy() for end in ("min", "max"))
    for k in np.flatnonzero(first[1:] > np.maximum.accumulate(last)[:-1]) + 1:
        day = first[k].astype("datetime64[D]")
        jump = (
            f"On {day} the samples change to {names[k]}, with no overlap. The jump there, by a "
            f"factor of {np.exp(factors[k] - factors[k - 1]):.2g}, was taken out, and so was any "
            "true change on those days. Compare with another stream."
        )
        jumps.append((day, jump))
    return np.asarray(factors[source])


def _noise(logs: Array) -> float:
    """The sd of a sample, from second differences, which a trend leaves alone."""
    return float(1.48 * np.median(abs(np.diff(logs, 2))) / np.sqrt(6)) if logs.size > 2 else 0.0


def _logarithm_doubts(levels: Array) -> list[str]:
    """Logarithms are small numbers, and they vary far less than any measured concentration."""
    small = levels.size >= _BESIDE and levels.min() > 1 and levels.max() < LARGEST_LOGARITHM / 2
    if not (small and 1e-3 < _noise(np.log(levels)) < _LEAST_NOISE):
        return []
    return [
        f"The levels lie between {levels.min():.3g} and {levels.max():.3g} and have little noise, "
        "as logarithms would. If they are, R is far too near 1: put log10 or ln in their header."
    ]


def _jumps(logs: pd.Series, attrs: dict[Any, Any]) -> list[tuple[np.datetime64, str]]:
    """The clearest lasting jump from one sample to the next, beyond the trend and the noise."""
    days, values = logs.index.to_numpy().astype("datetime64[D]"), logs.to_numpy()
    noise, best, jumps = max(_noise(values), 2 * _LEAST_NOISE), 1.0, []
    for k in range(_BESIDE // 2, values.size - 2):
        near = slice(max(k - _BESIDE, 0), k + _BESIDE)
        time = (days[near] - days[k]).astype(float)
        design = np.column_stack([time >= 0, time**0, time, time**2])
        weights = np.linalg.pinv(design)[0]
        jump, label = weights @ values[near], attrs.get("changes", {}).get(str(days[k]))
        score = abs(jump) / (noise * np.linalg.norm(weights))
        score /= _SURE_IF_LABELLED if label else _SURE
        # An outlier or a steep rise can pass for a jump in the regression, but not in these two.
        plain = values[k] - values[k - 1], np.median(values[k : k + 3] - values[k - 3 : k])
        if score > best and min(abs(jump), *(np.sign(jump) * np.array(plain))) > _LEAST_JUMP:
            cause = f", where {label!r} changes too" if label else ""
            text = (
                f"The level jumps by a factor of {np.exp(jump):.2g} on {days[k]}{cause}. If the "
                "laboratory, method or unit changed, R is wrong around then: name that in a column "
                "`lab`, and the jump is taken out. If rain diluted the samples, give their flow."
            )
            best, jumps = score, [(days[k], text)]
    return jumps
