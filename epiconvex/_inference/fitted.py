"""From a program to its Estimate, for every kind of fit."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.steps.minimise import one_thread
from epiconvex._engine.steps.run import Run, Settings
from epiconvex._errors import EpiconvexError, EpiconvexWarning
from epiconvex._inference.estimate import SHOWN, Drawn, Estimate, fitting_axes, remember
from epiconvex._inference.observations import Observation
from epiconvex._inference.posterior import Gaussian
from epiconvex._inference.sampling import Builder, Sampler, Sampling
from epiconvex._inference.temperature import data_terms, likelihood_terms
from epiconvex._model.context import Frame
from epiconvex._model.regression import acts_on_R_alone
from epiconvex._model.statements import CHECK
from epiconvex._types import Array

# Notices that start with these words are also raised as Python warnings.
_UNREACHED, _FLATTENED = "No term or constraint reaches", "Your own formula for R may be flattened"
_SERIOUS = (_UNREACHED, _FLATTENED, CHECK)


@dataclass(frozen=True)
class Refittable:
    """An estimate's program, which is declared again when it is needed and so takes no memory."""

    build: Builder
    settings: Settings
    sampling: Sampling
    values: Mapping[str, Array]
    learnt: Mapping[str, Array]
    dropped: Collection[str] = ()
    """The optional constraints that the fit had to give up."""
    energy: float | None = None
    """The energy at the estimate, which must come out again."""

    def run(self) -> Run:
        program = self.build().starting_at(self.values)
        kept = {
            name: constraint
            for name, constraint in program.constraints.items()
            if name not in self.dropped
        }
        energy = Energy(replace(program, constraints=kept), dict(self.learnt))
        energy_now, size = sum(energy.values(energy.start).values()), energy.scale(energy.start)
        # The limit is loose, since frozen values are computed anew and may differ a little.
        if self.energy is not None and abs(energy_now - self.energy) > 1e-2 * size:
            raise EpiconvexError(
                "The model no longer gives the energy that was fitted, so something that its "
                "functions read has changed since. Fit it again."
            )
        return Run(energy, self.settings, energy.start, self.settings.method)

    def draws(self, names: Sequence[str]) -> Drawn:
        return _drawn(self.run(), self.sampling, names, names)

    def parameters(self) -> pd.DataFrame:
        with one_thread():
            return Sampler(self.run(), self.sampling).scoring.table()

    def frame(self) -> Frame:
        return self.build().frame


def estimate_of(
    run: Run,
    build: Builder,
    sampling: Sampling,
    kept: Sequence[str],
    needed: Sequence[str] | None = (),
) -> Estimate:
    """The Estimate at the end of a run.

    Args:
        run: The minimisation, which has ended.
        build: Gives its program again.
        sampling: How to draw.
        kept: The main quantities of this kind of fit, whose draws are stored.
        needed: Others to draw now. With None, nothing is drawn until it is asked for.
    """
    energy, point, frame = run.energy, run.point, run.energy.program.frame
    values, model = {name: point.shaped(name) for name in energy.graph.names}, frame.model
    axes, labels = _axes_and_labels(energy)
    estimate = Estimate(
        converged=run.converged,
        stop_reason=run.reason,
        warnings=[*frame.notices, *_model_notices(run)],
        trace=pd.DataFrame(run.trace, pd.RangeIndex(1, len(run.trace) + 1, name="sweep")),
        _values=values,
        _axes=axes,
        _labels=labels,
        _own=model.own,
        _unknowns=list(model.unknowns),
        _covariates={name: covariate.on for name, covariate in model.covariates.items()},
        _learnt=energy.learnt,
        _observed={
            term.name: Observation(term, run).totals for term in energy.laws if term.law.observed
        },
        _kept=list(kept),
    )
    if needed is not None:
        names = list(dict.fromkeys([*kept, *needed, *model.own]))
        first_draws = _drawn(run, sampling, names, [n for n in model.own if n not in kept])
        remember(estimate, first_draws)
        estimate.warnings += first_draws.notices
    estimate._source = Refittable(
        build,
        replace(run.settings, method=run.method),
        sampling,
        values,
        energy.learnt,
        model.constraints.keys() - energy.program.constraints.keys(),
        sum(energy.values(energy.refresh(point)).values()),
    )
    return estimate


def _axes_and_labels(energy: Energy) -> tuple[dict[str, list[pd.Index]], list[pd.Index]]:
    """The axes of the declared unknowns and signals; and those that other quantities may share."""
    graph, frame = energy.graph, energy.program.frame
    unknowns = frame.model.unknowns
    axes = {name: list(map(frame.axis, unknown.axes)) for name, unknown in unknowns.items()}
    labels = [] if frame.days is None else [frame.dates]
    labels += map(frame.axis, frame.labels)
    for name in frame.model.signals:
        # A signal such as the exponential of an unknown has that unknown's labels.
        sources = graph.sources([name])
        alike = [source for source in sources if graph.shape(source) == graph.shape(name)]
        inherited = axes.get(alike[0], []) if len(alike) == 1 else []
        if not all(isinstance(axis, pd.RangeIndex) for axis in inherited):
            axes[name] = inherited
        elif name in frame.model.own:
            lent = [axis for source in unknowns if source in sources for axis in axes[source]]
            axes[name] = fitting_axes([*labels, *lent], graph.shape(name))
    return axes, labels


