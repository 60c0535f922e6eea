"""Minimises a program while its scales, laws and rules learn, until all of them have settled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epiconvex._engine.expressions.parts import LawPart
from epiconvex._engine.program import Program
from epiconvex._engine.steps.minimise import Steps, minimise
from epiconvex._engine.steps.run import Run, Settings
from epiconvex._inference.posterior import Gaussian
from epiconvex._inference.rules import SETTLED_RULE, Rules
from epiconvex._inference.scoring import LONGEST_STEP, Scoring, parameters_of
from epiconvex._inference.temperature import follows_rules, plain_data_terms
from epiconvex._model.laws.processes import Reverting
from epiconvex._model.laws.rows import Normal
from epiconvex._model.laws.scales import Learnt
from epiconvex._types import Array

_SETTLED_SD = 0.05  # This is the relative change that is left in the standard deviations of rows.
_USUAL_DAYS = 150  # `Settings.settled` holds up to this length, and is relaxed for longer series.
# Before a likelihood is learnt, the unknowns take so many steps, or stop at a change this small.
_FIRST_STEPS, _NEAR = 5, 0.1
_EXTRA_STEPS = 12  # Learning may take this many steps more than `max_sweeps`.
_CAUTIOUS_STEPS = 2  # The first steps start far off, where the average information overshoots.
# After so many steps the energy hardly changes, and a step that turns back counts as a swing again.
_CHANGING_STEPS = 24
_LEFT_OUT = 1e8  # With this factor on its variance, a value has no effect on the fit.


def solve(
    program: Program,
    settings: Settings,
    warm: bool = False,
    learnt: Learnt | None = None,
) -> Run:
    """Minimise the program, and learn what it leaves open unless `learnt` gives it."""
    learns = learnt is None and program.learns
    return minimise(program, settings, warm, dict(learnt or {}), _learn if learns else None)


def scoring_at(run: Run, posterior: Gaussian) -> Scoring:
    """The marginal likelihood's derivatives at the end of a run."""
    terms = _informed(run, posterior)
    prior_leverages = posterior.prior_leverages(_overlapping(terms, posterior))
    return Scoring(terms, posterior, run.point, prior_leverages, {})


def with_tails_from_others(run: Run, hidden: Mapping[str, Array]) -> Run:
    """The fit of all values, where each prior's tails were learnt without the hidden ones.

    The few parameters hardly depend on those values, but a factor on a single row does.

    Args:
        run: The fit, which has ended.
        hidden: By observation, a flag for each value.
    """
    energy, settings = run.energy, replace(run.settings, method=run.method, tolerance=_NEAR / 10)
    program, learnt = energy.program.starting_at(run.point.state), dict(energy.learnt)
    for name, flags in hidden.items():
        learnt[f"{name}.tails"] = np.where(flags, _LEFT_OUT, learnt.get(f"{name}.tails", 1.0))
    relearnt = minimise(program, settings, True, learnt, _learn_tails).energy.learnt
    keys = [f"{term.name}.tails" for term in with_tails(run)]
    return solve(program, settings, True, energy.learnt | {key: relearnt[key] for key in keys})


def with_tails(run: Run) -> list[LawPart]:
    """The priors that have learnt a factor for each row."""
    priors = (term for term in run.energy.laws if term.law.observed is None)
    return [term for term in priors if f"{term.name}.tails" in run.energy.learnt]


def _learn_tails(run: Run, steps: Steps) -> None:
    """As `_learn`, but only the factors on the priors' single rows move."""
    energy, terms = run.energy, with_tails(run)
    for _ in range(_EXTRA_STEPS):
        run.point = energy.refresh(run.point)
        posterior = Gaussian.of(run)
        posterior.prepare()
        steps.advance()
        scoring, sizes = Scoring(terms, posterior, run.point, {}, {}), []
        for name, scores in scoring.terms.items():
            step = scores.tails_step(np.zeros(scoring.vector.size))
            step = step.clip(-LONGEST_STEP, LONGEST_STEP)
            energy.learnt[f"{name}.tails"] = np.exp(scores.log_factors + step)
            sizes.append(_root_mean_square(step))
        if max(sizes) < _SETTLED_SD:
            break
    steps.converge()


def _learn(run: Run, steps: Steps) -> None:
    """Each step of the unknowns is followed by one of all that is learnt."""
    energy, block = run.energy, run.energy.whole(run.method)
    weights = {term: term.weight for term in energy.laws}
    for term in energy.laws:
        term.weight = float(term.weight > 0)  # A scale would otherwise learn to undo the weight.
    laws, rules = _Laws(run), Rules(run)
    # Errors far from the minimum would teach the wrong law, so a few steps come first.
    for _ in range(1 if all(term.law.is_quadratic for term in energy.laws) else _FIRST_STEPS):
        steps.advance()
        if run.trace[-1]["change"] < _NEAR:
            break
    laws.start_likelihoods()
    for count in range(run.settings.max_sweeps + _EXTRA_STEPS):
        posterior, run.is_learning = None, count < _CHANGING_STEPS
        if energy.laws:
            run.point = energy.refresh(run.point)
            posterior = Gaussian(energy, run.point, block)
            posterior.prepare()
        steps.advance()
        moving = rules.step(block)
        if posterior:
            moving += laws.step(posterior, cautious=count < _CAUTIOUS_STEPS)
        if not moving and _was_near_minimum(run, steps):
            break
    else:
        run.unlearnt = f"the learning of {', '.join(map(repr, moving or ['all']))} had not settled"
    run.is_learning = False
    has_changed = rules.finish() or any(term.weight != weights[term] for term in weights)
    for term, weight in weights.items():
        term.weight = weight
    if has_changed or run.unlearnt:
        steps.converge()


