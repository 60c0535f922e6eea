"""Draws of a model's unknowns and signals around its estimate.

Where the data terms have a law or are sums of squares, the draws come from the Gaussian
approximation. Each row of the energy gets normal noise, and a draw is the least-squares response of
the unknowns to it (Papandreou and Yuille, "Gaussian sampling by local perturbations", NIPS, 2010).
Under any other data term, each draw is a refit on perturbed data.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import spsolve_triangular

from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.expressions.many import Points
from epiconvex._engine.program import Program
from epiconvex._engine.steps.problems import simple_bounds
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError, check_whole
from epiconvex._inference.edges import (
    crossing_notices,
    posterior_off_edges,
    projected,
    runaway_rows,
)
from epiconvex._inference.learning import scoring_at, solve
from epiconvex._inference.posterior import Gaussian
from epiconvex._inference.scoring import Scoring
from epiconvex._inference.temperature import data_terms, is_rough, likelihood_terms
from epiconvex._types import Array

Builder = Callable[[], Program]
Draws = dict[str, Array]
"""By name, flat values with a row per draw."""

GAUSSIAN, REFITTED = "Gaussian approximation", "perturb and refit"
# These are the numbers of draws, unless one is asked for. A refit costs about as much as a fit.
_GAUSSIAN_DRAWS, _REFIT_DRAWS = 1000, 40
_BATCH = 1_000_000  # At most this many days times draws are in memory at once.
_MOST_NUMBERS = 100_000_000  # With their copies, these take about 2 GB.
# A contradicted row gives way in this share of the draws, which 95% limits then reach.
_RELEASED = 0.06
_TALL = 4  # With more rows than this per unknown, a term's noise is drawn from its Cholesky factor.
_TOLERANCE = 1e-3  # A refit needs fewer digits than a fit, since the draws vary far more.
_PROBES = 16  # So many draws tell an entry that only the ridge holds from one that the terms hold.


@dataclass(frozen=True)
class Sampling:
    """How to draw. The same settings always give the same draws."""

    count: int | None = None
    seed: int | Sequence[int] | None = 0
    alternatives: Sequence[Builder] = ()
    """The same model on other plausible inputs, which the draws are shared among."""
    perturbed: Callable[[Run, int, np.random.Generator], Program] | None = None
    """For refits: one of the `alternatives`, on data whose residuals got random signs."""
    linearised: Sequence[str] = ()
    """Signals that are taken as linear in the unknowns."""
    refits: int | None = None
    """The number of draws where each needs a refit. By default it is `count`, up to 40."""

    def __post_init__(self) -> None:
        if self.count is not None:
            check_whole("draws", self.count, 2)
        if self.seed is None:  # Every quantity must come from the same draws.
            object.__setattr__(self, "seed", np.random.SeedSequence().entropy)
        elif not isinstance(self.seed, list):
            check_whole("seed", self.seed, 0)


class Sampler:
    def __init__(self, run: Run, sampling: Sampling) -> None:
        self._run, self._sampling = run, sampling
        self.method = REFITTED if is_rough(run.energy) else GAUSSIAN
        self.notices: list[str] = []

    @cached_property
    def posterior(self) -> Gaussian:
        run = self._run
        run.point = run.energy.refresh(run.point) if run.energy.laws else run.point
        return posterior_off_edges(run)

    @cached_property
    def scoring(self) -> Scoring:
        return scoring_at(self._run, self.posterior)

    @cached_property
    def _block(self) -> Block:
        return self._run.energy.whole(self._run.method)

    def refusal(self) -> str | None:
        """Why the model has no valid posterior, if it has none."""
        energy = self._run.energy
        if self.method == REFITTED:
            rough = [term.name for term in data_terms(energy) if term.nonquadratic]
            unscaled = [] if self._perturbation_acts() else rough
        else:
            unscaled = [] if data_terms(energy) else likelihood_terms(energy)
        if unscaled:
            return (
                f"There are no limits, since the scale of the term {unscaled[0]!r} as a likelihood "
                "is unknown. Declare those data and their law with with_observation."
            )
        if self.method == GAUSSIAN and self.posterior.temperature <= 1e-12:  # That is its floor.
            return (
                "There are no limits, since the fit leaves no residuals to measure the noise by. "
                "Declare the law of the data with with_observation or with_noise."
            )
        return None

    def draws(self, names: Sequence[str]) -> Draws:
        """Of unknowns, signals, and learnt parameters, whose names have a dot in them."""
        count, rng = self._sampling.count or 0, np.random.default_rng(self._sampling.seed)
        size = sum(self._run.point[name].size for name in names if "." not in name)
        if count * size > _MOST_NUMBERS:
            raise EpiconvexError(
                f"{count:,} draws of {size:,} values would not fit in memory. Ask for at "
                f"most {_MOST_NUMBERS // size:,} draws."
            )
        parts = list(self._parts(names, rng))
        for name in names:
            if len({part[name].shape[1] for part in parts}) > 1:
                raise EpiconvexError(f"{name!r} has another length under each plausible input.")
        draws = {name: np.vstack([part[name] for part in parts]) for name in names}
        if len(parts) == 1 or not names:
            return draws
        # The components of a mixture would read as the drift of a chain if they stayed in blocks.
        order = rng.permutation(len(draws[names[0]]))
        return {name: values[order] for name, values in draws.items()}

    def _parts(self, names: Sequence[str], rng: np.random.Generator) -> Iterator[Draws]:
        """The draws, which the plausible inputs share equally."""
        sampling, alternatives = self._sampling, self._sampling.alternatives
        count = sampling.count or _GAUSSIAN_DRAWS
        if self.method == REFITTED:
            for draw in range(sampling.refits or min(count, _REFIT_DRAWS)):
                program = self._perturbed(draw % (len(alternatives) or 1), rng)
                point = self._refit(program, self._jitter(rng)).point
                yield {name: point[name][None] for name in names}
        elif alternatives:
            for build in alternatives:
                sampler = Sampler(self._refit(build(), {}), sampling)
                yield from sampler._gaussian(names, max(count // len(alternatives), 2), rng)
                self.notices += sampler.notices
        else:
            yield from self._gaussian(names, count, rng)

    def _refit(self, program: Program, jitter: dict[str, Array]) -> Run:
        """Minimise another program from the estimate, with what was learnt held as it is."""
        run = self._run
        kept = {name: program.constraints[name] for name in run.energy.program.constraints}
        tolerance = max(run.settings.tolerance, _TOLERANCE)
        refit = solve(
            replace(program, constraints=kept).starting_at(run.point.state),
            replace(run.settings, tolerance=tolerance, method=run.method),
            warm=True,
            learnt=run.energy.learnt | jitter,
        )
        if not refit.converged:
            self.notices.append("Some refits behind the posterior interval did not converge.")
        return refit

    def _perturbed(self, index: int, rng: np.random.Generator) -> Program:
        """A wild bootstrap: each report keeps the size of its residual, with a random sign.

        See Wu, "Jackknife, bootstrap and other resampling methods in regression analysis", Annals
        of Statistics, 1986.
        """
        run, sampling = self._run, self._sampling
        if sampling.perturbed:
            return sampling.perturbed(run, index, rng)
        program = sampling.alternatives[index]() if sampling.alternatives else run.energy.program
        if program.frame.own_reports is None:
            return program
        data, expected = program.frame.data, run.point["expected"]
        flipped = expected + rng.choice([-1, 1], expected.size) * (data["observed"] - expected)
        observed = np.where(data["is_level"], flipped, flipped.clip(0))
        return replace(program, frame=replace(program.frame, data={**data, "observed": observed}))

    def _jitter(self, rng: np.random.Generator) -> dict[str, Array]:
        """A draw of the centre of every law, so that refits vary as much as the priors allow."""
        point, jitter = self._run.point, {}
        for term in self._run.energy.laws:
            sd = term.law.standardised(point)[1]
            whitening = term.law.whitening(point, point.graph.learnt)
            normals = rng.standard_normal(sd.size)
            if whitening.ndim == 2:
                jitter[f"{term.name}.jitter"] = sd * spsolve_triangular(whitening, normals)
            else:
                jitter[f"{term.name}.jitter"] = sd * normals / whitening
        return jitter

    def _perturbation_acts(self) -> bool:
        """Whether other reports change the data terms. Data of the user's own stay as they are."""
        run = self._run
        program = self._perturbed(0, np.random.default_rng(0)).starting_at(run.point.state)
        perturbed = Energy(program, dict(run.energy.learnt))
        before = _data_values(run.energy, run.point)
        after = _data_values(perturbed, perturbed.start)
        return before.shape != after.shape or not np.allclose(before, after, rtol=1e-6, atol=1e-9)

    def _gaussian(
        self, names: Sequence[str], count: int, rng: np.random.Generator
    ) -> Iterator[Draws]:
        energy, point, learnt = self._run.energy, self._run.point, self._run.energy.learnt
        days = point[energy.program.target].size if energy.program.target else energy.joint.size
        # Beside a constant `c`, a learning rule may give `c_draws`: the values that it may have.
        choices = {name: learnt[f"{name}_draws"] for name in learnt if f"{name}_draws" in learnt}
        batches = min(math.ceil(count * days / _BATCH), count)
        for size in _shares(count, batches):
            if not choices:
                yield self._propagated(names, *self._steps(self.posterior, size, rng))
                continue
            # The posterior is a mixture, with a component for each value of the constants.
            estimates, slope = {name: learnt[name] for name in choices}, self.posterior.slope()
            try:
                for index, share in enumerate(
                    _shares(size, min(size, *map(len, choices.values())))
                ):
                    learnt.update({name: values[index] for name, values in choices.items()})
                    component = Gaussian(energy, energy.refresh(point), self._block)
                    centre = component.factor.solve(slope - component.slope())[:, None]
                    steps, errors = self._steps(component, share, rng)
                    yield self._propagated(names, centre + steps, errors)
            finally:
                learnt.update(estimates)
                energy.refresh(point)

    def _steps(
        self, posterior: Gaussian, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array | None]:
        """The errors of the unknowns and of the parameters, with a column for each draw.

        With the weighted rows `J` and the precision `H = JᵀJ`, the step `H⁻¹ Jᵀ z` has the
        covariance `H⁻¹` for standard normal z. The errors of the parameters widen that z.
        """
        ridge, parts = posterior.noise_rows()
        scoring = self.scoring if self._run.energy.laws else None
        errors = scoring.errors(count, rng) if scoring else None
        gradient = np.sqrt(ridge)[:, None] * rng.standard_normal((ridge.size, count))
        own_places, responses = self._own_responses(posterior, count)
        widening = np.zeros((own_places.size, count))
        for rows, term in parts:
            if scoring and rows.matrix.shape[0] > _TALL * ridge.size and scoring.is_sure_of(term):
                # A root of `JᵀJ` gives the same law from fewer random numbers.
                precision = (rows.matrix.T @ rows.matrix).toarray()
                root = np.linalg.cholesky(precision + np.diag(ridge + 1e-11 * rows.diagonal))
                gradient += root @ rng.standard_normal((ridge.size, count))
            elif scoring and errors is not None and term in scoring.terms:
                plain, widened = scoring.terms[term].noise(errors, rng)
                gradient += rows.matrix.T @ widened
                if own_places.size:
                    widening += (rows.matrix @ responses).T @ (widened - plain)
            else:
                gradient += rows.matrix.T @ rng.standard_normal((rows.matrix.shape[0], count))
        steps = posterior.factor.solve(gradient)
        if count > 1:
            steps -= steps.mean(axis=1, keepdims=True)
        if own_places.size:
            normal_part = steps[own_places] - widening + widening.mean(axis=1, keepdims=True)
            steps += _covariance_correction(normal_part, responses, own_places)
        for scores in scoring.terms.values() if scoring else ():
            # The fit has blamed one row for each conflict, but any of those in it may be at fault.
            places, left_out = scores.contradicted()
            if places.size and (matrix := scores.rows.matrix[places]).nnz:
                released = left_out[:, None] * (rng.random((places.size, count)) < _RELEASED)
                steps += posterior.factor.solve(matrix.T.toarray()) @ released
        steps *= np.sqrt(posterior.temperature)
        return projected(steps, self._run, posterior, self._block), errors

    def _own_responses(self, posterior: Gaussian, count: int) -> tuple[Array, Array]:
        """The places of the user's smallest unknowns, and those columns of `H⁻¹`.

        Their covariance among the draws is made exact, which takes ten draws for each entry.
        """
        energy, columns_of, places = self._run.energy, self._block.columns, np.zeros(0, dtype=int)
        names = [name for name in energy.program.frame.model.own if name in columns_of]
        for columns in sorted((columns_of[name] for name in names), key=len):
            if energy.laws and places.size + columns.size <= count // 10:
                places = np.append(places, columns)
        unit_vectors = (np.arange(self._block.size)[:, None] == places).astype(float)
        return places, posterior.factor.solve(unit_vectors) if places.size else unit_vectors

    def _propagated(self, names: Sequence[str], steps: Array, errors: Array | None) -> Draws:
        """The values of these names at the estimate plus each step, within their simple bounds."""
        point, block = self._run.point, self._block
        bounds = simple_bounds(self._run.energy, point)

        def bounded(name: str, values: Array) -> Array:
            if name not in bounds:
                return values
            least, most = bounds[name]
            return values.clip(least[:, None], most[:, None])

        def linearised(name: str) -> Array:
            jacobian = block.jacobian(name, point)
            return points[name] if jacobian is None else point[name][:, None] + jacobian @ steps

        state = {
            name: bounded(name, point[name][:, None] + steps[columns])
            for name, columns in block.columns.items()
        }
        points, draws = Points(point.graph, state), {}
        self.notices += crossing_notices(self._run.energy, points)
        for name in names:
            if errors is not None and name in self.scoring.parameters:
                draws[name] = self.scoring.drawn(name, errors)
                continue
            values = linearised(name) if name in self._sampling.linearised else points[name]
            if not np.isfinite(values).all():  # A draw has left the domain of a logarithm.
                values = np.where(np.isfinite(values), values, linearised(name))
            draws[name] = bounded(name, values).T
        return draws

    def undetermined(self, name: str) -> Array:
        """The entries that no term holds, so that only the ridge keeps their variance finite."""
        jacobian = self._block.jacobian(name, self._run.point)
        if jacobian is None:
            return np.zeros(self._run.point[name].size, dtype=bool)
        from_ridge, from_all = (np.mean((jacobian @ steps) ** 2, axis=1) for steps in self._probes)
        # The ridge's share of the variance is near 1 or near 0, so the limit hardly matters.
        return np.asarray(from_ridge > 0.3 * from_all)

    @cached_property
    def _probes(self) -> tuple[Array, Array]:
        """A few errors of the unknowns from the ridge alone, and from it and all the terms.

        Rows whose mean has run off to an edge hold nothing, so they count with the ridge.
        """
        (ridge, parts), rng = self.posterior.noise_rows(), np.random.default_rng(0)
        from_ridge = np.sqrt(ridge)[:, None] * rng.standard_normal((ridge.size, _PROBES))
        noises = [(rows, rng.standard_normal((rows.matrix.shape[0], _PROBES))) for rows, _ in parts]
        posterior, point = self.posterior, self._run.point
        steps = posterior.factor.solve(from_ridge + sum(rows.matrix.T @ z for rows, z in noises))
        state = {n: point[n][:, None] + steps[places] for n, places in self._block.columns.items()}
        runaway = dict(runaway_rows(self._run.energy, posterior, Points(point.graph, state)))
        for (rows, noise), (_, term) in zip(noises, parts, strict=True):
            if term in runaway:
                from_ridge += rows.matrix.T @ (noise * runaway[term][:, None])
        return posterior.factor.solve(from_ridge), steps


def _shares(count: int, parts: int) -> list[int]:
    """Whole numbers that add up to `count`, and are as nearly equal as can be."""
    return [part.size for part in np.array_split(np.arange(count), parts)]


def _data_values(energy: Energy, point: Point) -> Array:
    """The arguments of the data terms' atoms that are not squares, and then those terms' sum."""
    terms = data_terms(energy)
    atoms = [node for term in terms for node, _ in term.nonquadratic]
    arguments = [rows.at(point) for node in atoms for rows in node.moving.values()]
    return np.append(np.concatenate(arguments), sum(term.value(point) for term in terms))


def _covariance_correction(drawn: Array, responses: Array, places: Array) -> Array:
    """The change of all unknowns that gives those at `places` their exact covariance in the draws.

    Their standard errors are then free of sampling error.
    """
    try:
        wanted = np.linalg.cholesky(responses[places])
        sampled = np.linalg.cholesky(np.atleast_2d(np.cov(drawn)))
    except np.linalg.LinAlgError:
        return np.zeros((len(responses), drawn.shape[1]))
    change = wanted @ np.linalg.solve(sampled, drawn) - drawn
    return np.asarray(responses @ np.linalg.solve(responses[places], change))
