"""The differences between ArviZ 0.x and 1.x."""

from __future__ import annotations

import warnings
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epiconvex._types import Array

if TYPE_CHECKING:
    from arviz import ELPDData, InferenceData


def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # Release 0.23 announces 1.0 on import.
        import arviz

    return arviz


def arviz_data(
    groups: dict[str, dict[str, Array]], axes: dict[str, list[pd.Index]]
) -> InferenceData:
    """`axes` labels the dimensions of some variables, after those of the chain and the draw."""
    az, coords, dims = _arviz(), dict[str, Array](), {}
    for name, indexes in axes.items():
        dims[name] = [str(index.name or f"{name}_dim_{k}") for k, index in enumerate(indexes)]
        coords |= {dim: index.to_numpy() for dim, index in zip(dims[name], indexes, strict=True)}
    groups, labels = {k: v for k, v in groups.items() if v}, {"coords": coords, "dims": dims}
    if az.__version__.startswith("0."):
        return az.from_dict(**groups, **labels)
    return az.from_dict(groups, **labels)


def largest_rhat(data: InferenceData) -> float:
    rhat = _arviz().rhat(data)
    return max(float(rhat[name]) for name in rhat.data_vars)


def pointwise_loo(data: InferenceData) -> tuple[Array, Array]:
    """Each observation's leave-one-out log density, and its Pareto k.

    See Vehtari, Gelman and Gabry (2017), "Practical Bayesian model evaluation using leave-one-out
    cross-validation and WAIC", Statistics and Computing.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # The caller reports k.
        loo = _arviz().loo(data, pointwise=True)
    return (loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i).values, loo.pareto_k.values


def held_out_elpd(scores: Array) -> ELPDData:
    """One model's pointwise held-out log scores, as the object that `arviz.compare` takes.

    The scores do not tell the effective number of parameters, so it is NaN.
    """
    import xarray as xr

    az = _arviz()
    values = np.array(scores, dtype=float).ravel()
    pointwise = xr.DataArray(values, dims="observation")
    elpd, se = float(values.sum()), float(np.sqrt(values.size * values.var()))
    shared = {"n_samples": 0, "n_data_points": values.size, "warning": False, "scale": "log"}
    if az.__version__.startswith("0."):
        # ArviZ 0.x compares only "loo" and "waic", and prints the first three fields by position.
        fields = {"elpd_loo": elpd, "se": se, "p_loo": np.nan, "loo_i": pointwise} | shared
        return az.ELPDData(list(fields.values()), index=list(fields))
    fields = {"elpd": elpd, "se": se, "p": np.nan, "elpd_i": pointwise, "good_k": None} | shared
    fields["n_folds"] = "k"  # It is only printed, and the scores do not tell it.
    # Early releases of 1.x have one class for every kind of cross-validation.
    if hasattr(az, "ELPDDataLOOKFold"):
        return az.ELPDDataLOOKFold(**fields)
    return az.ELPDData(**fields, kind="loo_kfold")
