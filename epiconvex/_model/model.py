"""Model: named observations, priors, terms, constraints and unknowns, and a renewal form."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, get_args

import cvxpy as cp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epiconvex._engine.program import Constraint, Rule, Term
from epiconvex._errors import EpiconvexError, check_choice, check_number, check_whole, nearest
from epiconvex._model.context import SIGNALS, Context, Operand, Values, curve_in
from epiconvex._model.covariates import covariates_of
from epiconvex._model.declaration import (
    BLOCKS,
    Axis,
    Covariate,
    Declaration,
    IntervalKind,
    Signal,
    Size,
    Unknown,
    Weekly,
    is_ours,
)
from epiconvex._model.describe import describe, model_text
from epiconvex._model.laws.processes import Process
from epiconvex._model.laws.scales import Huber, Mixture, ScaleLike
from epiconvex._model.observed import Data
from epiconvex._model.statements import MULTINOMIAL, Statement, as_binomials, observation, prior
from epiconvex._types import FORMS, Form

_GROUPS = ("terms", "constraints", "unknowns", "signals")
# Released programs may remove these parts, which the presets no longer declare.
_RETIRED = ("small_steps", "expected_reports", "daily_means", "report_means")
# B and C of paper 1's [12], by form and level.
_PAPER_BANDS = {
    "case": {95: (0.24, 0.03), 90: (0.16, 0.022)},
    "instantaneous": {95: (0.04, 0.016), 90: (0.02, 0.009)},
}


class Model:
    """An energy to minimise. It is immutable: every `with_` method returns a new model.

    Args:
        form: The renewal equation: `"case"` (paper 1's F2) or `"instantaneous"` (F1).
        weekly: `"drifting"` gives `q` a value per day, `"periodic"` seven, `"none"` holds it at 1.
        weekly_days: Fit `q` to the residuals of this many last days only.
        interval: What `interval="auto"` means for this model.
        name: What summaries call it.
    """

    def __init__(
        self,
        form: Form = "case",
        *,
        weekly: Weekly = "drifting",
        weekly_days: int | None = None,
        interval: IntervalKind = "revision",
        name: str = "custom",
    ) -> None:
        check_choice("form", form, FORMS)
        check_choice("weekly", weekly, get_args(Weekly))
        check_choice("interval", interval, get_args(IntervalKind))
        # It takes two weeks to see each weekday more than once.
        weekly_days = weekly_days and check_whole("weekly_days", weekly_days, 14)
        self._parts = Declaration(form, weekly, weekly_days, interval, name, _PAPER_BANDS[form])

    @property
    def form(self) -> Form:
        """The renewal form."""
        return self._parts.form

    @property
    def name(self) -> str:
        """The name of the preset it started from, or the one it was given."""
        return self._parts.name

    @property
    def terms(self) -> dict[str, str]:
        """Each term's description, by name."""
        return {
            name: term.description if term.weight == 1 else f"{term.weight:g} × {term.description}"
            for name, term in self._parts.terms.items()
        }

    @property
    def constraints(self) -> dict[str, str]:
        """Each constraint's description, by name."""
        return {
            name: constraint.description for name, constraint in self._parts.constraints.items()
        }

    def with_term(
        self,
        name: str,
        function: Callable[[Context], Operand],
        *,
        weight: float = 1.0,
        description: str | None = None,
        learn: Rule | None = None,
    ) -> Model:
        """Add `weight * function(x)` to the energy, in place of any term of that name.

        Args:
            name: Its name in `print(model)`, the trace and errors.
            function: Returns a scalar CVXPY expression that is convex in the signals.
            weight: Its factor, which `with_weight` and `select_weight` can change.
            description: By default, the function's docstring or source.
            learn: After each sweep, until all that is learnt has settled, `learn(values,
                posterior)` returns numbers or arrays by name, which terms read with
                `x.frozen(lambda v: v.learnt.get(...))`. For a scale, `with_prior` needs no rule.
        """
        self._check_part("term", name, function)
        weight = check_number(f"The weight of {name!r}", weight, least=0)
        term = Term(function, weight, description or describe(function), learn)
        return self._with("terms", name, term)

    def with_observation(
        self,
        name: str,
        values: Data | None,
        mean: Callable[[Context], Operand],
        *,
        law: object,
        trials: Data | None = None,
        scale: ScaleLike | None = None,
        correlated: bool = False,
    ) -> Model:
        """Add data that follow a law around `mean(x)`, in place of any term of that name.

        The law's parameters are learnt, and the limits become those of the posterior.

        Args:
            name: Its name in `print(model)`, the trace and `Estimate.parameters`.
            values: An array; or a Series or DataFrame, whose dates, regions and streams are
                aligned with the fit's. NaN is unobserved. None stands for the fit's own reports.
            mean: Any smooth CVXPY expression with an entry per value, or per day. Under a
                binomial law it is the probability, and under a log-normal one the median.
            law: `"normal"`, `"lognormal"`, `"binomial"`, `"beta_binomial"`, or what `with_noise`
                takes. For a table of counts by kind, `"multinomial"` or
                `"overdispersed_multinomial"`: each row of `mean` is then in proportion to the
                probabilities.
            trials: Under a binomial law, the number tested for each value.
            scale: Under a normal or log-normal law, the sd if it is known, or a `Scale`. An sd for
                each value is matched with the values as `trials` are.
            correlated: Whether to learn a correlation between consecutive days, as an AR(1).
        """
        self._check_part("term", name, mean)
        text = _law_text("data", law, correlated, mean)
        if isinstance(law, str) and law in MULTINOMIAL:
            if trials is not None:
                raise EpiconvexError(f"The trials of {name!r} are its rows' sums. Leave them out.")
            values, trials, mean = as_binomials(name, values, mean)
            law = MULTINOMIAL[law]
        statement = observation(name, values, law, trials, scale, correlated)
        return self._with_law(name, mean, text, statement)

    def with_prior(
        self,
        name: str,
        rows: Callable[[Context], Operand],
        *,
        law: str | Mixture | Huber = "normal",
        scale: ScaleLike | None = None,
        correlated: bool | Process = False,
    ) -> Model:
        """Say that `rows(x)` follow a law around 0, in place of any term of that name.

        The limits become those of the posterior.

        Args:
            name: Its name in `print(model)`, the trace and `Estimate.parameters`.
            rows: Any smooth CVXPY expression: a number, a vector or a matrix.
            law: `"normal"`; `"laplace"`, which allows jumps; or `"student_t"`, with 4 degrees of
                freedom, which allows larger ones.
            scale: By default it is learnt by marginal likelihood. Give numbers if it is known, or
                a function of the `Values`; or a `Scale`, to say how it is learnt.
            correlated: Whether to learn a correlation between consecutive rows, as an AR(1).
        """
        self._check_part("term", name, rows)
        text = _law_text("prior", law, correlated, rows)
        return self._with_law(name, rows, text, prior(law, scale, correlated))

    def with_covariates(
        self, table: pd.DataFrame | pd.Series, *, on: Literal["R", "reports"] = "R"
    ) -> Model:
        """Let log R be a regression on the columns of a table, plus the model's own smooth part.

        The coefficients are the unknown `effects`, labelled by column. The term `smooth_R` then
        acts on `baseline_R`, which is R as if the covariates had stayed as on the first day, and on
        the log scale: unless it takes a logarithm itself, it sees `1 + log(baseline_R)` as `x.R`. A
        column replaces an earlier one of its name, and `without` removes one.

        Args:
            table: A DataFrame or a Series by date, with a value on every day that is fitted. For
                values by region or by stream, index it by date and by that.
            on: With `"reports"`, the regression is that of the log share that is reported.
        """
        check_choice("on", on, ("R", "reports"))
        if "effects" in self._parts.unknowns and not self._parts.covariates:
            raise EpiconvexError("Covariates need the name 'effects'. Rename that unknown.")
        return self._with_effects({**self._parts.covariates, **covariates_of(table, on)})

    def with_weight(self, name: str, weight: float) -> Model:
        """Give an existing term another weight. It applies on top of a scale that is learnt."""
        if name not in self._parts.terms:
            raise EpiconvexError(f"The model has no term {name!r}. {nearest(name, self.terms)}")
        weight = check_number(f"The weight of {name!r}", weight, least=0)
        return self._with("terms", name, replace(self._parts.terms[name], weight=weight))

    def with_constraint(
        self,
        name: str,
        function: Callable[[Context], cp.Constraint | list[cp.Constraint]],
        *,
        block: str | None = None,
        description: str | None = None,
        optional: bool = False,
    ) -> Model:
        """Add a CVXPY constraint, or a list of them, in place of any of that name.

        A constraint that involves several blocks is imposed on them jointly. With `block`, one
        that involves only `R`, `q` and `festive` binds that block alone, as the papers' do: the
        others then move as if it were not there. Every constraint is verified at the end.

        An `optional` one is dropped, with a warning, on a curve where it needs a negative
        unknown or keeps the sweeps from settling.
        """
        self._check_part("constraint", name, function)
        constraint = Constraint(function, block, description or describe(function), optional)
        return self._with("constraints", name, constraint)

    def with_signal(
        self, name: str, function: Callable[[Context], Operand], *, description: str | None = None
    ) -> Model:
        """Declare a quantity that terms, constraints and other signals reach as `x.<name>`.

        The engine differentiates it, so it need not be convex. `Fit.signals` has its value.

        Args:
            name: A Python identifier. That of a built-in signal, such as `"bias_corrected"` or
                `"R"`, replaces it, and must again have a value per day.
            function: Returns any smooth CVXPY expression of unknowns and other signals.
            description: By default, the function's docstring or source.
        """
        _check_identifier("a signal", name, allowed=SIGNALS)
        self._check_part("signal", name, function)
        return self._with("signals", name, Signal(function, description or describe(function)))

    def with_unknown(
        self,
        name: str,
        size: Size = None,
        *,
        block: str | None = None,
        start: ArrayLike | Callable[[Values], ArrayLike] = 0.0,
        unit: Literal["one", "cases"] = "one",
    ) -> Model:
        """Declare a vector or a matrix that terms reach as `x.<name>`.

        An unknown named `"restored"` takes the place of that signal: the true incidence is then
        estimated, and `x.renewal` is the renewal equation applied to it.

        Args:
            name: A Python identifier.
            size: Its length, or its rows and columns. None stands for the number of days, as
                in `(None, 3)`. In a joint model, `"regions"` or `"streams"` stands for theirs.
                A pandas Index gives its entries labels.
            block: The block that solves for it: `"R"`, `"q"`, `"festive"` or any name of yours.
                By default it is a block of its own.
            start: Its first value, or a function of the other first values.
            unit: `"cases"` if it follows the size of the counts from day to day. Otherwise the
                engine finds its scale.
        """
        _check_identifier("an unknown", name, allowed=("restored",))
        self._check_name("unknown", name)
        check_choice("unit", unit, ("one", "cases"))
        unit = "cases" if name == "restored" else unit
        unknown = Unknown(_checked_size(name, size), block or name, start, unit)
        if (unit == "cases" and not unknown.is_daily) or (name == "restored" and size is not None):
            raise EpiconvexError(f"{name!r} counts cases, so it has a value per day: omit size.")
        return self._with("unknowns", name, unknown)

    def with_noise(self, law: object, *, correlated: bool = False) -> Model:
        """Replace `fidelity` by a law's negative log-likelihood, with its parameters learnt.

        They are in `Estimate.parameters`, for each stream or region. The other weights keep their
        meaning, and the limits are those of the posterior. Levels stay log-normal.

        Args:
            law: `"poisson"`, `"negative_binomial"`, `"exponential_power"`, `"gaussian_power"`,
                `"laplace_power"` or `"student_t"`; a NoiseLaw; or a NoiseModel, held fixed.
            correlated: Whether to learn a correlation between consecutive days, as an AR(1).
        """
        # The likelihood needs scipy.stats, which is slow to import.
        from epiconvex._model.laws.likelihood import as_likelihood

        text = f"-2 log likelihood of the reports: {as_likelihood(law).name}"
        text += ", AR(1)" if correlated else ""
        statement = replace(
            observation("fidelity", None, law, None, None, correlated), only="counts"
        )
        model = self._with_law("fidelity", expected_reports, text, statement)
        replaced = self._parts.terms.get("fidelity")
        if "restored" not in self._parts.unknowns and not (replaced and replaced.law):
            # The papers' fidelity held each day inside a total, and a law holds only their sum.
            model = model.with_term("shared_days", shared_days)
        return model._replace(interval="posterior")

    def with_band(self, level: int, B: float, C: float) -> Model:
        """Set B and C of the revision band (paper 1's [12]) at level 90 or 95."""
        check_choice("level", level, (90, 95))
        coefficients = check_number("B", B, least=0), check_number("C", C, least=0)
        return self._with("band", level, coefficients)

    def without(self, *names: str) -> Model:
        """Remove terms, constraints, unknowns, declared signals or covariates by name."""
        groups = {group: getattr(self._parts, group) for group in _GROUPS}
        covariates = self._parts.covariates
        known = [name for parts in (*groups.values(), covariates) for name in parts]
        for name in names:
            if name not in known and name not in _RETIRED:
                raise EpiconvexError(f"The model has no part {name!r}. {nearest(name, known)}")
        kept = {
            group: {name: part for name, part in parts.items() if name not in names}
            for group, parts in groups.items()
        }
        model = self._replace(**kept)
        if covariates and not {"effects", *covariates}.isdisjoint(names):
            left = {name: covariate for name, covariate in covariates.items() if name not in names}
            return model._with_effects({} if "effects" in names else left)
        return model

    def __repr__(self) -> str:
        return model_text(self._parts, self.terms)

    def _replace(self, **fields: Any) -> Model:
        return model_from(replace(self._parts, **fields))

    def _with(self, group: str, key: str | int, part: object) -> Model:
        return self._replace(**{group: {**getattr(self._parts, group), key: part}})

    def _with_effects(self, covariates: Mapping[str, Covariate]) -> Model:
        """Make the unknown `effects` and its wide prior suit these covariates."""
        model = self._replace(covariates=covariates)
        if not covariates:
            names = {*self._parts.unknowns, *self._parts.terms}
            return model.without(*names & {"effects", "wide_effects"})
        model = model.with_unknown("effects", pd.Index(covariates, name="covariate"), block="R")
        wide = self._parts.terms.get("wide_effects")
        if self._parts.covariates and not (wide and is_ours(wide.function)):
            return model  # The user has replaced or removed the prior, and that stands.
        # Its scale depends on the days fitted, so `with_regression` sets it.
        return model.with_prior("wide_effects", effects, scale=1)

    def _with_law(
        self, name: str, rows: Callable[[Context], Operand], text: str, law: Statement
    ) -> Model:
        model = self._with("terms", name, Term(rows, 1.0, text, None, law))
        return model if self._parts.interval == "none" else model._replace(interval="posterior")

    def _check_part(self, kind: str, name: str, function: object) -> None:
        self._check_name(kind, name)
        if not callable(function):
            raise EpiconvexError(f"The {kind} {name!r} must be a function: write `lambda x: ...`.")

    def _check_name(self, kind: str, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise EpiconvexError(f"A {kind} needs a name as its first argument.")
        taken = {group.removesuffix("s"): getattr(self._parts, group) for group in _GROUPS}
        for holder, names in (taken | {"column of the trace": ("energy", "change")}).items():
            # A term may be named after the signal that it measures, as `renewal` is.
            if holder != kind and name in names and {kind, holder} != {"term", "signal"}:
                article = "an" if holder == "unknown" else "a"
                raise EpiconvexError(
                    f"{name!r} already names {article} {holder}. Choose another name."
                )


# The docstring of a term's function is what `print(model)` shows for it.
def effects(x: Context) -> cp.Expression:
    """the log ratio for one unit of each covariate"""
    return x.effects


def expected_reports(x: Context) -> cp.Expression:
    """the mean of each report"""
    return x.report_means if curve_in(x) else x.expected


def shared_days(x: Context) -> cp.Expression:
    """Σ (residual - its mean in the report)², within totals, festive spans and gaps"""
    if (curve := curve_in(x)) is None:
        return 0
    reports, lengths = x.reports, np.diff(x.reports.indptr)
    is_own_report = reports.T @ lengths == 1
    days = np.flatnonzero(~is_own_report & (x.free | ~curve.pooled))
    if not days.size:
        return 0
    means = reports.T[days] @ (reports / lengths[:, None]).tocsr()
    return cp.sum_squares(x.residual[days] - means @ x.residual)


def _law_text(
    kind: str, law: object, correlated: object, rows: Callable[[Context], Operand]
) -> str:
    name = law if isinstance(law, str) else getattr(law, "name", type(law).__name__)
    process = type(correlated).__name__.lower() if isinstance(correlated, Process) else "correlated"
    return f"{kind}, {name}{f', {process}' if correlated else ''}: {describe(rows)}"


def declaration_of(model: object, preset: str = "epiinvert") -> Declaration:
    if not isinstance(model, Model):
        raise EpiconvexError(f"model must be a Model, such as ec.presets.{preset}().")
    return model._parts


def model_from(declaration: Declaration) -> Model:
    model = Model.__new__(Model)
    model._parts = declaration
    return model


def as_preset(model: Model, fitted_by: str) -> Model:
    """Mark a model as ready-made for one public function, such as `"fit_streams"`.

    Results then do not report its unknowns as the user's own, and an error in another function
    names the right one.
    """
    unknowns = {
        name: replace(unknown, of_preset=True) for name, unknown in model._parts.unknowns.items()
    }
    return model._replace(unknowns=unknowns, fitted_by=fitted_by)


def with_scale_of_R(model: Model, name: str, function: Callable[[Context], Operand]) -> Model:
    """Declare the signal in which `smooth_R` is written. Under covariates it becomes log R."""
    return model._with("signals", name, Signal(function, describe(function), is_scale_of_R=True))


def without_weekly(model: Model) -> Model:
    """The same model with `q` held at 1."""
    return model._replace(weekly="none")


def _check_identifier(kind: str, name: str, allowed: tuple[str, ...]) -> None:
    taken = {*SIGNALS, *BLOCKS, *dir(Context), "learnt"} - {*allowed}
    if not isinstance(name, str) or not name.isidentifier() or name[0] == "_" or name in taken:
        raise EpiconvexError(f"{name!r} cannot name {kind}. Choose an unused identifier.")


def _checked_size(name: str, size: Size) -> Size:
    def checked(axis: Axis) -> Axis:
        is_named = isinstance(axis, str) and axis in ("regions", "streams")
        if axis is None or is_named or (isinstance(axis, pd.Index) and len(axis)):
            return axis
        return check_whole(f"The size of {name!r}", axis, 1)

    axes = tuple(map(checked, size if isinstance(size, tuple | list) else [size]))
    if not 1 <= len(axes) <= 2:
        raise EpiconvexError(
            f"The size of {name!r} is {size!r}. Give a length, or rows and columns."
        )
    return axes if len(axes) == 2 else axes[0]
