"""Draws of a fitted model on the days after its last.

The model is declared again on a longer calendar, without its observations. Each draw keeps the
past of one posterior draw, so nothing here can move the estimate. The rows of every prior are drawn
from their law, given their past, and the new unknowns are those that give these rows. With more
rows than unknowns this is the method of Bardsley, Solonen, Haario and Laine (2014),
"Randomize-then-optimize", SIAM Journal on Scientific Computing 36:A1895, without its reweighting.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from epiconvex._engine.expressions.affine import Affine
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.many import Points
from epiconvex._engine.expressions.parts import ConstraintPart, LawPart, TermPart
from epiconvex._engine.program import Constraint, Program, Term, Variable
from epiconvex._engine.steps.minimise import one_thread
from epiconvex._engine.steps.problems import simple_bounds
from epiconvex._errors import EpiconvexError
from epiconvex._inference.estimate import Estimate
from epiconvex._inference.fitted import Refittable
from epiconvex._inference.future_rows import FutureRows
from epiconvex._inference.future_steps import Equations, State, values_in
from epiconvex._inference.groups import Groups
from epiconvex._inference.result import Result
from epiconvex._inference.sampling import GAUSSIAN, Builder, Sampler
from epiconvex._model.declaration import Declaration, is_ours
from epiconvex._types import Array

_STAGE = 28  # So many days are added at a time. Within them, all draws can share one Jacobian.
_PARAMETER_SETS = 20  # The draws share so many of the learnt parameters, as each costs a solve.
# By our judgement, the draws that remain no longer stand for the model if under the first share
# obey the constraints, or if over the second ask for what cannot be, such as an R below 0.
_LEAST_KEPT, _MOST_UNSOLVED = 0.2, 0.3

Part = TypeVar("Part", TermPart, ConstraintPart)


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


def has_code(result: Result) -> bool:
    """Whether its model can be declared again. That of a loaded result cannot."""
    return result._estimate is not None and result._estimate._source is not None


def part_with(estimate: Estimate, region: Hashable) -> Estimate:
    """The estimate of the group of a map in which this region was fitted."""
    groups = estimate._live()
    assert isinstance(groups, Groups)
    place = groups.regions.get_loc(region)
    pairs = zip(groups.parts, groups.places, strict=True)
    return next(part for part, (_, places_in_map) in pairs if place in places_in_map)


def continued(
    estimate: Estimate, future: Future, count: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Draws of each name along a first axis, from the first day fitted on.

    Of `count` draws, those are left out that break a constraint or have no solution.
    """
    source = estimate._live()
    assert isinstance(source, Refittable)
    with one_thread():
        samplers = _samplers(source, future, count, int(rng.integers(2**32)))
        parts = [_Continuation(sampler, build, future, rng).draws() for sampler, build in samplers]
    return {name: np.concatenate([part[name] for part in parts]) for name in future.names}


