"""`fit_jointly`: clean each region, fit the groups, and give each region a Fit."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epiconvex import presets
from epiconvex._data.clean.completed import Completed
from epiconvex._data.clean.curve import Curve, complete_curve
from epiconvex._data.read.dates import date_index
from epiconvex._engine.steps.run import Settings
from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_whole
from epiconvex._inference.estimate import Estimate, learnt_of, method_of, unknowns_of
from epiconvex._inference.fitted import unconverged, warn
from epiconvex._inference.groups import assembled
from epiconvex._inference.sampling import Sampling
from epiconvex._model.delay import as_delay
from epiconvex._model.model import Model
from epiconvex._parallel import run
from epiconvex._problems.cases.delayed import extrapolated_days
from epiconvex._problems.cases.doubts import last_day_doubts
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.notices import input_notices
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.request import Request, prepare
from epiconvex._problems.growth import growth_columns
from epiconvex._problems.regions.borders import Group, groups_of, read_borders
from epiconvex._problems.regions.doubts import MapDoubts
from epiconvex._problems.regions.evidence import is_preset
from epiconvex._problems.regions.group import GroupFit, Job, fit_group
from epiconvex._problems.regions.separately import Fits, as_regions, shared_options
from epiconvex._types import DAY, Array

_CLEANING = {
    "holidays", "festive_days", "last_days", "last_date", "gaps", "negatives", "spikes",
    "period_label", "completeness", "imported",
}  # fmt: skip
_SHARED = {"form", "serial_interval", "draws", "seed", "max_sweeps", "delay", "solver"}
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
            neighbours and the sum of all others. That keeps the time linear in the regions. An own
            unknown that has no column per region is then estimated once in each group.
        jobs: As in `fit_many`.
        client: As in `fit_many`.
        progress: As in `fit_many`.
        **options: Those of `fit` that clean the counts, and `form`, `serial_interval`, `delay`,
            `draws`, `seed`, `solver` and `max_sweeps`. `imported` has a column per region.
    """
    series = as_regions(regions)
    _check_options(options, by_region or {}, series)
    if isinstance(model, str) and model in presets.__all__:
        raise EpiconvexError(f"{model!r} fits one curve. Build the model on ec.presets.regions().")
    delay, imported = options.pop("delay", None), _imported(options.pop("imported", None), series)
    delay = None if delay is None else as_delay(delay)
    model, shared = shared_options(presets.regions if model is None else model, options)
    requests, failures = {}, {}
    for name in series:
        own = shared_options(
            model, imported.get(name, {}) | {**(by_region or {}).get(name, {})}, shared
        )[1]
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
    # The regions are sorted, so that the groups do not depend on the order given.
    names = sorted(requests, key=repr)
    curves = [requests[name].task.curve for name in names]
    borders, notices = read_borders(neighbours, names)
    country = _Map(model, replace(shared, delay=delay), names, curves, borders, list(series))
    groups = groups_of(borders, country.sizes, check_whole("group_size", group_size, 1))
    done = run(fit_group, country.jobs(groups), jobs, client, progress)
    # A group that failed is taken apart, so that only the region at fault is lost.
    failed = [key for key in done.failures if len(key) > 1]
    alone = [Group(np.array([k]), np.array([], dtype=int)) for key in failed for k in key]
    again = run(fit_group, country.jobs(alone), jobs, client, progress) if alone else done
    results, reasons = done.results | again.results, done.failures | again.failures
    fitted = {names[k] for key in results for k in key}
    failures |= {
        names[k]: why for key, why in reasons.items() for k in key if names[k] not in fitted
    }
    unfinished = [name for name in series if name not in fitted and name not in failures]
    if not results:
        return Fits({}, failures, unfinished)
    estimate = assembled(
        [result.estimate for result in results.values()],
        [[names[k] for k in key] for key in results],
        [name for name in series if name in fitted],
    )
    doubts, fits = MapDoubts(curves), {}
    for key, group_fit in results.items():
        for place, k in enumerate(key):
            request = replace(
                requests[names[k]], task=replace(requests[names[k]].task, delay=delay)
            )
            fits[names[k]] = _fit(
                request, group_fit, place, country.dates, shared, doubts, estimate
            )
    for notice in notices:
        warnings.warn(notice, EpiconvexWarning, stacklevel=2)
    warn(estimate, ["A joint fit did not converge."])
    return Fits(
        {name: fits[name] for name in series if name in fits},
        failures,
        unfinished,
        _shared_curve(results, country.dates),
        doubts.sentences + notices + estimate.warnings,
        _estimate=estimate,
    )


def _imported(imported: Any, series: Mapping[Any, Any]) -> dict[Any, dict[str, Any]]:
    """By region, its option `imported`."""
    if imported is None:
        return {}
    if not isinstance(imported, pd.DataFrame | Mapping) or not {*imported.keys()} <= series.keys():
        raise EpiconvexError(
            "In a joint fit, imported needs a column for each region that has imports, under that "
            "region's name."
        )
    return {name: {"imported": series} for name, series in imported.items()}


