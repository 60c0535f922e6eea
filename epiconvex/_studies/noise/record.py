"""The data of a noise model, which its diagnostics, text and figure are made from."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NoiseRecord:
    """The fields of `NoiseModel`, which documents them."""

    a: float
    b: float
    a_se: float
    b_se: float
    p_value: float
    location: float
    scale: float
    shape: float
    epsilon: pd.Series
    identified: bool
    left_out: dict[str, int]
    method: str
    warnings: list[str]
    _residuals: pd.DataFrame
    _min_shape: float

    @property
    def scale_normalp(self) -> float:
        """The scale in the convention of R's `normalp` and paper 2's table A1: `α / β^(1/β)`."""
        return float(self.scale / self.shape ** (1 / self.shape))
