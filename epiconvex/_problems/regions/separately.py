"""`fit_many`: one model on many regions."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from epiconvex._data.read.series import Cases
from epiconvex._errors import EpiconvexError
from epiconvex._inference.estimate import Estimate
from epiconvex._inference.result import Result
from epiconvex._model.declaration import is_ours
from epiconvex._model.delay import as_delay
from epiconvex._model.model import Model, declaration_of
from epiconvex._model.serial_interval import as_interval
from epiconvex._parallel import Client, run
from epiconvex._problems.cases.delayed import check_takes_delay
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.fitting import fit_options, fit_quietly
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.request import ModelLike, as_model
from epiconvex._problems.regions import checkpoints
from epiconvex._problems.regions.checkpoints import Job, digest_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Regions: TypeAlias = pd.DataFrame | pd.Series | Mapping[Hashable, Cases]


class Fits(Mapping[Any, Fit], Result, kind="epiconvex fits"):
    """The fits by region.

    Attributes:
        failures: Why each other region has no fit.
        unfinished: The regions that an interruption left out.
        shared: After `fit_jointly`, the shared `R` with its limits, by date; else None.
        warnings: Notices about the map, such as regions without a neighbour.
    """

    def __init__(
        self,
        fits: dict[Any, Fit],
        failures: dict[Any, str],
        unfinished: list[Any],
        shared: pd.DataFrame | None = None,
        warnings: Sequence[str] = (),
        *,
        _estimate: Estimate | None = None,
    ) -> None:
        self._estimate = _estimate
        self._fits, self.failures, self.unfinished = fits, failures, unfinished
        self.shared, self.warnings = shared, list(warnings)

    @property
    def fits(self) -> dict[Any, Fit]:
        """The fits as a plain dict."""
        return dict(self._fits)

    @property
    def table(self) -> pd.DataFrame:
        """A row per region and date: the columns of `Fit.table`, and `converged`."""
        tables = {name: fit.table.assign(converged=fit.converged) for name, fit in self.items()}
        if not tables:
            return pd.DataFrame(columns=["region", "date", "R", "converged"])
        return pd.concat(tables, names=["region"]).reset_index()

    def plot(self, *, last_days: int | None = None) -> Figure:
        """R by region and day, highest last value first, with a mark on the regions in doubt.

        A region that stopped reporting long before most others does not widen the range of days.
        """
        from epiconvex._problems.regions.plots import plot_regions

        self._check_any_fitted()
        return plot_regions({name: self[name] for name in by_last_R(self)}, last_days)

    def plot_departures(self, *, last_days: int | None = None) -> Figure:
        """After `fit_jointly`: the shared R, and where each region is clearly above or below it."""
        from epiconvex._problems.regions.plots import plot_departures

        self._check_any_fitted()
        if self.shared is None:
            raise EpiconvexError("These fits share no curve. Fit them with ec.fit_jointly.")
        return plot_departures(self, self.shared, last_days)

    @property
    def estimate(self) -> Estimate:
        """After `fit_jointly`: that of the whole map."""
        self._check_any_fitted()
        if self.shared is None:
            raise EpiconvexError(
                "These were fitted separately. Each region's Fit has its .estimate."
            )
        return super().estimate

    def _check_any_fitted(self) -> None:
        if not self:
            first = next((f" {name!r} failed: {why}" for name, why in self.failures.items()), "")
            raise EpiconvexError(f"No region was fitted.{first} See .failures and .unfinished.")

    def _complete(self) -> None:
        for fit in self.values():
            fit._complete()

    def _fields(self) -> dict[str, object]:
        return {"fits" if name == "_fits" else name: value for name, value in vars(self).items()}

    def __getitem__(self, region: Hashable) -> Fit:
        return self._fits[region]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        unconverged = sum(not fit.converged for fit in self.values())
        return (
            f"<Fits: {len(self)} fitted ({unconverged} not converged), "
            f"{len(self.failures)} failed, {len(self.unfinished)} unfinished>"
        )


def by_last_R(fits: Fits) -> list[Any]:
    """The regions from the highest last R down, and then those without an estimate."""
    last = {name: fit.table["R"].iloc[-1] for name, fit in fits.items()}
    return sorted(last, key=lambda name: math.inf if math.isnan(last[name]) else -last[name])


def as_regions(regions: Regions) -> dict[Hashable, Cases]:
    """Series by name, from a DataFrame, a mapping or one Series."""
    if isinstance(regions, pd.Series):
        return {regions.name or "cases": regions}
    if not isinstance(regions, pd.DataFrame | Mapping) or not len(regions):
        raise EpiconvexError(
            "regions must be a DataFrame with a column per region, as from ec.read_regions, "
            "or a dict of series; and not empty."
        )
    if isinstance(regions, pd.DataFrame) and regions.columns.has_duplicates:
        raise EpiconvexError("Two regions have the same name. Rename or remove one.")
    return {
        name: series.rename(name) if isinstance(series, pd.Series) else series
        for name, series in regions.items()
    }


def shared_options(
    model: ModelLike, given: Mapping[str, object], base: FitOptions | None = None
) -> tuple[Model, FitOptions]:
    """Files and names are read here, so that a mistake fails at once and workers need no files."""
    options = fit_options(given, base)
    options = replace(options, serial_interval=as_interval(options.serial_interval))
    model = as_model(model, options.form)
    if options.delay is not None:
        check_takes_delay(declaration_of(model))
        delays = [as_delay(delay) for delay in options.delay_draws]
        options = replace(options, delay=as_delay(options.delay), delay_draws=delays)
    return model, options


def split_options(
    options: Mapping[str, Any],
    by_region: Mapping[Hashable, Mapping[str, object]],
    series: Mapping[Hashable, object],
) -> tuple[dict[str, Any], dict[Hashable, Mapping[str, object]]]:
    """The options for all, and each region's own, which include its column of `imported`."""
    for name in by_region.keys() - series.keys():
        raise EpiconvexError(f"by_region names {name!r}, which is not among the regions.")
    shared, overrides, imported = dict(options), dict(by_region), options.get("imported")
    if not isinstance(imported, pd.DataFrame | Mapping):
        return shared, overrides
    # A table that names no region is one series for all, such as a dict by date.
    if not len(imported.keys()) or series.keys() & imported.keys():
        for name, column in shared.pop("imported").items():
            if name not in series:
                raise EpiconvexError(f"imported names {name!r}, which is not among the regions.")
            overrides[name] = {"imported": column, **by_region.get(name, {})}
    return shared, overrides


