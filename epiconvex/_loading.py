"""`load`: whatever a `save` wrote."""

from __future__ import annotations

import os
from typing import Any

import epiconvex as ec
from epiconvex._inference.storage import read


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file written by any result's `save`, such as a Fit's. No code in it is run."""
    # A class is known to the reader once it has been imported.
    _ = ec.Fit, ec.Fits, ec.StreamFit, ec.RatioFit, ec.Nowcast, ec.NoiseComparison, ec.Comparison
    return read(path)
