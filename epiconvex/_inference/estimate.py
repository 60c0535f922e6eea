"""Estimate: what any fit knows of its unknowns, its signals and its parameters."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import cloudpickle
import cvxpy as cp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epiconvex._engine.steps import problems
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError, EpiconvexWarning, check_whole, nearest
from epiconvex._inference.arviz_data import arviz_data
from epiconvex._inference.edges import CROSSED
from epiconvex._inference.limits import limits
from epiconvex._inference.observations import observations_of
from epiconvex._inference.sampling import GAUSSIAN
from epiconvex._inference.simulated import Simulated, flat_index, simulated
from epiconvex._inference.storage import Stored
from epiconvex._model.context import Frame, Values
from epiconvex._model.observed import Labelled
from epiconvex._model.released import with_released_keys
from epiconvex._style.text import warning_lines
from epiconvex._types import Array

if TYPE_CHECKING:
    from epiconvex._inference.checks import Check

Quantity = str | Callable[[Values], ArrayLike | cp.Expression]
Duals = dict[str, Array | list[Array]]
SHOWN = 12  # An unknown of up to so many entries is a parameter to be read, and is printed.


@dataclass
class Drawn:
    values: dict[str, Array]
    """By name, with the draws along a new first axis. Without a posterior they are NaN."""
    method: str | None
    """How they were made; None without a posterior."""
    notices: list[str]
    """Why some or all have no limits, and whatever else is to be known of them."""


class Source(Protocol):
    """What an estimate needs its model's code for. A loaded estimate has no source."""

    def draws(self, names: Sequence[str]) -> Drawn: ...

    def parameters(self) -> pd.DataFrame: ...

    def frame(self) -> Frame: ...

    def run(self) -> Run: ...