def revive(estimate: Estimate, build: Builder, settings: Settings, sampling: Sampling) -> None:
    """Give a loaded estimate its program back."""
    estimate._source = Refittable(build, settings, sampling, estimate._values, estimate._learnt)


def run_behind(estimate: Estimate) -> Run:
    """Its energy at the estimate, for looking inside."""
    return estimate._live().run()


def unconverged(estimate: Estimate, advice: str = "") -> list[str]:
    """The doubt about an estimate that has not converged, if it has not."""
    doubt = f"The fit did not converge: {estimate.stop_reason}. Do not rely on it; raise max_sweeps"
    return [] if estimate.converged else [f"{doubt}{advice}."]


def warn(estimate: Estimate, doubts: Sequence[str]) -> None:
    """Raise what must not pass unseen as Python warnings, at the line that called the fit."""
    serious = [text for text in estimate.warnings if text.startswith(_SERIOUS)]
    # The first doubt about a fit that has not converged says so.
    for text in serious if estimate.converged else [*doubts[:1], *serious]:
        warnings.warn(text, EpiconvexWarning, stacklevel=3)


def _model_notices(run: Run) -> list[str]:
    energy, program, graph = run.energy, run.energy.program, run.energy.graph
    reached = graph.reached(chain(*(part.uses for part in (*energy.terms, *energy.constraints))))
    notices = [
        f"{_UNREACHED} the {'unknown' if name in program.variables else 'signal'} {name!r}, so it "
        "has no effect on the fit. To give it one, use it in a term, an observation or a prior."
        for name in program.frame.model.own
        if name not in reached and name != program.target
    ]
    notices += _flattening_notices(energy)
    for term in energy.laws:
        statement = program.frame.model.terms[term.name].law
        if np.unique(run.point[term.signal]).size > 1:  # The order of equal rows does not matter.
            notices += statement.order_notices(term.name, graph.sources(term.uses), program.frame)
    data = [term.name for term in data_terms(energy)]
    return notices + [
        f"The term {name!r} is taken for a penalty. If it is a log-likelihood, the limits have the "
        "wrong width: declare those data and their law with with_observation."
        for name in likelihood_terms(energy)
        if data and name not in data
    ]


def _flattening_notices(energy: Energy) -> list[str]:
    """A prior that learns R's smoothness also decides how large the coefficients in R may be."""
    model = energy.program.frame.model
    if "R" not in model.signals:
        return []
    coefficients = [
        repr(name)
        for name, unknown in model.unknowns.items()
        if name in energy.graph.sources(["R"]) and not unknown.is_daily
    ]
    return [
        f"{_FLATTENED} by the prior {term.name!r}, which can shrink {' and '.join(coefficients)} "
        f"and narrow the limits. Use with_covariates, or remove it with .without({term.name!r})."
        for term in energy.laws
        if coefficients and acts_on_R_alone(energy, term) and f"{term.name}.scale" in energy.learnt
    ]


def _prior_notices(run: Run, posterior: Gaussian) -> list[str]:
    """A fixed prior gives limits even where the data say nothing. They are no result."""
    energy, model = run.energy, run.energy.program.frame.model
    notices = []
    for term in energy.laws:
        unknowns = energy.graph.sources(term.uses)
        is_fixed = not term.law.observed and f"{term.name}.scale" not in energy.learnt
        size = sum(run.point[name].size for name in unknowns)
        if not (is_fixed and unknowns <= {*model.own} and size <= SHOWN):
            continue
        # A row's leverage is its posterior variance over its prior one.
        is_mostly_prior = posterior.leverages(term.name) > 0.5
        if is_mostly_prior.any():
            notices.append(
                f"The data say little about {'' if is_mostly_prior.all() else 'part of '}"
                f"{' and '.join(map(repr, sorted(unknowns)))}: the estimate and its limits there "
                f"are mostly those of the prior {term.name!r}."
            )
    return notices


def _drawn(run: Run, sampling: Sampling, names: Sequence[str], checked: Sequence[str]) -> Drawn:
    """Draws of unknowns, signals and learnt parameters, in their own shapes.

    Among the names that are `checked`, an entry that the model leaves undetermined gets NaN.
    """
    parameters = {key: value for key, value in run.energy.learnt.items() if "." in key}
    shapes = {
        name: np.shape(parameters[name]) if name in parameters else run.energy.graph.shape(name)
        for name in names
    }
    with one_thread():
        sampler = Sampler(run, sampling)
        if reason := sampler.refusal():
            count = sampling.count or 2  # It takes two to ask for a standard deviation.
            missing = {name: np.full((count, *shape), np.nan) for name, shape in shapes.items()}
            return Drawn(missing, None, [reason])
        draws, notices = sampler.draws(names), list(dict.fromkeys(sampler.notices))
        notices += _prior_notices(run, sampler.posterior) if checked else []
        for name in checked:
            if name not in parameters and (is_free := sampler.undetermined(name)).any():
                draws[name][:, is_free] = np.nan
                notices.append(
                    f"The data and the priors do not determine {'' if is_free.all() else 'all of '}"
                    f"{name!r}, so its value is arbitrary and has no limits. Give it a prior."
                )
    shaped = {name: values.reshape(-1, *shapes[name]) for name, values in draws.items()}
    return Drawn(shaped, sampler.method, notices)
