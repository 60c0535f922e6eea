"""Many fits in one file: a JSON document that holds each fit's own file."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epiconvex._inference.documents import read_document, write_document
from epiconvex._problems.cases.fit import Fit, load_fit

KIND = "epiconvex fits"


def write_fits(path: str | os.PathLike[str], fits: Mapping[Any, Fit], rest: dict[str, Any]) -> None:
    files = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, fit in fits.items():
            fit.save(Path(folder, "fit.nc"))
            files[name] = Path(folder, "fit.nc").read_bytes()
    write_document(path, KIND, {"fits": files, **rest})


def read_fits(path: str | os.PathLike[str]) -> dict[str, Any]:
    fields = read_document(path, KIND)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in fields["fits"].items():
            Path(folder, "fit.nc").write_bytes(content)
            fields["fits"][name] = load_fit(Path(folder, "fit.nc"))
    return fields
