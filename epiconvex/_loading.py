"""`load`: whatever a `save` wrote."""

from __future__ import annotations

import os
import re
from typing import Any

from epiconvex._inference.documents import kind_of
from epiconvex._problems.cases.fit import load_fit
from epiconvex._problems.nowcast.nowcast import Nowcast
from epiconvex._problems.ratio.fitting import RatioFit
from epiconvex._problems.regions.separately import Fits
from epiconvex._problems.regions.storage import KIND as FITS
from epiconvex._problems.streams.fitting import StreamFit
from epiconvex._studies.compare.comparison import NoiseComparison

_CLASSES: dict[str, Any] = {
    "epiconvex noise comparison": NoiseComparison,
    FITS: Fits,
    **{kind_of(each): each for each in (StreamFit, RatioFit, Nowcast)},
}


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file written by any result's `save`, such as a Fit's. No code in it is run."""
    try:
        with open(path, "rb") as file:
            kind = re.match(r'\{"kind": "([a-z ]+)"', file.read(80).decode("latin-1"))
    except (OSError, ValueError):
        kind = None
    return _CLASSES[kind[1]].load(path) if kind and kind[1] in _CLASSES else load_fit(path)
