"""Finished fits on disk, named by everything they depend on, so that a rerun resumes."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from epiconvex._errors import EpiconvexError
from epiconvex._files import file_stem
from epiconvex._inference.fitted import revive
from epiconvex._inference.storage import write
from epiconvex._problems.cases.fit import Fit
from epiconvex._problems.cases.posterior import sampling_of
from epiconvex._problems.cases.record import restore_model, task_of
from epiconvex._problems.regions.evidence import Job, evidence, follows_own_rules


class Checkpoints:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder)

    def find(self, region: Any, job: Job) -> Fit | None:
        """The stored fit, if today's data and model evaluate to what they did for it."""
        cases, model, options = job
        for path in [] if follows_own_rules(model) else self._paths(region):
            try:
                fit = Fit.load(path)
                if path == self._path(region, evidence(job, fit)):
                    restore_model(fit, model)
                    task = task_of(fit)
                    revive(
                        fit.estimate, task.program, task.settings, sampling_of(task, cases, options)
                    )
                    return fit
            except (EpiconvexError, KeyError):  # It is damaged, or lacks an unknown of this model.
                continue
        return None

    def keep(self, region: Any, fit: Fit, digest: str) -> None:
        path = self._path(region, digest)
        write(fit, path)
        for other in self._paths(region):
            if other != path:
                other.unlink(missing_ok=True)

    def _path(self, region: Any, digest: str) -> Path:
        return self._folder / f"{file_stem(region)}-{digest}.nc"

    def _paths(self, region: Any) -> list[Path]:
        return list(self._folder.glob(f"{file_stem(region)}-*.nc"))