def _samplers(
    source: Refittable, future: Future, count: int, seed: int
) -> list[tuple[Sampler, Builder]]:
    """One for each plausible input, since R goes with the serial interval that it was found by."""
    sampling = replace(source.sampling, count=count, seed=seed)
    sampler, alternatives = Sampler(source.run(), sampling), sampling.alternatives
    # Counts with no noise but rounding say nothing of how R varies. A scenario does not ask that.
    is_exact = future.R is not None and sampler.posterior.temperature < 1e-9
    if not is_exact and (reason := sampler.refusal()):
        raise EpiconvexError(f"The model cannot be continued. {reason}")
    if sampler.method != GAUSSIAN or not alternatives:
        return [(sampler, source.build)]
    share = max(count // len(alternatives), _PARAMETER_SETS)
    sampling = replace(sampling, count=share, alternatives=())
    return [(Sampler(sampler._refit(build(), {}), sampling), build) for build in alternatives]


class _Continuation:
    """Carries one sampler's draws on. The first column of its state is the estimate itself."""

    def __init__(
        self, sampler: Sampler, build: Builder, future: Future, rng: np.random.Generator
    ) -> None:
        run, count = sampler._run, sampler._sampling.count or _PARAMETER_SETS
        self._fitted, self._build, self._future, self._rng = run, build, future, rng
        self._graph, unknowns = run.energy.graph, list(run.energy.program.variables)
        has_parameters = bool(run.energy.laws) and sampler.method == GAUSSIAN
        parameters = list(sampler.scoring.parameters) if has_parameters else []
        draws = sampler.draws([*unknowns, *parameters])
        # A posterior from refits has few draws, so each has several futures.
        chosen = np.arange(count) % len(draws[unknowns[0]])
        self._state = {n: np.column_stack([run.point[n], draws[n][chosen].T]) for n in unknowns}
        self._kept = np.ones(count + 1, dtype=bool)
        self._temperature = sampler.posterior.temperature
        # The factors that were learnt for each row of a heavy-tailed law do not suit a longer
        # calendar. They are kept apart, as the past from which new ones are drawn.
        self._learnt = learnt = dict(run.energy.learnt)
        self._log_tails = {
            key.removesuffix(".tails"): np.log(learnt.pop(key))[:, None]
            for key in run.energy.learnt
            if key.endswith(".tails")
        }
        self._parameter_sets = [
            learnt | {key: draws[key][k].reshape(np.shape(learnt[key]))[()] for key in parameters}
            for k in range(_PARAMETER_SETS)
        ]

    def draws(self) -> dict[str, Array]:
        future, days = self._future, len(self._graph.frame.dates)
        # The calendar of streams reaches into the future. Only a scenario draws those days anew.
        done = days if future.R is None and future.model is None else future.first
        while done < future.stop:
            wanted = max(min(done + _STAGE, future.stop) - days, 1)
            ahead = math.ceil(wanted / future.spacing) * future.spacing
            try:
                self._stage(self._longer(ahead), done)
            except EpiconvexError as error:
                raise EpiconvexError(f"The model cannot be continued. {error}") from None
            done = days + ahead
        self._kept[0] = False
        points = Points(self._graph, {n: draws[:, self._kept] for n, draws in self._state.items()})
        return {name: points[name].T.reshape(-1, *self._graph.shape(name)) for name in future.names}

    def _longer(self, ahead: int) -> Program:
        """The program with more days, and with only the parts that bear on those.

        Observations, and whatever only they use, may hold arrays as long as the days fitted.
        """
        fitted, future = self._fitted.energy, self._future
        program: Program = self._build(ahead=ahead, model=future.model)  # type: ignore[call-arg]
        shapes = {name: unknown.shape for name, unknown in fitted.program.variables.items()}
        growing = {n for n, unknown in program.variables.items() if unknown.shape != shapes.get(n)}

        def goes_on(part: TermPart | ConstraintPart) -> bool:
            if isinstance(part, LawPart) and part.law.observed:
                return False
            sources = fitted.graph.sources(part.uses)
            return not sources or bool(sources & growing)

        terms, constraints = list(filter(goes_on, fitted.terms)), []
        for constraint in fitted.constraints:
            if not goes_on(constraint):
                self._check_draws(constraint)
            elif not program.holds_data(constraint.uses):  # There are no reports ahead to hold to.
                constraints.append(constraint)
        uses = frozenset(future.names).union(*(part.uses for part in (*terms, *constraints)))
        unused = set(program.frame.model.own) - fitted.graph.reached(uses)
        start = {n: self._padded(n, unknown)[:, 0] for n, unknown in program.variables.items()}
        return replace(
            program,
            terms={term.name: program.terms[term.name] for term in terms},
            constraints={part.name: program.constraints[part.name] for part in constraints},
            signals={
                name: signal for name, signal in program.signals.items() if name not in unused
            },
        ).starting_at(start)

    def _padded(self, name: str, variable: Variable) -> Array:
        """The state so far. New entries start as the last week was, or else as the last entry."""
        if name not in self._state:
            return np.tile(np.reshape(variable.start, (-1, 1)), self._kept.size)
        values = self._state[name].reshape(*self._graph.shape(name), -1)
        for axis, length in enumerate(variable.shape):
            old, places = values.shape[axis], np.arange(length)
            period = 7 if old >= len(self._graph.frame.dates) else 1
            repeated = (places - old) % period - period
            values = values.take(np.where(places < old, places, repeated), axis)
        return values.reshape(variable.position.size, -1)

    def _stage(self, program: Program, first: int) -> None:
        """Draw all that lies on the day `first` or later."""
        future, (energy, rows) = self._future, self._lowered(program)
        state = {name: self._padded(name, unknown) for name, unknown in program.variables.items()}
        free = {
            name: unknown.position >= first
            for name, unknown in program.variables.items()
            if name not in self._state or unknown.shape != self._graph.shape(name)
        }
        for name in free.keys() & {*future.steady}:
            state[name] = np.where(free.pop(name)[:, None], state[name][:, :1], state[name])
        bounds, given = simple_bounds(energy, energy.start), self._given_R(energy)
        held, solved = set[str](), self._kept
        if given is None or np.isnan(given[first:]).any():
            state, solved = Equations(energy, free, future.names).solved(state, rows)
            # Whatever a bound has moved is held there, and the incidence follows it.
            held = _clip(state, free, bounds) - {*future.incidence}
        if given is not None:
            R = np.where(np.isnan(given)[:, None], Points(energy.graph, state)["R"], given[:, None])
            R[:first] = self._state.get("R", R)[:first]
            state["R"], held = R, held | {"R"}
            if "R" in program.signals:
                energy, rows = self._lowered(_with_unknown_R(program, R[:, 0]))
        if held:
            free = {name: entries for name, entries in free.items() if name not in held}
            state, solved = Equations(energy, free, future.names).solved(state, rows)
            _clip(state, free, bounds)
        if (self._kept & ~solved).mean() > _MOST_UNSOLVED:
            raise EpiconvexError(
                "For many draws, no values of the unknowns give the rows that its priors allow. "
                "Forecast fewer days, or give the priors smaller scales."
            )
        self._kept = self._kept & solved
        self._obey(energy, state, first, set() if given is None else {"R"})
        self._state, self._graph = state, energy.graph

    def _lowered(self, program: Program) -> tuple[Energy, FutureRows]:
        energy, fitted = Energy(program, dict(self._learnt)), self._fitted.energy
        model = program.frame.model
        energy.terms = _reaching_ahead(energy.terms, fitted.terms, model.terms)
        energy.constraints = _reaching_ahead(
            energy.constraints, fitted.constraints, model.constraints
        )
        energy.laws = [term for term in energy.laws if term in energy.terms]
        sets, count = self._parameter_sets, self._kept.size
        return energy, FutureRows(
            energy, sets, self._temperature, self._log_tails, count, self._rng
        )

    def _check_draws(self, constraint: ConstraintPart) -> None:
        """Refuse if over a tenth of the posterior's draws miss an equality by over 1%."""
        points = Points(self._graph, self._state)
        for rows, is_equality in constraint.rows.values():
            misses = abs(values_in(points, rows)) > 0.01 * rows.size_at(self._fitted.point)[:, None]
            if is_equality and misses.any(axis=0).mean() > 0.1:
                raise EpiconvexError(
                    f"The posterior's draws break the constraint {constraint.name!r}. Write its "
                    "unknowns so that it holds by itself, as shares do through a softmax."
                )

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
            if constraint.is_sign or energy.graph.sources(constraint.uses) <= overruled:
                continue
            points = Points(energy.graph, state)
            for rows, is_equality in constraint.rows.values():
                if not is_equality:
                    # Draws of the past follow only simple bounds, so their rows are not judged.
                    excess = values_in(points, rows)[_future_rows(rows, energy, first)]
                    self._kept &= (excess <= 1e-6).all(axis=0)  # This allows for rounding.
            if len(constraint.rows) < len(constraint.items) or self._kept.mean() < _LEAST_KEPT:
                raise EpiconvexError(
                    f"Most of its futures break the constraint {constraint.name!r}, or cannot be "
                    "checked against it. Write it for the days fitted alone, or as a prior."
                )


def _reaching_ahead(
    parts: list[Part], fitted: list[Part], declared: Mapping[str, Term | Constraint]
) -> list[Part]:
    """A part of the user's with no new rows, such as `x.R[-1] <= 2`, is about the days fitted."""
    rows_before = {part.name: _row_count(part) for part in fitted}
    return [
        part
        for part in parts
        if part.name not in declared
        or is_ours(declared[part.name].function)
        or _row_count(part) != rows_before[part.name]
    ]


def _row_count(part: TermPart | ConstraintPart) -> int:
    if isinstance(part, ConstraintPart):
        return sum(item.size for item in part.items)
    arguments = [rows for node, _ in part.nonquadratic for rows in node.moving.values()]
    return sum(rows.offset.size for rows in (*part.squares, *arguments))


def _with_unknown_R(program: Program, start: Array) -> Program:
    """A scenario holds R, and leaves alone whatever the model computed it from."""
    R = Variable("R", start.shape, np.arange(start.size), np.ones(start.size), start)
    signals = {name: signal for name, signal in program.signals.items() if name != "R"}
    return replace(program, variables={**program.variables, "R": R}, signals=signals)


def _future_rows(rows: Affine, energy: Energy, first: int) -> Array:
    """Flags for the rows that an unknown moves from the day `first` on."""
    derivative, unknowns = energy.joint.rows(rows, energy.start), energy.program.variables
    if derivative is None:
        return np.zeros(rows.offset.size, dtype=bool)
    later = energy.joint.pack({n: unknown.position >= first for n, unknown in unknowns.items()})
    return np.asarray(abs(derivative.matrix) @ later != 0)


def _clip(
    state: State, free: Mapping[str, Array], bounds: Mapping[str, tuple[Array, Array]]
) -> set[str]:
    """Bring the new entries within their bounds, and name the unknowns that this has changed."""
    changed = set()
    for name in free.keys() & bounds.keys():
        low, high = (np.where(free[name], bound, np.nan)[:, None] for bound in bounds[name])
        within = np.fmin(np.fmax(state[name], low), high)
        if (within != state[name]).any():
            changed.add(name)
        state[name] = within
    return changed
