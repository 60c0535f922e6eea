"""`fit_noise` and NoiseModel: paper 2's `î = restored + ε restored^a`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from epiconvex._errors import EpiconvexError, check_choice, check_number, check_whole
from epiconvex._model.laws.named import LAWS, NoiseLaw, as_law
from epiconvex._studies.noise import estimation
from epiconvex._studies.noise.diagnostics import autocorrelation, diagnose
from epiconvex._studies.noise.posterior import compare_laws, sample_posterior
from epiconvex._studies.noise.record import NoiseRecord
from epiconvex._studies.noise.residuals import LONGEST_LAG, Source, gather
from epiconvex._style.text import warning_lines
from epiconvex._types import Array

if TYPE_CHECKING:
    from arviz import InferenceData
    from matplotlib.figure import Figure

Method = Literal["huber", "bisquare", "theil-sen", "ols", "likelihood"]
# By our judgement, the exponent is identified if the middle 90% of the levels span this ratio, and
# its standard error is this small. That tells Poisson's 0.5 from the usual 0.75.
_LEAST_RANGE, _LARGEST_SE = 10, 0.1
_ABSURD_EXPONENT = 20  # Only a flat curve gives such a slope, and its powers would overflow.
_FEWEST_DRAWS = 20  # R-hat splits each chain in two, and needs a variance from each half.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NoiseModel(NoiseRecord):
    """What `fit_noise` returns.

    Attributes:
        a: The exponent of the level.
        b: The intercept of the log-log line.
        a_se: The standard error of `a`, for independent residuals.
        b_se: The standard error of `b`.
        p_value: Pearson's test of the log-log correlation.
        location: `μ` of the exponential-power law of ε.
        scale: `α` of paper 2's density (10), which is SciPy's `gennorm`.
        shape: `β`: 1 is Laplace, 2 is normal.
        epsilon: The normalised residuals of the days used.
        identified: Whether the curve spans enough levels to tell `a`.
        left_out: How many `festive`, `filled` and `zero` days were not used.
        method: How `a` was found.
        warnings: Doubts about the result.
    """

    def summary(self) -> pd.Series:
        """The estimates, as in paper 2's tables A1 and A2."""
        names = ("a", "a_se", "b", "b_se", "p_value", "location", "scale", "scale_normalp", "shape")
        moments = {"mean": self.epsilon.mean(), "sd": self.epsilon.std(), "days": len(self.epsilon)}
        return pd.Series({name: getattr(self, name) for name in names} | moments)

    def autocorrelation(self, lags: int = 28) -> pd.DataFrame:
        """By lag: `acf` of ε, and the `band` that white noise stays inside 95% of the time."""
        return autocorrelation(self, check_whole("lags", lags, 1, LONGEST_LAG))

    def diagnostics(self, *, bootstraps: int = 199, seed: int | None = 0) -> pd.DataFrame:
        """A `statistic`, a `p_value` and a `verdict` in plain words for each assumption."""
        # With fewer than 19 bootstraps, no p-value could reach 5%.
        return diagnose(self, check_whole("bootstraps", bootstraps, 19), seed)

    def sample(
        self, restored: ArrayLike, *, seed: int | np.random.Generator | None = None
    ) -> Array:
        """Corrected counts with this noise around `restored`. They may fall below 0."""
        level = np.asarray(restored, dtype=float)
        law = stats.gennorm(self.shape, self.location, self.scale)
        epsilon = law.rvs(level.shape, random_state=np.random.default_rng(seed))
        return level + epsilon * np.power(level, self.a, out=np.zeros(level.shape), where=level > 0)

    def posterior(
        self, law: NoiseLaw | str = "exponential_power", *, draws: int = 400, seed: int | None = 0
    ) -> InferenceData:
        """Sample a law's parameters, `draws` for each of 16 independent chains.

        It warns if the chains disagree, and says whether the law seems to have separate modes.

        Returns:
            ArviZ data: posterior, log-likelihood, posterior predictive and observed residuals.
        """
        draws = check_whole("draws", draws, _FEWEST_DRAWS)
        return sample_posterior(self._residuals, as_law(law), draws, seed)[0]

    def compare(self, *laws: NoiseLaw, draws: int = 400, seed: int | None = 0) -> pd.DataFrame:
        """Rank the six built-in laws, and any given, by leave-one-out density of the residuals.

        Returns:
            By law, best first: `elpd`, its `se`, the `difference` to the best with its
            `difference_se`, the largest `pareto_k` and the largest `r_hat`.
        """
        named = LAWS | {law.name: law for law in map(as_law, laws)}
        return compare_laws(
            self._residuals, named, check_whole("draws", draws, _FEWEST_DRAWS), seed
        )

    def plot(self) -> Figure:
        """Paper 2's figures: log-log, ε over time, autocorrelation, histogram and quantiles."""
        from epiconvex._studies.noise.plots import plot_noise

        return plot_noise(self)

    def __repr__(self) -> str:
        left_out = ", ".join(f"{count} {reason}" for reason, count in self.left_out.items())
        lines = [
            f"Noise of {len(self.epsilon)} days ({self.method}; left out: {left_out})",
            f"  exponent a   {self.a:8.3f}   standard error {self.a_se:.3f}, "
            f"Pearson p {self.p_value:.1g}",
            f"  intercept b  {self.b:8.3f}   standard error {self.b_se:.3f}",
            f"  location     {self.location:8.3g}",
            f"  scale        {self.scale:8.3g}   {self.scale_normalp:.3g} in normalp's convention",
            f"  shape        {self.shape:8.3f}   1 is Laplace, 2 is normal",
        ]
        return "\n".join(lines + warning_lines(self.warnings))