def _was_near_minimum(run: Run, steps: Steps) -> bool:
    """Lets the steps converge, and says whether the energy stayed about as it was.

    In a long and narrow valley, as with nearly collinear regressors, damped steps hardly move at
    first. The scales then seem settled, though they were learnt from the errors of a poor fit.
    """
    run.is_learning, run.point = False, run.energy.refresh(run.point)
    before, size = sum(run.energy.values(run.point).values()), run.energy.scale(run.point)
    steps.converge()
    # A sum of squares changes by twice as much as its standard deviation does.
    return not run.converged or before - run.trace[-1]["energy"] < 2 * _SETTLED_SD * size


def _informed(run: Run, posterior: Gaussian) -> list[LawPart]:
    """The terms with a law, except those without rows or without weight."""
    with_rows = ((term, posterior.weighted_rows(term.name)) for term in run.energy.laws)
    return [term for term, rows in with_rows if rows and rows.matrix.shape[0]]


def _overlapping(terms: list[LawPart], posterior: Gaussian) -> list[str]:
    return posterior.overlapping([term.name for term in terms if term.law.observed is None])


def _root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


class _StepLength:
    """The secant rule for one parameter: a step that repeats the one before was too short, and
    one that undoes it was too long.

    The other parameters move meanwhile, so the rule is noisy, and its changes are kept in bounds.
    Those are judgements.
    """

    def __init__(self) -> None:
        self._last: Array | None = None
        self._multiplier, self._ceiling = 1.0, 2.5

    def multiplier(self, step: Array) -> float:
        last, self._last = self._last, step
        if last is not None and last @ last > 0:
            repeated = step @ last / (last @ last)
            if repeated < -0.5:  # Each turn back lowers the ceiling, which ends any cycle.
                self._ceiling = max(0.75 * self._ceiling, 0.3)
            wanted = self._multiplier / min(max(1 - repeated, 0.6), 3)
            self._multiplier = min(max(wanted, 0.1), self._ceiling)
        return self._multiplier


