"""`load`: whatever a `save` wrote."""

from __future__ import annotations

import os
import re
from typing import Any

from epiconvex._batch.regions import Fits
from epiconvex._batch.storage import KIND as FITS
from epiconvex._compare.comparison import NoiseComparison
from epiconvex._nowcast.nowcast import Nowcast
from epiconvex._result.documents import kind_of
from epiconvex._result.fit import load_fit
from epiconvex._streams.fitting import StreamFit
from epiconvex._streams.ratio import RatioFit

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
