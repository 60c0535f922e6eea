"""Draws of a fitted model on the days after its last.

The model is declared again on a longer calendar, without its observations. Each draw keeps the
past of one posterior draw, so nothing here can move the estimate. The rows of every prior are drawn
from their law, given their past, and the new unknowns are those that give these rows. With more
rows than unknowns this is randomise-then-optimise (Bardsley, Solonen, Haario and Laine, SIAM
Journal on Scientific Computing 36:A1895, 2014).
"""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.many import Points
from epiconvex._engine.expressions.parts import ConstraintPart, TermPart
from epiconvex._engine.program import Program, Variable
from epiconvex._engine.steps.minimise import one_thread
from epiconvex._engine.steps.problems import simple_bounds
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError
from epiconvex._inference.estimate import Estimate
from epiconvex._inference.fitted import Refittable
from epiconvex._inference.future_rows import FutureRows
from epiconvex._inference.future_steps import Equations, State, values_in
from epiconvex._inference.groups import Groups
from epiconvex._inference.sampling import GAUSSIAN, Builder, Sampler
from epiconvex._model.declaration import Declaration, is_ours
from epiconvex._types import Array

_STAGE = 28  # The days that are added at a time. Within them all draws can share a Jacobian.
_PARAMETER_SETS = 20
_LEAST_KEPT = 0.2  # of the draws, when the others break a constraint
_MOST_UNSOLVED = 0.3  # of the draws, whose priors ask for what cannot be, such as an R below 0


@dataclass(frozen=True)
class Future:
    """What is asked of a model. Days are counted from the first of the fit's calendar."""

    first: int
    stop: int
    names: Sequence[str]
    """The unknowns and signals to draw."""
    incidence: Collection[str]
    """The unknowns that follow from R."""
    spacing: int = 7
    """The calendar grows by multiples of this, so that knots stay on their days."""
    steady: Collection[str] = ()
    """The unknowns that repeat the last week of their estimate."""
    R: Array | None = None
    """A scenario, by day from `first`. Where it is NaN, R is the model's."""
    model: Declaration | None = None
    """A scenario in other covariates."""

    @property
    def is_scenario(self) -> bool:
        return self.R is not None or self.model is not None


def part_with(estimate: Estimate, region: Any) -> Estimate:
    """The estimate of the group of a map in which this region was fitted."""
    groups = estimate._live()
    assert isinstance(groups, Groups)
    place = groups.regions.get_loc(region)
    pairs = zip(groups.parts, groups.places, strict=True)
    return next(part for part, (_, outside) in pairs if place in outside)


