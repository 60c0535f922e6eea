"""Libraries of 56-day curves: 28 days to compare with, and 28 that followed.

The forecast from the nearest curves is that of Morel, Morel and Alvarez (2023), "Learning from the
past: a short term forecast method for the COVID-19 incidence curve", PLOS Computational Biology
19(6):e1010790.
"""

from __future__ import annotations

import functools
import gzip
import io
import os
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from epiconvex._data.read.matrix import read_matrix
from epiconvex._data.read.source import File
from epiconvex._errors import EpiconvexError, check_whole
from epiconvex._files import write_files
from epiconvex._problems.cases.fit import Fit
from epiconvex._types import Array

DAYS = 28
# These four are the R package's. In the distance between curves, a day's weight falls with its age
# at the rate of forgetting. The mean weighs a curve by exp(-sharpness * distance).
_MEAN_FORGETTING, _SHARPNESS = 0.0675, 108
_MEDIAN_FORGETTING, _NEAREST = 0.0475, 121
_LEAST_LEVEL = 10  # By our judgement, the shape of a curve of fewer cases a day is mostly noise.
# A simulated growth rate is a sum of smooth noises, each with its days of smoothing and its
# standard deviation, times a log-normal factor for the whole curve. These values are judgements.
_GROWTH_NOISES, _LOG_FACTOR_SD = ((3, 0.01), (7, 0.022), (16, 0.022)), 0.4


class CurveLibrary:
    """Curves to look for the present one in.

    Args:
        curves: A row of 56 positive values per curve. Each is divided by its first 28 days' mean.
    """

    def __init__(self, curves: ArrayLike) -> None:
        try:
            values = np.array(curves, dtype=float)
        except (TypeError, ValueError):
            values = np.array([])
        if values.ndim != 2 or values.shape[1] != 2 * DAYS or not len(values):
            raise EpiconvexError(
                f"A library needs rows of {2 * DAYS} numbers; this has the shape {values.shape}."
            )
        for row in np.flatnonzero(~(np.isfinite(values) & (values > 0)).all(axis=1)):
            raise EpiconvexError(f"Curve {row + 1} of the library is not all positive. Remove it.")
        self._curves = values / values[:, :DAYS].mean(axis=1, keepdims=True)
        # Single precision is enough for distances, and makes them faster.
        self._past = np.ascontiguousarray(self._curves[:, :DAYS], dtype=np.float32)

    @classmethod
    def load(cls, source: File) -> CurveLibrary:
        """From a file of 56 columns, with or without a header."""
        return cls(read_matrix(source, "library"))

    @classmethod
    def from_fits(cls, fits: Mapping[Hashable, Fit] | Iterable[Fit]) -> CurveLibrary:
        """Every 56 days of the converged fits whose restored curve stays at 10 or more."""
        rows = [np.empty((0, 2 * DAYS))]
        for fit in fits.values() if isinstance(fits, Mapping) else fits:
            if fit.converged and len(fit.table) >= 2 * DAYS:
                windows = sliding_window_view(fit.table["restored"].to_numpy(), 2 * DAYS)
                rows.append(windows[windows.min(axis=1) >= _LEAST_LEVEL])
        if not sum(map(len, rows)):
            raise EpiconvexError(
                f"No converged fit has {2 * DAYS} days in a row with {_LEAST_LEVEL} cases or more."
            )
        return cls(np.concatenate(rows))

    @classmethod
    def simulated(cls, size: int = 30_000, seed: int = 0) -> CurveLibrary:
        """The default: curves whose growth rate is smooth noise, on three scales of time."""
        rng = np.random.default_rng(seed)
        size = check_whole("size", size, 1, 1_000_000)
        growth = np.zeros((size, 2 * DAYS))
        for days, sd in _GROWTH_NOISES:
            # The kernels reach beyond both ends of the curve, and half a width apart is enough.
            smoothing = gaussian_filter1d(np.eye(6 * DAYS), days)[:: days // 2, 2 * DAYS : 4 * DAYS]
            smoothing /= np.linalg.norm(smoothing, axis=0)
            growth += sd * rng.standard_normal((size, len(smoothing))) @ smoothing
        growth *= rng.lognormal(0, _LOG_FACTOR_SD, (size, 1))
        return cls(np.exp(growth.cumsum(axis=1)))

    @property
    def curves(self) -> Array:
        """The curves, a row each."""
        return self._curves.copy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a CSV that `load` reads, packed if the name ends in `.gz`."""
        buffer = io.BytesIO()
        header = ",".join(f"day{day + 1}" for day in range(2 * DAYS))
        np.savetxt(buffer, self._curves, "%.9g", ",", header=header, comments="")
        packed = Path(path).suffix == ".gz"
        write_files({Path(path): gzip.compress(buffer.getvalue()) if packed else buffer.getvalue()})

    def __len__(self) -> int:
        return len(self._curves)

    def __repr__(self) -> str:
        return f"<CurveLibrary of {len(self):,} curves>"

    def _distances(self, recent: Array, forgetting: float) -> Array:
        shape = (recent / recent.mean()).astype(np.float32)
        weights = np.exp(-forgetting * np.arange(DAYS)[::-1]).astype(np.float32)
        return (abs(self._past - shape) @ weights).astype(float) / DAYS

    def _mean(self, recent: Array) -> Array:
        """The weighted mean of all curves, relative to its last known day."""
        distances = self._distances(recent, _MEAN_FORGETTING)
        mean = np.exp(-_SHARPNESS * (distances - distances.min())) @ self._curves
        return mean[DAYS:] / mean[DAYS - 1]

    def _median(self, recent: Array) -> Array:
        """The daily median of the nearest curves, each relative to its last known day."""
        count, distances = min(_NEAREST, len(self)), self._distances(recent, _MEDIAN_FORGETTING)
        nearest = self._curves[np.argpartition(distances, count - 1)[:count]]
        return np.median(nearest[:, DAYS:] / nearest[:, DAYS - 1 : DAYS], axis=0)


Library: TypeAlias = CurveLibrary | str | os.PathLike[str] | ArrayLike
_default = functools.cache(CurveLibrary.simulated)


def as_library(library: Library | None) -> CurveLibrary:
    if library is None:
        return _default()
    if isinstance(library, str | os.PathLike):
        return CurveLibrary.load(library)
    return library if isinstance(library, CurveLibrary) else CurveLibrary(library)