def fit_noise(
    fit: Source,
    restored: ArrayLike | None = None,
    *,
    method: Method = "huber",
    min_shape: float | None = None,
    residuals: Literal["in_sample", "held_out"] = "in_sample",
) -> NoiseModel:
    """Fit the exponent of the residuals' size, and the law of what is left.

    Args:
        fit: A Fit; several in a list, a dict or a Fits, to pool them; or the corrected counts.
        restored: With corrected counts, the restored ones.
        method: The log-log regression; or `"likelihood"` to fit `a` jointly with the law.
        min_shape: A floor for the shape. Paper 2 uses 1.
        residuals: Those of the fit, as in paper 2, which are too small; or leave-one-out ones
            from the leverages, scaled to the size of the noise.
    """
    check_choice("method", method, get_args(Method))
    floor = estimation.SHAPES[0] if min_shape is None else check_number("min_shape", min_shape)
    if not 0.1 <= floor <= 10:
        raise EpiconvexError(f"min_shape is {floor:g}; it must be from 0.1 to 10.")
    check_choice("residuals", residuals, ("in_sample", "held_out"))
    table, left_out, doubts = gather(fit, restored, residuals == "held_out")
    level, residual = table["restored"].to_numpy(), table["residual"].to_numpy()
    a, b, a_se, b_se = estimation.log_log(level, residual, method.replace("likelihood", "huber"))
    if method == "likelihood":
        a, a_se = estimation.joint_exponent(level, residual, a, floor)
        intercepts = np.log(abs(residual)) - a * np.log(level)
        b, b_se = intercepts.mean(), np.hypot(stats.sem(intercepts), a_se * np.log(level).mean())
    if abs(a) > _ABSURD_EXPONENT:
        raise EpiconvexError(
            "The restored curve is too flat to relate the noise to its level. Use a longer series."
        )
    epsilon = (table["residual"] / level**a).rename("epsilon")
    location, scale, shape = estimation.exponential_power(epsilon.to_numpy(), floor)
    low, high = np.quantile(level, [0.05, 0.95])
    identified = bool(high >= _LEAST_RANGE * low and a_se <= _LARGEST_SE)
    if not identified:
        doubts.append(
            f"The exponent a is not identified: the curve spans a range of only {high / low:.2g}"
            f"-fold over {level.size} days, and a has a standard error of {a_se:.2g}. "
            "Fit a longer period, or pool regions."
        )
    return NoiseModel(
        a=float(a),
        b=float(b),
        a_se=float(a_se),
        b_se=float(b_se),
        p_value=float(stats.pearsonr(np.log(level), np.log(abs(residual))).pvalue),
        location=float(location),
        scale=float(scale),
        shape=float(shape),
        epsilon=epsilon,
        identified=identified,
        left_out=left_out,
        method=method,
        warnings=doubts,
        _residuals=table,
        _min_shape=floor,
    )
