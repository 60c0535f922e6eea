"""Draws of a model's unknowns and signals around its estimate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice

import numpy as np
from scipy import linalg, optimize
from scipy.sparse.linalg import spsolve_triangular

from epiconvex._engine.algebra.factor import Factor
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.expressions.many import Points
from epiconvex._engine.program import Program
from epiconvex._engine.steps.problems import simple_bounds
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError, check_whole
from epiconvex._inference.learning import scoring_at, solve
from epiconvex._inference.posterior import Gaussian
from epiconvex._inference.scoring import Scoring
from epiconvex._inference.temperature import data_terms, is_rough, likelihood_terms
from epiconvex._types import Array

Builder = Callable[[], Program]
Draws = dict[str, Array]
"""By name, flat values with a row per draw."""

MIXED = "_draws"
"""After the name of a rule's constant, it names rows of values that the constant may have."""
GAUSSIAN, REFITTED = "Gaussian approximation", "perturb and refit"
_GAUSSIAN_DRAWS, _REFIT_DRAWS = 1000, 40
_BATCH = 1_000_000  # At most this many days times draws are in memory at once.
# A contradicted row gives way in this share of the draws, which 95% limits then reach.
_RELEASED = 0.06
_MOST_NUMBERS = 100_000_000  # With their copies, these take about 2 GB.
_TALL = 4  # With more rows than this per unknown, a term's noise is drawn from its Cholesky factor.
_TOLERANCE = 1e-3  # Refits are needed to fewer digits.


