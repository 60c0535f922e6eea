"""New data from a fitted model, with the truth behind them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epiconvex._data.clean.curve import Curve
from epiconvex._data.read.dates import date_index
from epiconvex._engine.steps.run import Run
from epiconvex._errors import EpiconvexError
from epiconvex._inference.observations import observations_of
from epiconvex._model.model import Model, declaration_of, model_from
from epiconvex._types import Array, Form


@dataclass(frozen=True)
class Truth:
    """What generated the data."""

    unknowns: dict[str, pd.Series]
    """The model's own, by label, except those with a value per day."""
    R: pd.Series | None
    form: Form
    cases: pd.Series | None
    """In a fit of one curve, the new reports by day."""
    options: dict[str, object] | None
    """Those of `fit` or of `estimate` that fit these data. None for any other kind of fit."""


class Simulated(dict[str, pd.Series]):
    """By observation, its new values. `study` scores estimators against their `truth`."""

    truth: Truth

    def given_to(self, model: Model) -> Model:
        """The same model, with these values in place of those that it declares."""
        declared = declaration_of(model)
        terms = dict(declared.terms)
        for name, term in declared.terms.items():
            if term.law and term.law.values is not None:
                if name not in self:
                    raise EpiconvexError(
                        f"The observation {name!r} was not simulated, so its real values would be "
                        "mixed with simulated ones. Leave it out of this estimator."
                    )
                terms[name] = replace(term, law=replace(term.law, simulated=self[name].to_numpy()))
        return model_from(replace(declared, terms=terms))


def simulated(run: Run, rng: np.random.Generator) -> Simulated:
    data = Simulated()
    for name, observation in observations_of(run).items():
        values = observation.replicates(run.point[observation.term.signal][None], rng)[0]
        data[name] = pd.Series(values, observation.index, name=name)
    data.truth = _truth(run, data)
    return data


def _truth(run: Run, data: Simulated) -> Truth:
    point, frame = run.point, run.energy.program.frame
    model, names, dates = (
        frame.model,
        point.graph.names,
        None if frame.days is None else frame.dates,
    )
    cases, options = None, None
    if frame.curve and "fidelity" in data and model.terms["fidelity"].law.of_reports:
        cases = _by_day(frame.curve, data["fidelity"].to_numpy())
        delay = point["delay_probabilities"] if "delay_probabilities" in names else None
        options = {"serial_interval": frame.serial_interval, "delay": delay} | _options(frame.curve)
    elif frame.own_reports is None:
        options = {"serial_interval": frame.serial_interval, "dates": dates}
    unknowns = {
        name: pd.Series(point[name], flat_index(list(map(frame.axis, unknown.axes))))
        for name, unknown in model.unknowns.items()
        if not unknown.of_preset and not unknown.is_daily
    }
    R = pd.Series(point["R"], dates) if "R" in names and dates is not None else None
    return Truth(unknowns, R, model.form, cases, options)


def _by_day(curve: Curve, reports: Array) -> pd.Series:
    """The reports, laid out by day as the real ones were.

    A festive span keeps the shares of its days, any other total stands on its last day, and a day
    in no report has no value.
    """
    sums, real = (
        curve.reports,
        curve.counts + 1e-9 * curve.one_case,
    )  # A total of 0 is shared evenly.
    ratios = reports * curve.one_case[0] / (sums @ real)
    daily = real * curve.completeness * (sums.T @ ratios)
    daily = pd.Series(daily, date_index(curve.dates)).groupby(curve.report).cumsum()
    is_last = np.append(np.diff(curve.report) != 0, True)
    return daily.where(is_last & (sums.sum(axis=0) > 0))


def _options(curve: Curve) -> dict[str, object]:
    """The options of `fit` that give another curve these festive days, imports and late reports."""
    dates, festive = date_index(curve.dates), curve.affected >= 0
    incomplete = curve.completeness[np.cumsum(curve.completeness < 1) > 0]
    return {
        "festive_days": dict(zip(dates[festive], curve.affected[festive].tolist(), strict=True)),
        "imported": pd.Series(curve.imported, dates) if curve.imported.any() else None,
        "completeness": incomplete if incomplete.size else None,
    }


def flat_index(axes: list[pd.Index]) -> pd.Index:
    """The labels of a flattened array with these axes."""
    return axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes)
