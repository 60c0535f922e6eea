"""A program whose log R, or log share reported, is a regression plus its own smooth part.

A smooth prior on R itself would flatten the effects. So the parts that smooth a quantity are moved
to its baseline, which is the quantity as it would be if the covariates had not changed.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import cvxpy as cp
import numpy as np

from epiconvex._engine import atoms
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.parts import LawPart, TermPart
from epiconvex._engine.program import Function, Program
from epiconvex._errors import EpiconvexError
from epiconvex._model.context import Context, Frame, renamed
from epiconvex._model.covariates import design, held_notices
from epiconvex._model.declaration import Declaration, is_ours
from epiconvex._model.model import LEAST_R
from epiconvex._types import Array

_IN_LOGS = "_baseline_R in logs"


def regressors(model: Declaration, frame: Frame, on: str) -> tuple[Array, Array]:
    """By day and covariate, the mean over the map; and the same by day, region or stream, and
    covariate. Those that act on something else are 0."""
    acting = [covariate.on == on for covariate in model.covariates.values()]
    values = design(model.covariates, frame) * acting
    if not frame.all_regions:
        return values[:, 0], values
    # A group of a large map has one more column, for all the regions that it lacks.
    everywhere, members = list(frame.all_regions), frame.labels["regions"]
    others = [k for k, name in enumerate(everywhere) if name not in members]
    places = [[everywhere.index(name)] if name in everywhere else others for name in members]
    return values.mean(axis=1), np.stack([values[:, rows].mean(axis=1) for rows in places], 1)


def log_effect(x: Context, values: Array) -> cp.Expression:
    """`values @ effects`, with the shape that `values` has before its last axis."""
    flat = values.reshape(-1, values.shape[-1]) @ x.effects
    return flat.reshape(values.shape[:-1], order="C")


def with_regression(program: Program) -> Program:
    frame, covariates = program.frame, program.frame.model.covariates
    acted_on = {covariate.on for covariate in covariates.values()}
    if "R" in acted_on:
        program = _on_R(program)
    if "reports" in acted_on:
        program = _on_reports(program)
    notices = [*program.frame.notices, *held_notices(covariates, frame)]
    return replace(program, frame=replace(program.frame, notices=notices))


def _on_R(program: Program) -> Program:
    frame, model = program.frame, program.frame.model
    is_given = "R" in model.signals
    if "R" not in {*program.variables, *program.signals} or (is_given and frame.all_regions):
        raise EpiconvexError(
            "This fit has no R of its own for the covariates to act on. Leave them out, or use "
            "fit, fit_streams or fit_jointly with a model built on their preset."
        )
    # A term may name baseline_R, and the terms are looked at before that is built.
    program = replace(program, signals={**program.signals, "baseline_R": lambda x: x.R})
    energy = Energy(program, {})
    smoothing = [term.name for term in energy.terms if acts_on_R_alone(energy, term)]
    reached = (energy.graph.reached(t.uses) for t in energy.terms if t.name == "smooth_R")
    if not is_given and "R" not in next(reached, ()):
        raise EpiconvexError(
            "Covariates need a term named 'smooth_R' that is written in x.R, for what they "
            "leave unexplained. Give your penalty on R that name."
        )
    notices = [
        f"The term {name!r} acts on R with the covariates' effects in it, and may shrink them. "
        "Write it in the logarithm of x.baseline_R to spare them."
        for name in smoothing
        if name != "smooth_R" and not is_ours(model.terms[name].function)
    ]
    # On R's own scale, a large effect would shrink the baseline and its roughness with it, and so
    # pass for a good fit. On the log scale it only shifts the baseline.
    seen = "baseline_R" if _takes_logs(energy) else _IN_LOGS
    shared = regressors(model, frame, "R")[0]
    program = _split(energy, "R", shared, is_given, ["smooth_R"], seen)
    if seen == _IN_LOGS:
        in_logs = {seen: lambda x: 1 + cp.log(x.baseline_R + LEAST_R)}
        program = replace(program, signals={**program.signals, **in_logs})
    return replace(program, frame=replace(frame, notices=[*frame.notices, *notices]))


def _takes_logs(energy: Energy) -> bool:
    """Whether `smooth_R` is written in a logarithm of R, or is not written in R at all."""
    graph, uses = energy.graph, [term.uses for term in energy.terms if term.name == "smooth_R"]
    reached = graph.reached(frozenset().union(*uses))
    above_R = [name for name in reached - {"R"} if "R" in graph.reached([name])]
    nodes = [node for name in above_R for node in graph.signals[name].lowered.nodes()]
    return "R" not in reached or any(type(node.atom) is atoms.Log for node in nodes)


def acts_on_R_alone(energy: Energy, term: TermPart) -> bool:
    """Whether this term is a penalty or a prior on R, and on nothing else."""
    graph, reached = energy.graph, energy.graph.reached(term.uses)
    if term.name == energy.program.data_term or (isinstance(term, LawPart) and term.law.observed):
        return False
    is_direct = "R" in reached and "baseline_R" not in reached
    return is_direct and graph.sources(term.uses) <= graph.sources(["R"])


def _on_reports(program: Program) -> Program:
    frame, model = program.frame, program.frame.model
    shared, by_column = regressors(model, frame, "reports")
    if frame.curve is not None and "restored" in model.unknowns:
        # The factor q corrects the reports, so it falls as the share that is reported rises.
        parts = ["smooth_q", "anchor", "cases"]
        return _split(
            Energy(program, {}), "q", -shared, "q" in program.signals, parts, "baseline_q"
        )
    name = "log_weekday" if frame.all_regions else "log_ratio"
    if name not in program.signals or not frame.labels:
        raise EpiconvexError(
            "Covariates on the reports need a model whose incidence is an unknown. Build it on "
            "the preset 'adaptive', 'streams' or 'regions'."
        )
    before = program.signals[name]
    moved = {name: lambda x: before(x) + log_effect(x, by_column)}
    return replace(program, signals={**program.signals, **moved})


def _split(
    energy: Energy, name: str, values: Array, is_given: bool, parts: Collection[str], seen: str
) -> Program:
    """Let the quantity `name` be its baseline times the effects, and move `parts` to the baseline.

    A quantity that `is_given` by a formula keeps that as its baseline. One that is estimated stays
    the unknown, and its baseline follows from it. In its place, `parts` get the signal `seen`.
    """
    program, graph, baseline = energy.program, energy.graph, f"baseline_{name}"
    signals = dict(program.signals)
    if is_given:
        signals[baseline] = signals[name]
        signals[name] = lambda x: cp.multiply(getattr(x, baseline), cp.exp(log_effect(x, values)))
    else:
        signals[baseline] = lambda x: cp.multiply(getattr(x, name), cp.exp(-log_effect(x, values)))
    moved = [part for part in (*energy.terms, *energy.constraints) if part.name in parts]
    reached = graph.reached(frozenset().union(*(part.uses for part in moved)))
    # The signals between the quantity and those parts are declared again, on the baseline.
    between = [
        signal
        for signal in program.signals
        if signal in reached - {name, "baseline_R"} and name in graph.reached([signal])
    ]
    names = {signal: f"_{signal} on {baseline}" for signal in between} | {name: seen}

    def on_baseline(function: Function) -> Function:
        return lambda x: function(renamed(x, names))

    signals |= {names[signal]: on_baseline(signals[signal]) for signal in between}
    terms, constraints = dict(program.terms), dict(program.constraints)
    for key in terms.keys() & parts:
        terms[key] = replace(terms[key], function=on_baseline(terms[key].function))
    for key in constraints.keys() & parts:
        function = on_baseline(constraints[key].function)
        constraints[key] = replace(constraints[key], function=function, block=None)
    return replace(program, signals=signals, terms=terms, constraints=constraints)