def continued(
    estimate: Estimate, future: Future, count: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Draws of each name along a first axis, from the first day fitted on.

    Of `count` draws, those are left out that break a constraint or have no solution.
    """
    source = estimate._live()
    assert isinstance(source, Refittable)
    with one_thread():
        samplers = list(_samplers(source, future, rng))
        parts = [
            _Continuation(sampler, build, future, count // len(samplers), rng).draws()
            for sampler, build in samplers
        ]
    return {name: np.concatenate([part[name] for part in parts]) for name in future.names}


def _samplers(
    source: Refittable, future: Future, rng: np.random.Generator
) -> Iterator[tuple[Sampler, Builder]]:
    """One for each plausible input, since R goes with the serial interval that it was found by."""
    sampling = replace(source.sampling, seed=int(rng.integers(2**32)))
    whole = Sampler(source.run(), sampling)
    # Counts without any noise say nothing of how R varies, but a scenario does not ask that.
    is_exact = future.R is not None and whole.posterior.temperature < 1e-9
    if not is_exact and (reason := whole.refusal()):
        raise EpiconvexError(f"The model cannot be continued. {reason}")
    if whole.method != GAUSSIAN or not sampling.alternatives:
        yield whole, source.build
        return
    for build in sampling.alternatives:
        yield Sampler(whole._refit(build(), {}), replace(sampling, alternatives=())), build


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except EpiconvexError as error:
        raise EpiconvexError(f"The model cannot be continued. {error}") from None


class _Continuation:
    """Its state has a column for each draw, after one for the estimate itself."""

    def __init__(
        self, sampler: Sampler, build: Any, future: Future, count: int, rng: np.random.Generator
    ) -> None:
        run, self._build, self._future, self._rng = sampler._run, build, future, rng
        self._fitted: Run = run
        self._graph, variables = run.energy.graph, list(run.energy.program.variables)
        is_drawn = bool(run.energy.laws) and sampler.method == GAUSSIAN
        keys = list(sampler.scoring.parameters) if is_drawn else []
        sampler._sampling = replace(sampler._sampling, count=max(count, _PARAMETER_SETS))
        drawn = sampler.draws([*variables, *keys])
        # A posterior from refits has few draws, so each has several futures.
        chosen = np.arange(max(count, _PARAMETER_SETS)) % len(drawn[variables[0]])
        self._state = {n: np.column_stack([run.point[n], drawn[n][chosen].T]) for n in variables}
        # The factors that were learnt for each row do not suit a longer calendar.
        self._learnt = learnt = {
            key: each for key, each in run.energy.learnt.items() if not key.endswith(".tails")
        }
        self._parameter_sets = [
            learnt | {key: drawn[key][k].reshape(np.shape(learnt[key]))[()] for key in keys}
            for k in range(_PARAMETER_SETS)
        ]
        self._log_tails = {
            key.removesuffix(".tails"): np.log(each)[:, None]
            for key, each in run.energy.learnt.items()
            if key.endswith(".tails")
        }
        self._temperature = sampler.posterior.temperature
        self._kept = np.ones(chosen.size + 1, dtype=bool)

    def draws(self) -> dict[str, Array]:
        future, days = self._future, len(self._graph.frame.dates)
        # The calendar of streams reaches into the future. Only a scenario draws those days anew.
        done = future.first if future.is_scenario else days
        spacing = future.spacing
        while done < future.stop:
            wanted = max(min(done + _STAGE, future.stop) - days, 1)
            ahead = -(-wanted // spacing) * spacing
            with _refusing():
                self._stage(self._longer(ahead), done)
            done = days + ahead
        self._kept[0] = False
        points = Points(self._graph, {n: each[:, self._kept] for n, each in self._state.items()})
        return {n: points[n].T.reshape(-1, *self._graph.shape(n)) for n in future.names}

    def _longer(self, ahead: int) -> Program:
        """Observations, and whatever only they use, may hold arrays as long as the days fitted."""
        fitted, future = self._fitted.energy, self._future
        program: Program = self._build(ahead=ahead, model=future.model)
        before = fitted.program.variables
        growing = {
            name
            for name, each in program.variables.items()
            if name not in before or each.shape != before[name].shape
        }

        def goes_on(part: TermPart | ConstraintPart) -> bool:
            if getattr(part, "law", None) and part.law.observed:  # type: ignore[union-attr]
                return False
            sources = fitted.graph.sources(part.uses)
            return not sources or bool(sources & growing)

        terms = [term for term in fitted.terms if goes_on(term)]
        # A constraint that ties the estimate to the reports has none to hold on to.
        constraints = [
            each
            for each in fitted.constraints
            if goes_on(each) and not program.holds_data(each.uses)
        ]
        for constraint in fitted.constraints:
            if not goes_on(constraint):
                self._check_draws(constraint)
        used = fitted.graph.reached(
            frozenset(future.names).union(*(part.uses for part in (*terms, *constraints)))
        )
        unused = set(program.frame.model.own) - used
        return replace(
            program,
            terms={term.name: program.terms[term.name] for term in terms},
            constraints={each.name: program.constraints[each.name] for each in constraints},
            signals={name: each for name, each in program.signals.items() if name not in unused},
        ).starting_at({n: self._padded(n, each)[:, 0] for n, each in program.variables.items()})

    def _padded(self, name: str, variable: Variable) -> Array:
        """The state so far. New entries start as the last week was, or else as the last entry."""
        if name not in self._state:
            return np.tile(np.reshape(variable.start, (-1, 1)), self._kept.size)
        values = self._state[name].reshape(*self._graph.shape(name), -1)
        for axis, length in enumerate(variable.shape):
            old, places = values.shape[axis], np.arange(length)
            period = 7 if old >= len(self._graph.frame.dates) else 1
            values = values.take(
                np.where(places < old, places, (places - old) % period - period), axis
            )
        return values.reshape(variable.position.size, -1)

    def _stage(self, program: Program, first: int) -> None:
        """Draw all that lies on the day `first` or later."""
        future, (energy, rows) = self._future, self._lowered(program)
        state = {name: self._padded(name, each) for name, each in program.variables.items()}
        free = {
            name: each.position >= first
            for name, each in program.variables.items()
            if name not in self._state or each.shape != self._graph.shape(name)
        }
        for name in free.keys() & {*future.steady}:
            state[name] = np.where(free.pop(name)[:, None], state[name][:, :1], state[name])
        bounds, given = simple_bounds(energy, energy.start), self._given_R(energy)
        held, solved = set[str](), self._kept
        if given is None or np.isnan(given[first:]).any():
            state, solved = Equations(energy, free, future.names).solved(state, rows)
            # Whatever a bound has moved is held there, and the incidence follows it.
            held = {name for name in _clipped(state, free, bounds) if name not in future.incidence}
        if given is not None:
            R = np.where(np.isnan(given)[:, None], Points(energy.graph, state)["R"], given[:, None])
            R[:first] = self._state.get("R", R)[:first]
            state["R"], held = R, held | {"R"}
            if "R" in program.signals:
                energy, rows = self._lowered(_with_unknown_R(program, R[:, 0]))
        if held:
            free = {name: each for name, each in free.items() if name not in held}
            state, solved = Equations(energy, free, future.names).solved(state, rows)
            _clipped(state, free, bounds)
        if (self._kept & ~solved).mean() > _MOST_UNSOLVED:
            raise EpiconvexError(
                "For many draws, no values of the unknowns give the rows that its priors allow. "
                "Forecast fewer days, or give the priors smaller scales."
            )
        self._kept = self._kept & solved
        self._obey(energy, state, first, set() if given is None else {"R"})
        self._state, self._graph = state, energy.graph

    def _lowered(self, program: Program) -> tuple[Energy, FutureRows]:
        energy = Energy(program, dict(self._learnt))
        energy.terms = [each for each in energy.terms if self._has_grown(each, energy)]
        energy.constraints = [each for each in energy.constraints if self._has_grown(each, energy)]
        energy.laws = [term for term in energy.laws if term in energy.terms]
        return energy, FutureRows(
            energy, self._parameter_sets, self._temperature, self._log_tails, self._kept.size,
            self._rng,
        )  # fmt: skip

    def _check_draws(self, constraint: ConstraintPart) -> None:
        """A bound that clips the posterior's draws may push them off an equality."""
        points = Points(self._graph, self._state)
        for rows, equal in constraint.rows.values():
            size = rows.size_at(self._fitted.point)[:, None]
            if equal and (abs(values_in(points, rows)) > 0.01 * size).any(axis=0).mean() > 0.1:
                raise EpiconvexError(
                    f"The posterior's draws break the constraint {constraint.name!r}. Write its "
                    "unknowns so that it holds by itself, as shares do through a softmax."
                )

    def _has_grown(self, part: TermPart | ConstraintPart, energy: Energy) -> bool:
        """One of the user's with no new rows, such as `x.R[-1] <= 2`, is about the days fitted."""
        fitted, declared = self._fitted.energy, energy.program.frame.model
        is_term = isinstance(part, TermPart)
        own: Any = (declared.terms if is_term else declared.constraints).get(part.name)
        if own is None or is_ours(own.function):
            return True
        parts: Any = fitted.terms if is_term else fitted.constraints
        return _size(part) != _size(next(each for each in parts if each.name == part.name))

    def _given_R(self, energy: Energy) -> Array | None:
        """The scenario by day of this calendar, if it has begun."""
        future, days = self._future, len(energy.program.frame.dates)
        if future.R is None:
            return None
        given = future.R.take(np.arange(days - future.first), mode="clip")
        return None if np.isnan(given).all() else np.append(np.full(future.first, np.nan), given)

    def _obey(self, energy: Energy, state: State, first: int, overruled: set[str]) -> None:
        """Leave out the draws that break an inequality which is more than a bound."""
        for constraint in energy.constraints:
            sources = energy.graph.sources(constraint.uses)
            if constraint.is_sign or sources <= overruled:
                continue
            points = Points(energy.graph, state)
            for rows, equal in constraint.rows.values():
                if not equal:
                    excess = values_in(points, rows)
                    # Draws of the past follow only simple bounds, so those rows are not judged.
                    before = _past_rows(rows, energy, first)
                    self._kept &= (excess[~before] <= 1e-6 * (1 + abs(excess[~before]))).all(axis=0)
            if len(constraint.rows) < len(constraint.items) or self._kept.mean() < _LEAST_KEPT:
                raise EpiconvexError(
                    f"Most of its futures break the constraint {constraint.name!r}, or cannot be "
                    "checked against it. Write it for the days fitted alone, or as a prior."
                )


def _with_unknown_R(program: Program, start: Array) -> Program:
    """A scenario holds R, and leaves alone whatever the model computed it from."""
    days = np.arange(start.size)
    variables = {
        **program.variables,
        "R": Variable("R", days.shape, days, np.ones(days.size), start),
    }
    signals = {name: each for name, each in program.signals.items() if name != "R"}
    return replace(program, variables=variables, signals=signals)


def _past_rows(rows: Any, energy: Energy, first: int) -> Array:
    """Those that no unknown from the day `first` on moves."""
    block, derivative = energy.joint, energy.joint.rows(rows, energy.start)
    if derivative is None:
        return np.ones(rows.offset.size, dtype=bool)
    later = block.pack({n: each.position >= first for n, each in energy.program.variables.items()})
    return np.asarray(abs(derivative.matrix) @ later == 0)


def _size(part: TermPart | ConstraintPart) -> int:
    """The number of its rows."""
    if isinstance(part, ConstraintPart):
        return sum(item.size for item in part.items)
    inner = [rows for node, _ in part.others for rows in node.moving.values()]
    return sum(rows.offset.size for rows in (*part.squares, *inner))


def _clipped(
    state: State, free: Mapping[str, Array], bounds: Mapping[str, tuple[Array, Array]]
) -> list[str]:
    """Bring the new entries within their bounds, and name the unknowns that this has changed."""
    changed = []
    for name in free.keys() & bounds.keys():
        low, high = (np.where(free[name], each, np.nan)[:, None] for each in bounds[name])
        within = np.fmin(np.fmax(state[name], low), high)
        changed += [name] * bool((within != state[name]).any())
        state[name] = within
    return changed