@dataclass(frozen=True)
class Sampling:
    count: int | None = None
    seed: int | Sequence[int] | None = 0
    alternatives: Sequence[Builder] = ()
    """The same model on other plausible inputs, which the draws are shared among."""
    perturbed: Callable[[Run, int, np.random.Generator], Program] | None = None
    """For a rough data term: one of those programs, on data whose residuals got random signs."""
    linearised: Sequence[str] = ()
    """Signals that are taken as linear in the unknowns."""
    refits: int | None = None
    """The number of draws where each needs a refit."""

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
        return Gaussian.of(run)

    @cached_property
    def scoring(self) -> Scoring:
        return scoring_at(self._run, self.posterior)

    def refusal(self) -> str | None:
        """Why the model has no valid posterior, if it has none."""
        energy = self._run.energy
        if self.method == REFITTED:
            names = [term.name for term in data_terms(energy) if term.others]
            if self._perturbation_acts():
                return None
        elif not data_terms(energy) and (names := likelihood_terms(energy)):
            pass
        elif self.posterior.temperature > 1e-12:
            return None
        else:
            return (
                "There are no limits, since the fit leaves no residuals to measure the noise by. "
                "Declare the law of the data with with_observation or with_noise."
            )
        return (
            f"There are no limits, since the scale of the term {names[0]!r} as a likelihood is "
            "unknown. Declare those data and their law with with_observation."
        )

    def draws(self, names: Sequence[str]) -> Draws:
        sampling, rng = self._sampling, np.random.default_rng(self._sampling.seed)
        parts: list[Draws] = []
        size = sum(self._run.point[name].size for name in names if "." not in name)
        if (sampling.count or 0) * size > _MOST_NUMBERS:
            raise EpiconvexError(
                f"{sampling.count:,} draws of {size:,} values would not fit in memory. Ask for at "
                f"most {_MOST_NUMBERS // size:,} draws."
            )
        if self.method == REFITTED:
            choices = range(len(sampling.alternatives) or 1)
            for index in islice(cycle(choices), sampling.refits or _REFIT_DRAWS):
                point = self._refit(self._perturbed(index, rng), self._jitter(rng)).point
                parts.append({name: point[name][None] for name in names})
        else:
            others = (
                Sampler(self._refit(build(), {}), sampling) for build in sampling.alternatives
            )
            share = max((sampling.count or _GAUSSIAN_DRAWS) // (len(sampling.alternatives) or 1), 2)
            for sampler in others if sampling.alternatives else [self]:
                parts += sampler._gaussian(names, share, rng)
        for name in names:
            if len({part[name].shape[1] for part in parts}) > 1:
                raise EpiconvexError(f"{name!r} has another length under each plausible input.")
        draws = {name: np.vstack([part[name] for part in parts]) for name in names}
        if len(parts) == 1 or not names:
            return draws
        # The components of a mixture would read as the drift of a chain if they stayed in blocks.
        order = rng.permutation(len(draws[names[0]]))
        return {name: values[order] for name, values in draws.items()}

    def _refit(self, program: Program, jitter: dict[str, Array]) -> Run:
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
        """A wild bootstrap (Wu, 1986): each report keeps the size of its residual."""
        run, sampling = self._run, self._sampling
        if sampling.perturbed:
            return sampling.perturbed(run, index, rng)
        program = sampling.alternatives[index]() if sampling.alternatives else run.energy.program
        if "observed" not in program.frame.data or "expected" not in run.point.graph.names:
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
        other = Energy(program, dict(run.energy.learnt))
        before, after = _data_values(run.energy, run.point), _data_values(other, other.start)
        return before.shape != after.shape or not np.allclose(before, after, 1e-6, 1e-9)

    def _gaussian(
        self, names: Sequence[str], count: int, rng: np.random.Generator
    ) -> Iterator[Draws]:
        energy, point, learnt = self._run.energy, self._run.point, self._run.energy.learnt
        days = point[energy.program.target].size if energy.program.target else energy.joint.size
        mixed = {name: learnt[name + MIXED] for name in learnt if name + MIXED in learnt}
        for batch in np.array_split(np.arange(count), min(-(-count * days // _BATCH), count)):
            if not mixed:
                yield self._propagated(names, *self._steps(self.posterior, batch.size, rng))
                continue
            held, slope = {name: learnt[name] for name in mixed}, self.posterior.slope()
            try:
                components = np.array_split(batch, min(map(len, mixed.values())))
                for index, component in enumerate(components[: batch.size]):
                    learnt.update({name: choices[index] for name, choices in mixed.items()})
                    other = Gaussian(energy, energy.refresh(point), energy.whole(self._run.method))
                    centre = other.factor.solve(slope - other.slope())[:, None]
                    steps, errors = self._steps(other, component.size, rng)
                    yield self._propagated(names, centre + steps, errors)
            finally:
                learnt.update(held)
                energy.refresh(point)

    def _steps(
        self, posterior: Gaussian, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array | None]:
        """The errors of the unknowns and of the parameters, with a column for each draw.

        `H⁻¹ Jᵀ z` has the covariance `H⁻¹` for normal z.
        """
        ridge, parts = posterior.noise_rows()
        scoring = self.scoring if self._run.energy.laws else None
        errors = scoring.errors(count, rng) if scoring else None
        gradient = np.sqrt(ridge)[:, None] * rng.standard_normal((ridge.size, count))
        places_of_own, responses = self._own_responses(posterior, count)
        excess = np.zeros((places_of_own.size, count))
        for rows, term in parts:
            if scoring and rows.matrix.shape[0] > _TALL * ridge.size and scoring.is_sure_of(term):
                # Fewer numbers give the same law.
                precision = (rows.matrix.T @ rows.matrix).toarray()
                root = np.linalg.cholesky(precision + np.diag(ridge + 1e-11 * rows.diagonal))
                gradient += root @ rng.standard_normal((ridge.size, count))
                continue
            if scoring and errors is not None and term in scoring.terms:
                plain, noise = scoring.terms[term].noise(errors, rng)
                excess += (rows.matrix @ responses).T @ (noise - plain)
            else:
                noise = rng.standard_normal((rows.matrix.shape[0], count))
            gradient += rows.matrix.T @ noise
        steps = posterior.factor.solve(gradient)
        steps -= steps.mean(axis=1, keepdims=True) * (count > 1)
        if places_of_own.size:
            normal_part = steps[places_of_own] - excess + excess.mean(axis=1, keepdims=True)
            steps += _covariance_correction(normal_part, responses, places_of_own)
        for scores in scoring.terms.values() if scoring else ():
            # The fit has blamed one row for each conflict, but any of those in it may be at fault.
            places, left_out = scores.contradicted()
            if places.size and (matrix := scores.rows.matrix[places]).nnz:
                released = left_out[:, None] * (rng.random((places.size, count)) < _RELEASED)
                steps += posterior.factor.solve(matrix.T.toarray()) @ released
        return self._projected(steps * np.sqrt(posterior.temperature), posterior), errors

    def _projected(self, steps: Array, posterior: Gaussian) -> Array:
        """Bring the model's own unknowns within their bounds, where an equality ties them.

        To clip one of them would break the equality, as for shares that sum to 1. So each draw goes
        to the nearest point within the bounds, as the posterior's precision measures distance
        (Everink, Dong and Andersen, "Bayesian inference with projected densities", 2023).
        """
        energy, point = self._run.energy, self._run.point
        columns = energy.whole(self._run.method).columns
        names = [name for name in energy.program.frame.model.own if name in columns]
        if not names or not posterior.equalities:
            return steps
        bounds = simple_bounds(energy, point)
        room = np.full((2, len(steps)), np.inf)  # How far each entry may fall, and rise.
        for name in bounds.keys() & names:
            least, most = bounds[name]
            room[:, columns[name]] = point[name] - least, most - point[name]
        is_tied = np.any([rows.diagonal > 0 for rows in posterior.equalities], axis=0)
        # A bound that is twice as far away as any draw reaches is left out, to save time.
        sides, entries = np.nonzero(is_tied & (room < 2 * abs(steps).max(axis=1)))
        if not entries.size:
            return steps
        outward = np.zeros((entries.size, len(steps)))
        outward[np.arange(entries.size), entries] = np.where(sides, 1, -1)
        return _nearest_within(steps, outward, room[sides, entries], posterior.factor)

    def _own_responses(self, posterior: Gaussian, count: int) -> tuple[Array, Array]:
        """The places of the model's own unknowns, if they are few; and those columns of `H⁻¹`."""
        energy, places = self._run.energy, np.zeros(0, dtype=int)
        block = energy.whole(self._run.method)
        columns = [
            block.columns[name] for name in energy.program.frame.model.own if name in block.columns
        ]
        for entries in sorted(columns, key=len) if energy.laws else ():
            places = (
                np.append(places, entries) if places.size + entries.size <= count // 10 else places
            )
        chosen = (np.arange(block.size)[:, None] == places).astype(float)
        return places, posterior.factor.solve(chosen) if places.size else chosen

    def _propagated(self, names: Sequence[str], steps: Array, errors: Array | None) -> Draws:
        """The values of these names at the estimate plus each step, within their simple bounds."""
        point, block = self._run.point, self._run.energy.whole(self._run.method)
        bounds = simple_bounds(self._run.energy, point)

        def bounded(name: str, values: Array) -> Array:
            if name not in bounds:
                return values
            least, most = bounds[name]
            return values.clip(least[:, None], most[:, None])

        state = {n: bounded(n, point[n][:, None] + steps[k]) for n, k in block.columns.items()}
        points, draws = Points(point.graph, state), {}
        for name in names:
            if errors is not None and name in self.scoring.parameters:
                draws[name] = self.scoring.drawn(name, errors)
                continue
            jacobian = block.jacobian(name, point) if name in self._sampling.linearised else None
            values = points[name] if jacobian is None else point[name][:, None] + jacobian @ steps
            if not np.isfinite(values).all():  # A draw has left the domain of a logarithm.
                linear = point[name][:, None] + block.jacobian(name, point) @ steps
                values = np.where(np.isfinite(values), values, linear)
            draws[name] = bounded(name, values).T
        return draws

    def undetermined(self, name: str) -> Array:
        """The entries that no term holds, so that only the ridge keeps their variance finite."""
        point = self._run.point
        jacobian = self._run.energy.whole(self._run.method).jacobian(name, point)
        if jacobian is None:
            return np.zeros(point[name].size, dtype=bool)
        from_ridge, from_all = (
            np.mean((jacobian @ errors) ** 2, axis=1) for errors in self._probes
        )
        return np.asarray(from_ridge > 0.3 * from_all)

    @cached_property
    def _probes(self) -> tuple[Array, Array]:
        """A few errors of the unknowns from the ridge alone, and from it and all the terms."""
        (ridge, parts), rng = self.posterior.noise_rows(), np.random.default_rng(0)
        from_ridge = np.sqrt(ridge)[:, None] * rng.standard_normal((ridge.size, 16))
        from_terms = sum(
            r.matrix.T @ rng.standard_normal((r.matrix.shape[0], 16)) for r, _ in parts
        )
        return self.posterior.factor.solve(from_ridge), self.posterior.factor.solve(
            from_ridge + from_terms
        )


def _data_values(energy: Energy, point: Point) -> Array:
    """The arguments of the data terms' atoms that are not squares, and then those terms' sum."""
    terms = data_terms(energy)
    atoms = [node for term in terms for node, _ in term.others]
    arguments = [rows.at(point) for node in atoms for rows in node.moving.values()]
    return np.append(np.concatenate(arguments), sum(term.value(point) for term in terms))


def _covariance_correction(drawn: Array, responses: Array, places: Array) -> Array:
    """The change of all unknowns that gives these few their exact covariance among the draws.

    Their standard errors are then free of sampling error.
    """
    try:
        wanted = np.linalg.cholesky(responses[places])
        sampled = np.linalg.cholesky(np.atleast_2d(np.cov(drawn)))
    except np.linalg.LinAlgError:
        return np.zeros((len(responses), drawn.shape[1]))
    change = wanted @ np.linalg.solve(sampled, drawn) - drawn
    return np.asarray(responses @ np.linalg.solve(responses[places], change))


def _nearest_within(steps: Array, rows: Array, limits: Array, precision: Factor) -> Array:
    """Project each step onto `rows @ step <= limits`, in the norm of this precision matrix.

    The Lagrange multipliers of that problem are a non-negative least-squares solution.
    """
    responses = precision.solve(rows.T)
    covariance = rows @ responses
    # Equalities make the covariance singular, so its diagonal is raised a little.
    root = np.linalg.cholesky(covariance + 1e-9 * covariance.diagonal().max() * np.eye(len(rows)))
    excess = rows @ steps - limits[:, None]
    targets, multipliers = linalg.solve_triangular(root, excess, lower=True), np.zeros(excess.shape)
    for draw in np.flatnonzero((excess > 0).any(axis=0)):
        multipliers[:, draw] = optimize.nnls(root.T, targets[:, draw])[0]
    return np.asarray(steps - responses @ multipliers)
