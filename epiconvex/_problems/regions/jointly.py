"""`fit_jointly`: clean each region, fit the groups, and give each region a Fit."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epiconvex import presets
from epiconvex._data.clean.completed import Completed
from epiconvex._data.clean.curve import Curve, complete_curve
from epiconvex._data.read.dates import date_index
from epiconvex._data.read.pairs import Pair
from epiconvex._data.read.reader import Tabular
from epiconvex._engine.steps.run import Settings
from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_whole
from epiconvex._inference.estimate import Estimate, learnt_of, method_of, unknowns_of
from epiconvex._inference.fitted import unconverged, warn
from epiconvex._inference.groups import assembled
from epiconvex._inference.sampling import Sampling
from epiconvex._model.delay import Delay, as_delay
from epiconvex._model.model import Model
from epiconvex._model.serial_interval import as_interval
from epiconvex._parallel import Client, run
from epiconvex._problems.cases.delayed import extrapolated_days
from epiconvex._problems.cases.doubts import last_day_doubts
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.fitting import fit_options
from epiconvex._problems.cases.notices import input_notices
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.request import Request, prepare
from epiconvex._problems.growth import growth_columns
from epiconvex._problems.regions.borders import Group, groups_of, read_borders
from epiconvex._problems.regions.doubts import REACH, map_doubts, map_end
from epiconvex._problems.regions.group import GroupFit, Job, fit_group
from epiconvex._problems.regions.separately import (
    Fits,
    Regions,
    as_regions,
    collected,
    is_preset,
    shared_options,
    split_options,
)
from epiconvex._types import DAY, Array

_CLEANING = {
    "holidays", "festive_days", "last_days", "last_date", "gaps", "negatives", "spikes",
    "period_label", "completeness", "imported",
}  # fmt: skip
_SHARED = {"form", "serial_interval", "draws", "seed", "max_sweeps", "delay", "solver"}
_DRAWS = 500  # Each region keeps its draws, so a map has half as many as a single fit.
_TOLERANCE, _SETTLED = 1e-2, 0.2  # These are looser than a single fit's, since each step is costly.
_MOST_LEARNT = 3  # Longer arrays go by region or by report, and mean nothing in one region's Fit.


def fit_jointly(
    regions: Regions,
    *,
    neighbours: Tabular | Iterable[Pair] | None = None,
    model: Model | None = None,
    by_region: Mapping[Any, Mapping[str, object]] | None = None,
    group_size: int = 30,
    jobs: int | None = None,
    client: Client = None,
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
    options, overrides = split_options(options, by_region or {}, series)
    _check_options(options, overrides)
    if isinstance(model, str) and model in presets.__all__:
        raise EpiconvexError(f"{model!r} fits one curve. Build the model on ec.presets.regions().")
    delay = options.pop("delay", None)  # `fit` would check it against a model of a single curve.
    delay = None if delay is None else as_delay(delay)
    model, shared = shared_options(presets.regions if model is None else model, options)
    requests, failures = {}, {}
    for name, cases in series.items():
        if isinstance(cases, Completed):
            raise EpiconvexError(
                f"A joint fit cannot carry the errors of the nowcast {name!r}. Use fit_many; or "
                "give its .cases, and take the last limits for too narrow."
            )
        cleaning = fit_options(overrides.get(name, {}), shared)
        try:
            request = prepare(cases, model, cleaning)
            requests[name] = replace(request, task=replace(request.task, delay=delay))
        except EpiconvexError as error:
            failures[name] = str(error)
    if not requests:
        return collected(series, {}, failures)

    # The regions are sorted, so that the groups do not depend on the order given.
    names = sorted(requests, key=repr)
    curves = [requests[name].task.curve for name in names]
    borders, notices = read_borders(neighbours, names)
    country = _Map(model, shared, delay, names, curves, borders, list(series))
    groups = groups_of(borders, country.sizes, check_whole("group_size", group_size, 1))
    done = run(fit_group, country.jobs(groups), jobs, client, progress)
    results, reasons = done.results, done.failures
    # A group that failed is taken apart, so that only the region at fault is lost.
    if alone := [name for members in reasons if len(members) > 1 for name in members]:
        groups = [Group(np.array([names.index(name)]), np.array([], int)) for name in alone]
        again = run(fit_group, country.jobs(groups), jobs, client, progress)
        results, reasons = results | again.results, reasons | again.failures
    fitted = {name for members in results for name in members}
    for members, reason in reasons.items():
        failures |= {name: reason for name in members if name not in fitted}
    if not results:
        return collected(series, {}, failures)

    parts = {members: group.estimate for members, group in results.items()}
    estimate = assembled(parts, [name for name in series if name in fitted])
    end, fits = map_end(curves), {}
    doubts = map_doubts(curves, end)
    for members, group in results.items():
        for place, name in enumerate(members):
            felt = doubts if requests[name].task.curve.dates[-1] > end - REACH else []
            fits[name] = _fit(requests[name], group, place, country.dates, shared, felt, estimate)
    for notice in notices:
        warnings.warn(notice, EpiconvexWarning, stacklevel=2)
    warn(estimate, ["A joint fit did not converge."])
    result = collected(series, fits, failures)
    # Each group has seen all the counts, so the shared curve is their mean, weighted by size.
    total = sum(len(members) * pd.DataFrame(group.shared) for members, group in results.items())
    result.shared = pd.DataFrame(total / len(fits)).set_index(date_index(country.dates))
    result.warnings, result._estimate = doubts + notices + estimate.warnings, estimate
    return result


def _check_options(
    options: Mapping[str, object], by_region: Mapping[Hashable, Mapping[str, object]]
) -> None:
    if options.get("imported") is not None:
        raise EpiconvexError(
            "In a joint fit, imported needs a column for each region that has imports, under that "
            "region's name."
        )
    for name in options.keys() - _CLEANING - _SHARED:
        if (name, options[name]) != ("interval", "posterior"):
            raise EpiconvexError(f"A joint fit does not take {name}. Use fit_many for that.")
    for name in {name for given in by_region.values() for name in given} - _CLEANING:
        raise EpiconvexError(f"A joint fit takes one {name} for all, not one in by_region.")


@dataclass
class _Map:
    """All the regions that were cleaned, from which the job of each group is cut."""

    model: Model
    options: FitOptions
    delay: Delay | None
    names: list[Hashable]
    curves: list[Curve]
    borders: sparse.csr_array
    table_order: list[Hashable]

    def __post_init__(self) -> None:
        spans = [(curve.dates[0], curve.dates[-1]) for curve in self.curves]
        self.dates = np.arange(np.min(spans), np.max(spans) + DAY)
        self.sizes = np.array([(curve.counts / curve.one_case).sum() for curve in self.curves])
        # Only the regions that cover the commonest span of days can be added up.
        start, end = pd.Series(spans).mode()[0]
        self._usual_dates, self._addable = np.arange(start, end + DAY), {}
        for k, curve in enumerate(self.curves):
            if curve.dates[0] <= start and curve.dates[-1] >= end:
                in_cases = [curve.counts, curve.imported] / curve.one_case
                self._addable[k] = in_cases[:, np.isin(curve.dates, self._usual_dates)]

    def jobs(self, groups: list[Group]) -> dict[tuple[Hashable, ...], tuple[Job]]:
        """The arguments of `fit_group`, by the names of the regions that get its results."""
        return {tuple(self.names[k] for k in group.own): (self._job(group),) for group in groups}

    def _job(self, group: Group) -> Job:
        members, options = [*group.own, *group.around], self.options
        if not is_preset(self.model):
            # A user's terms may hold matrices in the order of the table. The preset has none, and
            # keeps an order that makes its draws the same for any table.
            members.sort(key=lambda k: self.table_order.index(self.names[k]))
        names, curves = [self.names[k] for k in members], [self.curves[k] for k in members]
        spreads = [1.0] * len(members)
        if rest := sorted(self._addable.keys() - members):
            counts, imported = np.sum([self._addable[k] for k in rest], axis=0)
            names.append("(all others)")
            curves.append(replace(complete_curve(self._usual_dates, counts), imported=imported))
            spreads.append(float(np.linalg.norm(self.sizes[rest]) / self.sizes[rest].sum()))
        borders = self.borders[members][:, members]
        borders.resize(len(names), len(names))
        seed = options.seed
        group_seed = None if seed is None else [check_whole("seed", seed, 0), group.own[0]]
        return Job(
            model=self.model,
            interval=as_interval(options.serial_interval),
            dates=self.dates,
            names=names,
            curves=curves,
            spreads=np.array(spreads),
            borders=borders,
            own=[members.index(k) for k in group.own],
            all_regions=self.table_order,
            delay=self.delay,
            sampling=Sampling(_DRAWS if options.draws is None else options.draws, group_seed),
            settings=Settings(options.solver, _TOLERANCE, options.max_sweeps, "joint", _SETTLED),
        )


def _fit(
    request: Request,
    group_fit: GroupFit,
    place: int,
    dates: Array,
    options: FitOptions,
    doubts_of_map: list[str],
    estimate: Estimate,
) -> Fit:
    """The Fit of the region at this place in its group. `estimate` is that of the whole map."""
    task, curve, group = request.task, request.task.curve, group_fit.estimate
    kept = np.isin(dates, curve.dates)
    fitted = {name: column[kept] for name, column in group_fit.columns[place].items()}
    R, restored, q = fitted["R"], fitted["restored"], curve.acting(fitted["seasonality"])
    counts = np.where(curve.free, restored / q, curve.counts)
    corrected = {"festive_corrected": counts, "bias_corrected": q * counts}
    columns = {
        "observed": request.cleaned.observed,
        **corrected,
        **fitted | {"seasonality": q},
        "festive": curve.affected >= 0,
        **growth_columns(R, curve.dates, task.serial_interval),
    }
    if task.delay:
        columns["extrapolated"] = extrapolated_days(task.delay, R.size)
    doubts = unconverged(group) + last_day_doubts(task, R) + doubts_of_map
    settings = {n: v for n, v in vars(options).items() if isinstance(v, str | int | float | None)}
    method = method_of(group)
    return Fit(
        table=pd.DataFrame(columns, date_index(curve.dates)),
        cases=request.cases,
        converged=group.converged,
        stop_reason=group.stop_reason,
        warnings=doubts + input_notices(request.cases) + request.cleaned.warnings + group.warnings,
        doubts=doubts,
        trace=group.trace,
        violations={},
        interval="posterior" if method else "none",
        draws={"R": group_fit.draws[place][:, kept]} if method else {},
        unknowns=unknowns_of(estimate),
        signals={"R": R, "q": q, **corrected, "restored": restored},
        learnt={
            n: value for n, value in learnt_of(group).items() if np.size(value) <= _MOST_LEARNT
        },
        settings=settings | {"method_used": "joint", "posterior_method": method},
        _task=task,
        _is_joint=True,
        _estimate=estimate,
    )