@dataclass(eq=False, repr=False, kw_only=True)
class Estimate(Stored, kind="epiconvex estimate"):
    """What `estimate` returns, and what stands behind every other result as its `.estimate`.

    Attributes:
        converged: Whether the learning has settled, no step lowers the energy any more, and
            every constraint is met.
        stop_reason: Why the steps stopped.
        warnings: Notices about the model, such as an unknown that nothing reaches.
        trace: By step: each term, their sum `energy`, and the `change` in the unknowns.
    """

    converged: bool
    stop_reason: str
    warnings: list[str]
    trace: pd.DataFrame
    # The names of these fields are part of the stored format.
    _values: dict[str, Array]
    """The estimate of every unknown and signal."""
    _axes: dict[str, list[pd.Index]] = field(default_factory=dict)
    """By name, the labels of each axis. Those of any other name are told from its shape."""
    _labels: list[pd.Index] = field(default_factory=list)
    """The axes of the fit itself: its dates, and its regions or streams."""
    _own: list[str] = field(default_factory=list)
    """The user's own unknowns and signals."""
    _unknowns: list[str] = field(default_factory=list)
    _covariates: dict[str, str] = field(default_factory=dict)
    """What each covariate acts on."""
    _learnt: dict[str, Array] = field(default_factory=dict)
    _observed: dict[str, Array] = field(default_factory=dict)
    _draws: dict[str, Array] = field(default_factory=dict)
    _kept: list[str] = field(default_factory=list)
    """The names whose draws are stored and go to ArviZ."""
    _method: str | None = None
    _limit_notices: list[str] = field(default_factory=list)
    _parameters: pd.DataFrame | None = None
    _duals: Duals | None = None
    _source: Source | None = None

    def table(self, what: Quantity) -> pd.DataFrame:
        """The `estimate`, `sd`, `lower95` and `upper95` of each entry, by date or by label.

        Without a valid posterior the last three are NaN, and a warning says why. Another
        names any constraint that the draws break.

        Args:
            what: The name of an unknown or a signal, or a function of them that takes `Values`,
                such as `lambda v: v.R[-1] / v.R[0]`. A pandas result keeps its labels.
        """
        value, draws, axes = self._evaluated(what)
        crossings = [text for text in self._limit_notices if text.startswith(CROSSED)]
        if notices := self._limit_notices if np.isnan(draws).any() else crossings:
            warnings.warn(" ".join(notices), EpiconvexWarning, stacklevel=2)
        columns = {"estimate": value, "sd": draws.std(axis=0, ddof=1)}
        columns |= limits(draws, (95,), estimate=value)
        index = flat_index(axes or [pd.RangeIndex(1)])
        return pd.DataFrame({name: np.ravel(column) for name, column in columns.items()}, index)

    def draws(self, what: Quantity) -> Array:
        """Posterior draws along a new first axis. Row k of every quantity is the same draw.

        Args:
            what: As in `table`.
        """
        draws = self._evaluated(what)[1]
        if np.isnan(draws).all() and self._limit_notices:
            raise EpiconvexError(" ".join(self._limit_notices))
        return draws.copy()

    @property
    def parameters(self) -> pd.DataFrame:
        """The same table for all that was learnt, with rows such as `"smooth_R.scale"`."""
        if self._parameters is None:
            self._parameters = self._live().parameters()
        return self._parameters.copy()

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood of all the data, with every normalising constant.

        It compares models of the same data only. A warning names any unknown whose prior is flat.
        """
        from epiconvex._inference.evidence import evidence

        result = evidence(self._live().run())
        if result.flat:
            warnings.warn(result.caveat, EpiconvexWarning, stacklevel=2)
        return result.log

    @property
    def duals(self) -> Duals:
        """By constraint, its Lagrange multipliers: an array, or a list of them for a list.

        As in CVXPY, each is how fast the energy falls as the right side of `<=` or `==` rises,
        or as that of `>=` falls.
        """
        if self._duals is None:
            run = self._live().run()
            self._duals = problems.duals(run.energy, run.point, run.method)
        return dict(self._duals)

    def problem(self, block: str = "joint") -> cp.Problem:
        """A block's convex subproblem at the estimate, to print, change or solve.

        Its variables have the names of the unknowns. Signals that are not affine in them are
        linearised. Its value at the estimate is the energy.

        Args:
            block: `"joint"` for all unknowns, or the name of a block.
        """
        run = self._live().run()
        return problems.block_problem(run.energy, run.point, block, run.method)

    def check(self, seed: int = 0) -> Check:
        """Whether the data follow their laws, and whether the Gaussian approximation holds.

        Print it for the verdict in words. It also has `.passed`, `.table` and `.plot()`.

        Args:
            seed: For the ranks of counts, which are drawn between those of their neighbours.
        """
        from epiconvex._inference.checks import check

        seed = check_whole("seed", seed, 0)
        # The limits that matter are those of the main quantity and of the user's own unknowns.
        names = [*self._kept[:1], *(name for name in self._own if name in self._unknowns)]
        known = [] if self.converged else [f"The fit did not converge: {self.stop_reason}."]
        known += self._limit_notices
        return check(self._live().run(), list(dict.fromkeys(names)), seed, known)

    def simulate(self, seed: int | None = None) -> Simulated:
        """A dict of new values from each observation's law, if the estimate were the truth.

        A total over several days is dated by the last of them. Data that are all counts
        give counts, under any law. `study` takes a list of these.
        """
        rng = np.random.default_rng(seed if seed is None else check_whole("seed", seed, 0))
        return simulated(self._live().run(), rng)

    def to_arviz(self) -> Any:
        """Draws of the main quantities, the model's own and the parameters, for ArviZ.

        Where the model can predict its data, it holds their posterior predictive draws and their
        pointwise log-likelihood too. A loaded result has only the first two, and the data.
        """
        return as_arviz(self, {}, {}, None)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        lines = [f"Estimate: {state}, as {self.stop_reason}", *own_lines(self)]
        with contextlib.suppress(EpiconvexError):
            if len(self.parameters):
                lines += ["", "Learnt:", _text(self.parameters)]
        return "\n".join(lines + warning_lines(self.warnings))

    def __getstate__(self) -> dict[str, Any]:
        # A model is made of lambdas, which the standard pickle refuses.
        return vars(self) | {"_source": cloudpickle.dumps(self._source)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _source=cloudpickle.loads(state["_source"]))

    def _complete(self) -> None:
        for part in ("parameters", "duals"):
            with contextlib.suppress(EpiconvexError):
                getattr(self, part)
        with contextlib.suppress(EpiconvexError):
            drawn(self, self._own)

    def _fields(self) -> dict[str, Any]:
        return vars(self) | {"_draws": self._kept_draws(), "_source": None}

    def _kept_draws(self) -> dict[str, Array]:
        return {
            name: self._draws[name] for name in (*self._kept, *self._own) if name in self._draws
        }

    def _live(self) -> Source:
        if self._source is None:
            raise EpiconvexError(
                "A loaded result holds the names and descriptions of its terms, not their code. "
                f"It has draws of {', '.join(self._draws) or 'nothing'}. For more, fit it again."
            )
        return self._source

    def _evaluated(self, what: Quantity) -> tuple[Array, Array, list[pd.Index]]:
        """The estimate of a quantity, its draws, and the labels of its axes."""
        if not callable(what):
            names = [name for name in self._values if name[0] != "_"]
            if what not in names:
                raise EpiconvexError(
                    f"There is no unknown or signal {what!r}. {nearest(what, names)}"
                )
            return self._values[what], drawn(self, [what])[what], axes_of(self, what)
        dates = next((axis for axis in self._labels if axis.name == "date"), None)
        days = None if dates is None else dates.values
        frame = self._source.frame() if self._source else Frame(days)

        def value_in(draw: _OneDraw) -> Any:
            value = what(frame.values(draw, self._learnt))
            return value.value if isinstance(value, cp.Expression) else value

        try:
            # The call at the estimate finds the names that it needs, which are then drawn together.
            value = value_in(at_estimate := _OneDraw(self, None))
            needed = drawn(self, at_estimate.names)
            count = max(map(len, needed.values()), default=2)  # A constant needs two for its sd.
            results = [value_in(_OneDraw(self, index)) for index in range(count)]
            if isinstance(value, Labelled):  # The function may have sorted each draw differently.
                results = [result.reindex_like(value) for result in results]
            draws = np.array(results, float)
        except (AttributeError, TypeError, IndexError) as error:
            raise EpiconvexError(f"The function of the estimate failed: {error}") from error
        # The labels of an unknown that the function has not read would fit only by coincidence.
        labels = [axis for name in needed for axis in axes_of(self, name)] + self._labels
        axes = value.axes if isinstance(value, Labelled) else fitting_axes(labels, np.shape(value))
        return np.asarray(value, float), draws, axes

    def _axes_of(self, name: str, shape: tuple[int, ...]) -> list[pd.Index]:
        return self._axes[name] if name in self._axes else fitting_axes(self._labels, shape)


def fitting_axes(labels: Sequence[pd.Index], shape: tuple[int, ...]) -> list[pd.Index]:
    """An axis gets the labels that have its length: dates if it is first, others if last."""
    axes = []
    for place, length in enumerate(shape):
        fitting = [axis for axis in labels if len(axis) == length and _can_lend(axis)]
        dates = [axis for axis in fitting if axis.name == "date" and place == 0]
        others = [axis for axis in fitting if axis.name != "date" and place == len(shape) - 1]
        axes.append([*dates, *others, pd.RangeIndex(length)][0])
    return axes


def _can_lend(axis: pd.Index) -> bool:
    """Any number has the length 1, so an unknown of that length would lend its label wrongly."""
    is_of_fit = axis.name in ("region", "stream")
    return not isinstance(axis, pd.RangeIndex) and (len(axis) > 1 or is_of_fit)


class _OneDraw(Mapping[str, Array]):
    """The values in one draw, or at the estimate. It remembers which were asked for.

    They are copies, since a step such as `b -= b[0]` must not change the estimate.
    """

    def __init__(self, estimate: Estimate, index: int | None) -> None:
        self._estimate, self._index, self.names = estimate, index, list[str]()

    def __getitem__(self, name: str) -> Array:
        self.names.append(name)
        if self._index is None:
            return np.array(self._estimate._values[name])
        return np.array(drawn(self._estimate, [name])[name][self._index])

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimate._values)

    def __len__(self) -> int:
        return len(self._estimate._values)


# Other packages reach the private fields through the functions below.


def drawn(estimate: Estimate, names: Sequence[str]) -> dict[str, Array]:
    """The draws of these names, which are made once."""
    if missing := [name for name in dict.fromkeys(names) if name not in estimate._draws]:
        remember(estimate, estimate._live().draws(missing))
    return {name: estimate._draws[name] for name in names}


def remember(estimate: Estimate, new: Drawn) -> None:
    estimate._draws |= new.values
    estimate._method = new.method
    estimate._limit_notices = list(dict.fromkeys(estimate._limit_notices + new.notices))


def forget(estimate: Estimate) -> None:
    """Release the draws that a result no longer needs. They can be made again."""
    estimate._draws = estimate._kept_draws()


def axes_of(estimate: Estimate, name: str) -> list[pd.Index]:
    return estimate._axes_of(name, estimate._values[name].shape)


def values_of(estimate: Estimate) -> dict[str, Array]:
    """The estimate of every unknown and signal."""
    return {name: value for name, value in estimate._values.items() if name[0] != "_"}


def unknowns_of(estimate: Estimate) -> dict[str, Array]:
    return {name: estimate._values[name] for name in estimate._unknowns}


def learnt_of(estimate: Estimate) -> dict[str, Array]:
    return with_released_keys(estimate._learnt)


def method_of(estimate: Estimate) -> str | None:
    """How its draws were made; None if it has none."""
    return estimate._method


def own_lines(estimate: Estimate) -> list[str]:
    """The model's own unknowns and signals that are short enough to print, with their limits."""
    short = [name for name in estimate._own if estimate._values[name].size <= SHOWN]
    effects: list[str] = []
    with warnings.catch_warnings(action="ignore", category=EpiconvexWarning):
        tables = {name: estimate.table(name) for name in short if name in estimate._draws}
        if estimate._covariates and "effects" in estimate._draws:
            tables.pop("effects", None)
            effects = _effect_lines(estimate.table("effects"), estimate._covariates)
    rows = {
        name if len(table) == 1 else f"{name}[{label}]": row
        for name, table in tables.items()
        for label, row in table.iterrows()
    }
    return effects + (["", _text(pd.DataFrame(rows).T)] if rows else [])


