"""`fit_jointly`: clean each region, fit the groups, and give each region a Fit."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epiconvex import presets
from epiconvex._data.clean.completed import Completed
from epiconvex._data.clean.curve import Curve, complete_curve
from epiconvex._data.read.dates import date_index
from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_whole
from epiconvex._model.model import Model
from epiconvex._parallel import run
from epiconvex._problems.cases.doubts import last_day_doubts, unconverged
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.notices import input_notices
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.request import Request, prepare
from epiconvex._problems.growth import growth_columns
from epiconvex._problems.regions.borders import Group, groups_of, read_borders
from epiconvex._problems.regions.doubts import MapDoubts
from epiconvex._problems.regions.group import Estimate, Job, estimate
from epiconvex._problems.regions.separately import Fits, as_regions, shared_options
from epiconvex._types import DAY, Array

_CLEANING = {
    "holidays", "festive_days", "last_days", "last_date", "gaps", "negatives", "spikes",
    "period_label", "completeness",
}  # fmt: skip
_SHARED = {"form", "serial_interval", "draws", "seed", "max_sweeps"}
_DRAWS = 500
_OTHERS = "(all others)"


def fit_jointly(
    regions: Any,
    *,
    neighbours: Any = None,
    model: Model | None = None,
    by_region: Mapping[Any, Mapping[str, Any]] | None = None,
    group_size: int = 30,
    jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Fits:
    """Fit all regions together: each one's R is a shared curve, and its own departure from it.

    Each table adds `shared_R` and `prob_above_shared`, and `Fits.shared` has the shared curve. R is
    the instantaneous one, unless `form="case"`.

    Args:
        regions: As in `fit_many`.
        neighbours: Pairs of regions that touch: a file or table of two columns, or a list.
        model: One built on `presets.regions()`, which is the default.
        by_region: Options of the cleaning for single regions: `{"Bavaria": {"holidays": "DE-BY"}}`.
        group_size: A larger map is fitted in groups of at most this many regions, each with its
            neighbours and the sum of all others. That keeps the time linear in the regions.
        jobs: As in `fit_many`.
        client: As in `fit_many`.
        progress: As in `fit_many`.
        **options: Those of `fit` that clean the counts, and `form`, `serial_interval`, `draws`,
            `seed` and `max_sweeps`.
    """
    series = as_regions(regions)
    _check_options(options, by_region or {}, series)
    if isinstance(model, str) and model in presets.__all__:
        raise EpiconvexError(f"{model!r} fits one curve. Build the model on ec.presets.regions().")
    model, shared = shared_options(presets.regions if model is None else model, options)
    requests, failures = {}, {}
    # The regions are sorted, so that the groups and the draws do not depend on the order given.
    for name in sorted(series, key=repr):
        own = shared_options(model, (by_region or {}).get(name, {}), shared)[1]
        if isinstance(series[name], Completed):
            raise EpiconvexError(
                f"A joint fit cannot carry the errors of the nowcast {name!r}. Use fit_many; or "
                "give its .cases, and take the last limits for too narrow."
            )
        try:
            requests[name] = prepare(series[name], model, own)
        except EpiconvexError as error:
            failures[name] = str(error)
    if not requests:
        return Fits({}, failures, [])
    names, curves = list(requests), [each.task.curve for each in requests.values()]
    borders, notices = read_borders(neighbours, names)
    country = _Map(model, shared, names, curves, borders)
    groups = groups_of(borders, country.sizes, check_whole("group_size", group_size, 1))
    done = run(estimate, country.jobs(groups), jobs, client, progress)
    # A group that failed is taken apart, so that only the region at fault is lost.
    failed = [key for key in done.failures if len(key) > 1]
    alone = [Group(np.array([k]), np.array([], dtype=int)) for key in failed for k in key]
    again = run(estimate, country.jobs(alone), jobs, client, progress) if alone else done
    results, reasons = done.results | again.results, done.failures | again.failures
    doubts = MapDoubts(curves)
    fits = {
        names[k]: _fit(requests[names[k]], found, place, country.dates, shared, doubts)
        for key, found in results.items()
        for place, k in enumerate(key)
    }
    failures |= {names[k]: why for key, why in reasons.items() for k in key if names[k] not in fits}
    for notice in notices + ["A joint fit did not converge."] * any(
        not each.converged for each in results.values()
    ):
        warnings.warn(notice, EpiconvexWarning, stacklevel=2)
    return Fits(
        {name: fits[name] for name in series if name in fits},
        failures,
        [name for name in series if name not in fits and name not in failures],
        _shared_curve(results, country.dates),
        doubts.sentences + notices,
    )


def _check_options(options: Mapping[str, Any], by_region: Mapping[Any, Any], series: Any) -> None:
    for name in by_region.keys() - series.keys():
        raise EpiconvexError(f"by_region names {name!r}, which is not among the regions.")
    for name in options.keys() - _CLEANING - _SHARED:
        if (name, options[name]) != ("interval", "posterior"):
            raise EpiconvexError(f"A joint fit does not take {name}. Use fit_many for that.")
    for name in {name for each in by_region.values() for name in each} - _CLEANING:
        raise EpiconvexError(f"A joint fit takes one {name} for all, not one in by_region.")


class _Map:
    def __init__(
        self,
        model: Model,
        options: FitOptions,
        names: list[Any],
        curves: list[Curve],
        borders: sparse.csr_array,
    ) -> None:
        self._model, self._options, self._names = model, options, names
        self._curves, self._borders = curves, borders
        first, last = min(c.dates[0] for c in curves), max(c.dates[-1] for c in curves)
        self.dates = np.arange(first, last + DAY)
        self.sizes = np.array([(each.counts / each.one_case).sum() for each in curves])
        # Only regions that span the commonest days can be added up.
        spans = [(each.dates[0], each.dates[-1]) for each in curves]
        start, end = pd.Series(spans).mode()[0]
        self._usual = np.arange(start, end + DAY)
        self._summed = {
            k: (each.counts / each.one_case)[np.isin(each.dates, self._usual)]
            for k, each in enumerate(curves)
            if each.dates[0] <= start and each.dates[-1] >= end
        }

    def jobs(self, groups: list[Group]) -> dict[tuple[int, ...], tuple[Job]]:
        return {tuple(each.own.tolist()): (self._job(each),) for each in groups}

    def _job(self, group: Group) -> Job:
        members, options = np.concatenate([group.own, group.around]), self._options
        names, curves = [self._names[k] for k in members], [self._curves[k] for k in members]
        spreads = [1.0] * members.size
        if others := sorted(self._summed.keys() - {*members.tolist()}):
            names.append(_OTHERS)
            curves.append(complete_curve(self._usual, np.sum([self._summed[k] for k in others], 0)))
            spreads.append(float(np.linalg.norm(self.sizes[others]) / self.sizes[others].sum()))
        borders = self._borders[members][:, members]
        borders.resize(len(names), len(names))
        seed = None if options.seed is None else [check_whole("seed", options.seed, 0), members[0]]
        draws = check_whole("draws", _DRAWS if options.draws is None else options.draws, 2)
        return Job(
            self._model, options.serial_interval, self.dates, names, curves, np.array(spreads),
            borders, group.own.size, draws, seed, options.max_sweeps,
        )  # fmt: skip


def _shared_curve(results: dict[Any, Estimate], dates: Array) -> pd.DataFrame | None:
    """The mean over the groups, each of which has seen all the counts."""
    tables = [
        len(key) * pd.DataFrame(each.shared, date_index(dates)) for key, each in results.items()
    ]
    return sum(tables[1:], tables[0]) / sum(map(len, results)) if tables else None


def _fit(
    request: Request,
    found: Estimate,
    place: int,
    dates: Array,
    options: FitOptions,
    of_map: MapDoubts,
) -> Fit:
    task, curve = request.task, request.task.curve
    kept = np.isin(dates, curve.dates)
    own = {name: each[kept] for name, each in found.columns[place].items()}
    R, q = own["R"], curve.acting(own["seasonality"])
    counts = np.where(curve.free, own["restored"] / q, curve.counts)
    signals = {"R": R, "q": q, "festive_corrected": counts, "bias_corrected": q * counts}
    columns = {
        "observed": request.cleaned.observed,
        "festive_corrected": counts,
        "bias_corrected": q * counts,
        **own | {"seasonality": q},
        "festive": curve.affected >= 0,
        **growth_columns(R, curve.dates, task.serial_interval),
    }
    doubts = [] if found.converged else [unconverged(found.reason)]
    doubts += last_day_doubts(task, R, []) + of_map.of(curve)
    notices = [*input_notices(request.cases), *request.cleaned.warnings, *found.notices]
    plain = [
        f.name
        for f in fields(options)
        if isinstance(getattr(options, f.name), str | int | float | None)
    ]
    method = None if found.notices else "Gaussian approximation"
    return Fit(
        table=pd.DataFrame(columns, date_index(curve.dates)),
        cases=request.cases,
        converged=found.converged,
        stop_reason=found.reason,
        warnings=doubts + notices,
        doubts=doubts,
        trace=pd.DataFrame(found.trace, pd.RangeIndex(1, len(found.trace) + 1, name="sweep")),
        violations={},
        interval="posterior" if method else "none",
        draws={"R": found.draws[place][:, kept]} if method else {},
        unknowns={},
        signals=signals | {"restored": own["restored"]},
        learnt=dict(found.learnt),
        settings={name: getattr(options, name) for name in plain}
        | {"method_used": "joint", "posterior_method": method},
        _task=task,
    )
