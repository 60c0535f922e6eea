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
from epiconvex._model.context import Context, Frame, relabelled
from epiconvex._model.covariates import design, held_notices, ranges
from epiconvex._model.declaration import Declaration, is_ours
from epiconvex._model.laws.scales import as_scale
from epiconvex._types import Array

_LEAST_R = 1e-4  # This is added to R, whose logarithm must stay finite where R is 0.
# The prior sd of the log ratio across the whole range of a covariate. It is meant to say little.
_WIDE_EFFECT = 3.0


def regressors(model: Declaration, frame: Frame, on: str) -> tuple[Array, Array]:
    """The design of the regression on `"R"` or on `"reports"`. Any other covariate is 0 in it.

    The first array is by day and covariate, and is the mean over a map. The second is by day,
    region or stream, and covariate.
    """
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
    if (wide := program.terms.get("wide_effects")) and is_ours(wide.function):
        law = replace(wide.law, scale=as_scale(_WIDE_EFFECT / ranges(covariates, frame)))
        program = replace(program, terms={**program.terms, "wide_effects": replace(wide, law=law)})
    acted_on = {covariate.on for covariate in covariates.values()}
    if "R" in acted_on:
        program = _on_R(program)
    if "reports" in acted_on:
        program = _on_reports(program)
    of_files = dict.fromkeys(
        text for covariate in covariates.values() for text in covariate.notices
    )
    notices = [*program.frame.notices, *of_files, *held_notices(covariates, frame)]
    return replace(program, frame=replace(program.frame, notices=notices))


def _on_R(program: Program) -> Program:
    frame, model = program.frame, program.frame.model
    has_formula = "R" in model.signals
    if "R" not in {*program.variables, *program.signals} or (has_formula and frame.all_regions):
        raise EpiconvexError(
            "This fit has no R of its own for the covariates to act on. Leave them out, or use "
            "fit, fit_streams or fit_jointly with a model built on their preset."
        )
    # On R's own scale, a large effect would shrink the baseline and its roughness with it, and so
    # pass for a good fit. On the log scale it only shifts the baseline.
    signals = dict(program.signals)
    for name, signal in model.signals.items():
        if signal.is_scale_of_R:
            signals[name] = lambda x: cp.log(x.R + _LEAST_R)
    # The terms are declared once to see what each is built from, and one may name baseline_R.
    energy = Energy(replace(program, signals=signals | {"baseline_R": lambda x: x.R}), {})
    smoothed = _reached_by(energy, ["smooth_R"])
    if not has_formula and "R" not in smoothed:
        raise EpiconvexError(
            "Covariates need a term named 'smooth_R' that is written in x.R, for what they "
            "leave unexplained. Give your penalty on R that name."
        )
    notices = [
        f"The term {term.name!r} acts on R with the covariates' effects in it, and may shrink "
        "them. Write it in the logarithm of x.baseline_R to spare them."
        for term in energy.terms
        if term.name != "smooth_R"
        and acts_on_R_alone(energy, term)
        and not is_ours(model.terms[term.name].function)
    ]
    design_of_R = regressors(model, frame, "R")[0]
    if "R" in smoothed and not _takes_log_of_R(energy, smoothed):
        program = _split(energy, "R", design_of_R, has_formula, ["smooth_R"], "_baseline_R in logs")
        in_logs = {"_baseline_R in logs": lambda x: 1 + cp.log(x.baseline_R + _LEAST_R)}
        program = replace(program, signals={**program.signals, **in_logs})
    else:
        program = _split(energy, "R", design_of_R, has_formula, ["smooth_R"], "baseline_R")
    return replace(program, frame=replace(frame, notices=[*frame.notices, *notices]))


def _reached_by(energy: Energy, parts: Collection[str]) -> set[str]:
    """The signals and the unknowns that these terms and constraints are built from."""
    uses = [part.uses for part in (*energy.terms, *energy.constraints) if part.name in parts]
    return energy.graph.reached(frozenset().union(*uses))


def _takes_log_of_R(energy: Energy, signals: set[str]) -> bool:
    """Whether any of these signals is built from R and has a logarithm in it."""
    graph = energy.graph
    built_from_R = [name for name in signals - {"R"} if "R" in graph.reached([name])]
    nodes = [node for name in built_from_R for node in graph.signals[name].lowered.nodes()]
    return any(type(node.atom) is atoms.Log for node in nodes)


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
        has_formula = "q" in program.signals
        return _split(Energy(program, {}), "q", -shared, has_formula, parts, "baseline_q")
    name = "log_weekday" if frame.all_regions else "log_ratio"
    if name not in program.signals or not frame.labels:
        raise EpiconvexError(
            "Covariates on the reports need a model whose incidence is an unknown. Build it on "
            "the preset 'adaptive', 'streams' or 'regions'."
        )
    log_share = program.signals[name]
    with_effects = {name: lambda x: log_share(x) + log_effect(x, by_column)}
    return replace(program, signals={**program.signals, **with_effects})


def _split(
    energy: Energy, name: str, values: Array, has_formula: bool, parts: Collection[str], seen: str
) -> Program:
    """Let a quantity be its baseline times the effects, and move some parts to the baseline.

    Args:
        energy: The program, as it was declared.
        name: The quantity, R or q.
        values: The design of the regression, by day and covariate.
        has_formula: Whether the quantity is a signal, whose formula then gives the baseline.
            Otherwise it stays the unknown, and its baseline follows from it.
        parts: The terms and the constraints to move.
        seen: The signal that they get in the quantity's place.
    """
    program, graph, baseline = energy.program, energy.graph, f"baseline_{name}"
    signals = dict(program.signals)
    if has_formula:
        signals[baseline] = signals[name]
        signals[name] = lambda x: cp.multiply(getattr(x, baseline), cp.exp(log_effect(x, values)))
    else:
        signals[baseline] = lambda x: cp.multiply(getattr(x, name), cp.exp(-log_effect(x, values)))
    reached = _reached_by(energy, parts)
    # The signals between the quantity and those parts are declared again, on the baseline.
    between = [
        signal
        for signal in program.signals
        if signal in reached - {name, "baseline_R"} and name in graph.reached([signal])
    ]
    names = {signal: f"_{signal} on {baseline}" for signal in between} | {name: seen}

    def on_baseline(function: Function) -> Function:
        return lambda x: function(relabelled(x, names))

    signals |= {names[signal]: on_baseline(signals[signal]) for signal in between}
    terms, constraints = dict(program.terms), dict(program.constraints)
    for key in terms.keys() & parts:
        terms[key] = replace(terms[key], function=on_baseline(terms[key].function))
    for key in constraints.keys() & parts:
        function = on_baseline(constraints[key].function)
        constraints[key] = replace(constraints[key], function=function, block=None)
    return replace(program, signals=signals, terms=terms, constraints=constraints)