class _Laws:
    """Newton's steps on the marginal likelihood, with their lengths set by the secant rule."""

    def __init__(self, run: Run) -> None:
        self._run, self._learnt = run, run.energy.learnt
        self._lengths: defaultdict[str, _StepLength] = defaultdict(_StepLength)
        self._overlapping: list[str] | None = None
        self._prior_leverages: dict[str, Array] = {}
        plain = plain_data_terms(run.energy)
        self._plain = [] if any(term.nonquadratic for term in plain) else plain
        self._starts: dict[str, Array] = {}
        if run.energy.laws:
            self._start()

    def _start(self) -> None:
        """Gives the temperature, each parameter and each row's sd their first values."""
        run, learnt = self._run, self._learnt
        errors = [square.at(run.point) for term in self._plain for square in term.squares]
        has_rules = any(term.learn for term in run.energy.program.terms.values())
        ruled = has_rules and any(term.frozen for term in self._plain)
        if errors and not ruled and (size := np.mean(np.concatenate(errors) ** 2)):
            learnt["temperature"] = size
        # The observations come first, since the priors start in proportion to them.
        for term in sorted(run.energy.laws, key=lambda term: term.law.observed is None):
            for key, parameter in parameters_of(term.law, run.point).items():
                start = parameter.usual if parameter.start is None else parameter.start
                if start is None:
                    start = self._starts[key] = np.array(parameter.least + self._first_scale(term))
                if parameter.prior is None:
                    learnt[key] = np.full(parameter.shape, start, dtype=float)[()]
        for term in run.energy.laws:
            if isinstance(term.law, Normal):
                learnt[f"{term.name}.sd"] = term.law.sd(run.point, learnt)

    def _first_scale(self, term: LawPart) -> float:
        """For an observation, the size of its errors. For a prior, the scale at which it weighs as
        much as the data do on the same unknowns, which is how the R package mgcv starts."""
        energy, point = self._run.energy, self._run.point
        if term.law.observed:
            values, errors = term.law.observed.values, term.law.standardised(point)[0]
            sizes = np.std(values), _root_mean_square(errors) if errors.size else 0, 1.0
            return float(next(size for size in sizes if size > 0))
        weights = np.zeros((2, energy.joint.size))  # They are those of the data and of the prior.
        for other in energy.terms:
            is_prior = other in energy.laws and other.law.observed is None
            if other in energy.laws and not is_prior:
                other.follow(point)
            for square in other.squares if other is term or not is_prior else ():
                if rows := energy.joint.rows(square, point):
                    weights[int(is_prior)] += rows.diagonal
        shared = (weights > 0).all(axis=0)
        data, prior = weights[:, shared].sum(axis=1)
        return float(np.sqrt(prior / data * self._learnt.get("temperature", 1))) if data else 1.0

    def start_likelihoods(self) -> None:
        """Starts the parameters of the laws that are not normal, which need a first fit."""
        for term in self._run.energy.laws:
            law = term.law
            if not isinstance(law, Normal) and law.likelihood.priors and law.observed.values.size:
                from epiconvex._model.laws.learning import first_parameters

                scores = first_parameters(law, law.reports(self._run.point)).T
                parameters = law.parameters(self._run.point).items()
                for (name, parameter), score in zip(parameters, scores, strict=True):
                    value = parameter.natural(score.reshape(parameter.shape))
                    self._learnt[f"{term.name}.{name}"] = value[()]

    def step(self, posterior: Gaussian, cautious: bool) -> list[str]:
        """Moves all that the laws learn, and returns the keys that have not settled."""
        run, terms = self._run, _informed(self._run, posterior)
        if self._overlapping is None:
            self._overlapping = _overlapping(terms, posterior)
        has_tails = any(term.law.tails for term in terms if term.name in self._overlapping)
        # The leverages under a single prior do not depend on its scale.
        if cautious or has_tails or len(self._overlapping) > 1:
            self._prior_leverages = posterior.prior_leverages(self._overlapping)
        scoring = Scoring(terms, posterior, run.point, self._prior_leverages, self._starts)
        moving = self._update_parameters(scoring, cautious)
        return moving + self._update_rows(terms) + self._update_temperature(posterior, terms)

    def _update_parameters(self, scoring: Scoring, cautious: bool) -> list[str]:
        step, precision = scoring.step(cautious)
        standardised = scoring.as_parts(step * np.sqrt(precision))
        places = scoring.as_parts(np.arange(step.size))
        for name, term in scoring.terms.items():
            if not term.is_normal:
                # A likelihood's parameters were found together, so they move together.
                keys = [f"{name}.{parameter}" for parameter in term.law.likelihood.priors]
                together = np.concatenate([np.zeros(0, dtype=int), *map(places.pop, keys)])
                step[together] *= min(self._lengths[name].multiplier(step[together]), 1)
        for key, entries in places.items():
            multiplier = self._lengths[key].multiplier(step[entries])
            is_parameter = key in scoring.parameters
            # A parameter is mostly the logarithm of an sd, and a tail that of a variance.
            longest = LONGEST_STEP * (1 if is_parameter else 2)
            step[entries] = (multiplier * step[entries]).clip(-longest, longest)
            if is_parameter:  # One that creeps on in one direction is farther off than it shows.
                standardised[key] *= max(multiplier, 1)
        self._learnt.update(scoring.as_learnt(scoring.state() + step))
        if cautious:
            # These steps mostly answer the other parameters' errors, so they tell no length.
            self._lengths.clear()
        moving = [key for key, z in standardised.items() if _root_mean_square(z) > self._settled]
        return [*moving, "all"] if cautious and step.size else moving

    @property
    def _settled(self) -> float:
        """The longest step, in standard errors, of a parameter that has settled.

        Standard errors fall with the length of a series, but no more digits are needed.
        """
        run, target = self._run, self._run.energy.program.target
        days = len(run.point.shaped(target)) if target else 0
        return run.settings.settled * np.sqrt(max(days / _USUAL_DAYS, 1))

    def _update_rows(self, terms: list[LawPart]) -> list[str]:
        """Each row's sd and each curve's mean follow the estimate while the model learns."""
        point, moving = self._run.point, []
        for term in terms:
            key, sd = f"{term.name}.sd", term.law.robust_sd(point, self._learnt)
            if _root_mean_square(np.log(sd / self._learnt.get(key, sd))) > _SETTLED_SD:
                moving.append(key)
            self._learnt[key] = sd
            if isinstance(term.law.process, Reverting):
                self._learnt[f"{term.name}.level"] = point[term.signal].mean()
        return moving

    def _update_temperature(self, posterior: Gaussian, terms: list[LawPart]) -> list[str]:
        """A likelihood sets it, or else the residual variance of the plain data terms does."""
        run, now = self._run, self._learnt.get("temperature", 1.0)
        likelihoods = (term.law for term in terms if not isinstance(term.law, Normal))
        temperature = next(filter(None, (law.temperature(run.point) for law in likelihoods)), None)
        if temperature is None and self._plain and not follows_rules(run.energy, run.point):
            squares = [square.at(run.point) for term in self._plain for square in term.squares]
            freedom = sum((1 - posterior.leverages(term.name)).sum() for term in self._plain)
            if freedom > 1:
                temperature = max(sum(errors @ errors for errors in squares) / freedom, 1e-12)
        if temperature is None:
            return []
        self._learnt["temperature"] = np.float64(temperature)
        return ["temperature"] if abs(np.log(temperature / now)) > SETTLED_RULE else []