def _check_options(options: Mapping[str, Any], by_region: Mapping[Any, Any], series: Any) -> None:
    for name in by_region.keys() - series.keys():
        raise EpiconvexError(f"by_region names {name!r}, which is not among the regions.")
    for name in options.keys() - _CLEANING - _SHARED:
        if (name, options[name]) != ("interval", "posterior"):
            raise EpiconvexError(f"A joint fit does not take {name}. Use fit_many for that.")
    for name in {name for given in by_region.values() for name in given} - _CLEANING:
        raise EpiconvexError(f"A joint fit takes one {name} for all, not one in by_region.")


class _Map:
    def __init__(
        self,
        model: Model,
        options: FitOptions,
        names: list[Any],
        curves: list[Curve],
        borders: sparse.csr_array,
        order: list[Any],
    ) -> None:
        """`order` is that of the user's table."""
        self._order = order
        self._model, self._options, self._names = model, options, names
        self._curves, self._borders = curves, borders
        first, last = min(c.dates[0] for c in curves), max(c.dates[-1] for c in curves)
        self.dates = np.arange(first, last + DAY)
        self.sizes = np.array([(curve.counts / curve.one_case).sum() for curve in curves])
        # Only regions that span the commonest days can be added up.
        spans = [(curve.dates[0], curve.dates[-1]) for curve in curves]
        start, end = pd.Series(spans).mode()[0]
        self._usual = np.arange(start, end + DAY)
        self._summed = {
            k: ([curve.counts, curve.imported] / curve.one_case)[
                :, np.isin(curve.dates, self._usual)
            ]
            for k, curve in enumerate(curves)
            if curve.dates[0] <= start and curve.dates[-1] >= end
        }

    def jobs(self, groups: list[Group]) -> dict[tuple[int, ...], tuple[Job]]:
        return {tuple(group.own.tolist()): (self._job(group),) for group in groups}

    def _job(self, group: Group) -> Job:
        members, options = np.concatenate([group.own, group.around]), self._options
        if not is_preset(self._model):
            # A user's terms may hold matrices in the order of the table. The preset has none, and
            # keeps an order that makes its draws the same for any table.
            members = np.array(sorted(members, key=lambda k: self._order.index(self._names[k])))
        names, curves = [self._names[k] for k in members], [self._curves[k] for k in members]
        spreads = [1.0] * members.size
        if others := sorted(self._summed.keys() - {*members.tolist()}):
            names.append(_OTHERS)
            counts, imported = np.sum([self._summed[k] for k in others], 0)
            curves.append(replace(complete_curve(self._usual, counts), imported=imported))
            spreads.append(float(np.linalg.norm(self.sizes[others]) / self.sizes[others].sum()))
        borders = self._borders[members][:, members]
        borders.resize(len(names), len(names))
        seed = (
            None if options.seed is None else [check_whole("seed", options.seed, 0), group.own[0]]
        )
        return Job(
            self._model, options.serial_interval, self.dates, names, curves, np.array(spreads),
            borders, pd.Index(members).get_indexer(group.own), self._order, options.delay,
            Sampling(_DRAWS if options.draws is None else options.draws, seed),
            Settings(options.solver, 1e-2, options.max_sweeps, "joint", settled=0.2),
        )  # fmt: skip


def _shared_curve(results: dict[Any, GroupFit], dates: Array) -> pd.DataFrame | None:
    """The mean over the groups, each of which has seen all the counts."""
    tables = [
        len(key) * pd.DataFrame(result.shared, date_index(dates)) for key, result in results.items()
    ]
    return sum(tables[1:], tables[0]) / sum(map(len, results)) if tables else None


def _fit(
    request: Request,
    found: GroupFit,
    place: int,
    dates: Array,
    options: FitOptions,
    of_map: MapDoubts,
    estimate: Estimate,
) -> Fit:
    task, curve = request.task, request.task.curve
    kept = np.isin(dates, curve.dates)
    own = {name: column[kept] for name, column in found.columns[place].items()}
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
    if task.delay:
        columns["extrapolated"] = extrapolated_days(task.delay, R.size)
    group = found.estimate
    doubts = unconverged(group) + last_day_doubts(task, R, []) + of_map.of(curve)
    notices = [*input_notices(request.cases), *request.cleaned.warnings, *group.warnings]
    plain = [
        f.name
        for f in fields(options)
        if isinstance(getattr(options, f.name), str | int | float | None)
    ]
    method, learnt = method_of(group), learnt_of(group)
    return Fit(
        table=pd.DataFrame(columns, date_index(curve.dates)),
        cases=request.cases,
        converged=group.converged,
        stop_reason=group.stop_reason,
        warnings=doubts + notices,
        doubts=doubts,
        trace=group.trace,
        violations={},
        interval="posterior" if method else "none",
        draws={"R": found.draws[place][:, kept]} if method else {},
        unknowns=unknowns_of(estimate),
        signals=signals | {"restored": own["restored"]},
        learnt={name: value for name, value in learnt.items() if np.size(value) <= 3},
        settings={name: getattr(options, name) for name in plain}
        | {"method_used": "joint", "posterior_method": method},
        _task=task,
        _is_joint=True,
        _estimate=estimate,
    )