def _effect_lines(effects: pd.DataFrame, acts_on: Mapping[str, str]) -> list[str]:
    lines = ["", "Effects of one unit more, as ratios with 95% limits:"]
    for label, ratio in np.exp(effects.clip(upper=700)).iterrows():  # More would overflow.
        # A map that was fitted in groups has an estimate from each.
        *group, name = label if isinstance(label, tuple) else [label]
        quantity = "R" if acts_on[name] == "R" else "the share reported"
        where = f", in group {group[0]}" if group else ""
        limits = f"({ratio['lower95']:.4g} to {ratio['upper95']:.4g})"
        lines.append(f"  {name}{where}: {quantity} × {ratio['estimate']:.4g} {limits}")
    return lines


def _text(table: pd.DataFrame) -> str:
    return str(table.rename_axis(None).to_string(float_format="{:.4g}".format))


def as_arviz(
    estimate: Estimate,
    draws: dict[str, Array],
    observed: dict[str, Array],
    dates: pd.Index | None,
    by_day: Callable[[Array], Array] | None = None,
) -> Any:
    """An estimate for ArviZ, with what the result that holds it has to add.

    Args:
        estimate: Gives its main quantities, the user's own, the parameters and the data.
        draws: They join or replace the estimate's.
        observed: Likewise for the data.
        dates: The axis of `draws` and of `observed`.
        by_day: Turns draws of the reports of the term `fidelity` into draws of `observed`.
    """
    names = [name for name in (*estimate._kept, *estimate._own) if name not in draws]
    axes = {name: [dates] for name in (*draws, *observed)}
    if estimate._source is None:
        names = [name for name in names if name in estimate._draws]
    draws = {**draws, **drawn(estimate, names)}
    if all(np.isnan(values).all() for values in draws.values()):
        raise EpiconvexError(" ".join(["There are no draws.", *estimate._limit_notices]))
    for name in names:
        # A region of a map may have fewer days than the map.
        indexes = estimate._axes_of(name, draws[name].shape[1:])
        axes[name] = [
            axis.rename(None)
            if axis.name == "date" and dates is not None and not axis.equals(dates)
            else axis
            for axis in indexes
        ]
    data, predicted, likelihood = dict(estimate._observed), {}, {}
    with contextlib.suppress(EpiconvexError):  # It may be loaded, or have data without a law.
        run = estimate._live().run()
        if estimate._method == GAUSSIAN:
            keys = [re.sub(r"\[.*\]$", "", row) for row in estimate.parameters.index]
            draws |= drawn(estimate, keys)
        for seed, (name, observation) in enumerate(observations_of(run).items()):
            means = drawn(estimate, [observation.term.signal])[observation.term.signal]
            data[name], likelihood[name] = observation.totals, observation.log_likelihood(means)
            predicted[name] = observation.replicates(means, np.random.default_rng(seed))
    if by_day and "fidelity" in predicted:
        predicted |= dict.fromkeys(observed, by_day(predicted["fidelity"]))
    sampled = {"posterior": draws, "posterior_predictive": predicted, "log_likelihood": likelihood}
    one_chain = {
        group: {name: values[None] for name, values in arrays.items()}
        for group, arrays in sampled.items()
    }
    return arviz_data(one_chain | {"observed_data": data | observed}, axes)
