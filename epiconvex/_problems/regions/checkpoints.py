"""Finished fits on disk, named by a digest of all that they depend on, so that a rerun resumes.

The digest holds what the model evaluates to, and not its code: a term can read a module, a class
attribute or a file that has since changed.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Hashable
from dataclasses import astuple, replace
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp

from epiconvex._data.read.series import Cases
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.fingerprint import digest, fingerprint
from epiconvex._errors import EpiconvexError
from epiconvex._files import file_stem
from epiconvex._inference.fitted import revive
from epiconvex._inference.storage import write
from epiconvex._model.declaration import is_ours
from epiconvex._model.delay import as_delay
from epiconvex._model.model import Model, declaration_of
from epiconvex._model.serial_interval import as_interval, knots_of
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.options import FitOptions
from epiconvex._problems.cases.posterior import sampling_of
from epiconvex._problems.cases.request import prepare


class Job(NamedTuple):
    cases: Cases
    model: Model
    options: FitOptions


def find(folder: Path, region: Hashable, job: Job) -> Fit | None:
    """The stored fit, if today's data and model evaluate to what they did for it."""
    # A user's learning rule may differ on any sweep, which no evaluation short of a fit shows.
    if any(t.learn and not is_ours(t.learn) for t in declaration_of(job.model).terms.values()):
        return None
    for path in folder.glob(f"{file_stem(region)}-*.nc"):
        try:
            fit = Fit.load(path)
            if path.name == f"{file_stem(region)}-{digest_of(job, fit)}.nc":
                _restore_code(fit, job)
                return fit
        except (EpiconvexError, KeyError):  # It is damaged, or lacks an unknown of this model.
            continue
    return None


def keep(folder: Path, region: Hashable, fit: Fit, fit_digest: str) -> None:
    """Store a fit in place of the region's earlier ones."""
    path = folder / f"{file_stem(region)}-{fit_digest}.nc"
    write(fit, path)
    for earlier in {*folder.glob(f"{file_stem(region)}-*.nc")} - {path}:
        earlier.unlink(missing_ok=True)


def digest_of(job: Job, fit: Fit) -> str:
    """The model is evaluated at its start and at the estimate, where frozen values differ."""
    request, options = prepare(*job), job.options
    task, declared = request.task, declaration_of(job.model)
    intervals = [task.serial_interval, *map(as_interval, options.serial_interval_draws)]
    # The energy does not show how a scale is learnt, so the options of each scale are added.
    laws = [term.law for term in declared.terms.values() if term.law]
    scales = [vars(part) for law in laws for part in (law.scale, law.process) if part]
    content = [
        _release(),
        [request.cases.name, request.cases.index.to_numpy().astype("datetime64[D]")],
        [request.cases.to_numpy(), sorted(request.cases.attrs.items()), request.cleaned.warnings],
        request.nowcast and [request.nowcast.draws.to_numpy(), request.nowcast.doubts],
        astuple(task.curve),
        [(interval.first_lag, *knots_of(interval)) for interval in intervals],
        [as_delay(delay).probabilities for delay in options.delay_draws],
        [task.settings, options.interval, options.draws, options.seed],
        [options.holidays, options.last_days, options.gaps, options.negatives, options.spikes],
        sorted(task.festive_ahead.items()),
        [[option for option in scale.values() if not callable(option)] for scale in scales],
        [repr(task.model), declared.interval, declared.band],
        fingerprint(Energy(task.program(), {})),
        fingerprint(Energy(task.program(fit.signals), dict(fit.learnt))),
    ]
    return digest(content)


def _restore_code(fit: Fit, job: Job) -> None:
    """Give a loaded fit its model's code and its solver settings back, so that it can refit."""
    request = prepare(*job)
    dropped = job.model.constraints.keys() - fit.model.constraints.keys()
    settings = replace(request.task.settings, method=fit.settings["method_used"])
    fit._task = task = replace(request.task, model=job.model.without(*dropped), settings=settings)
    sampling = sampling_of(replace(request, task=task), job.options)
    revive(fit.estimate, task.program, settings, sampling)


@functools.cache
def _release() -> str:
    """The package's source rather than its version, which an edited checkout keeps."""
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    return cp.__version__ + hashlib.sha256(b"".join(p.read_bytes() for p in sources)).hexdigest()
