"""The differences between ArviZ 0.x and 1.x."""

import warnings
from typing import Any

from epiconvex._types import Array


def _arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz

    return arviz


def arviz_data(
    groups: dict[str, dict[str, Array]], dim: str, labels: Array, along: list[str]
) -> Any:
    """The variables in `along` have the dimension `dim`."""
    az = _arviz()
    shared = {"coords": {dim: labels}, "dims": {name: [dim] for name in along}}
    if az.__version__.startswith("0."):
        return az.from_dict(**groups, **shared)
    return az.from_dict(groups, **shared)


def largest_rhat(data: Any) -> float:
    rhat = _arviz().rhat(data)
    return max(float(rhat[name]) for name in rhat.data_vars)


def pointwise_loo(data: Any) -> tuple[Array, Array]:
    """Each observation's leave-one-out log density, and its Pareto k."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # the caller reports k
        loo = _arviz().loo(data, pointwise=True)
    return (loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i).values, loo.pareto_k.values