def is_preset(model: Model) -> bool:
    """Whether none of its code is the user's."""
    declared = declaration_of(model)
    functions = [
        *(term.function for term in declared.terms.values()),
        *(constraint.function for constraint in declared.constraints.values()),
        *(signal.function for signal in declared.signals.values()),
        *(unknown.start for unknown in declared.unknowns.values() if callable(unknown.start)),
    ]
    return all(map(is_ours, functions))


def collected(
    order: Collection[Hashable], fits: dict[Hashable, Fit], failures: dict[Hashable, str]
) -> Fits:
    """The fits in the user's order. A region with neither a fit nor a failure was interrupted."""
    unfinished = [name for name in order if name not in fits and name not in failures]
    return Fits({name: fits[name] for name in order if name in fits}, failures, unfinished)


def fit_many(
    regions: Regions,
    model: ModelLike = "epiinvert",
    *,
    by_region: Mapping[Any, Mapping[str, object]] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    client: Client = None,
    progress: bool | None = None,
    **options: object,
) -> Fits:
    """Fit every region. One that fails costs no other, and Ctrl-C returns what is finished.

    Args:
        regions: A DataFrame with a column per region, or a dict of series.
        model: As in `fit`.
        by_region: Options of `fit` for single regions: `{"France": {"holidays": "FR"}}`.
        checkpoint: A folder that keeps each finished fit. A rerun takes a fit from there if
            its data and options are the same, and the model evaluates to the same on them.
        jobs: The number of processes; all cores by default.
        client: A `distributed.Client`, or a Dask scheduler's address, to run on instead.
        progress: Whether to show a progress bar; by default, on a terminal.
        **options: Those of `fit`. `imported` may have a column for each region that has imports.
    """
    series = as_regions(regions)
    options, overrides = split_options(options, by_region or {}, series)
    model, shared = shared_options(model, options)
    all_jobs = {
        name: Job(cases, *shared_options(model, overrides.get(name, {}), shared))
        for name, cases in series.items()
    }
    folder = None if checkpoint is None else Path(checkpoint)
    fits, failures = {}, {}
    for name, job in all_jobs.items():
        if folder and (fit := checkpoints.find(folder, name, job)):
            fits[name] = fit
    left = {name: job for name, job in all_jobs.items() if name not in fits}
    # A worker may hold an older version of the user's module than this process does.
    may_be_stale = jobs != 1 and len(left) > 1 and not is_preset(model)

    def finished(name: Hashable, result: tuple[Fit, str]) -> None:
        fit, digest = result
        try:
            if may_be_stale and digest != digest_of(left[name], fit):
                fit, digest = _fit_with_digest(left[name], True)
        except EpiconvexError as error:
            failures[name] = str(error)
            return
        fits[name] = fit
        if folder:
            checkpoints.keep(folder, name, fit, digest)

    arguments = {name: (job, may_be_stale or folder is not None) for name, job in left.items()}
    done = run(_fit_with_digest, arguments, jobs, client, progress, finished)
    return collected(series, fits, failures | done.failures)


def _fit_with_digest(job: Job, needs_digest: bool) -> tuple[Fit, str]:
    fit = fit_quietly(*job)
    return fit, digest_of(job, fit) if needs_digest else ""
