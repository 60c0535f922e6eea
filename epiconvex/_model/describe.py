"""A model in words, for `print(model)` and stored fits."""

import ast
import functools
import inspect
import linecache
from collections.abc import Callable, Mapping
from types import CodeType

from epiconvex._model.declaration import Axis, Declaration


def model_text(model: Declaration, terms: Mapping[str, str]) -> str:
    """`terms` has the description of each term, with its weight."""
    weekly = f"{model.weekly} weekly factors" if model.weekly != "none" else "no weekly factors"
    if model.weekly_days and model.weekly != "none":
        weekly += f" from the last {model.weekly_days} days"
    sections = {
        "minimise the sum of": {
            name: text + ("  [learns]" if model.terms[name].learn else "")
            for name, text in terms.items()
        },
        "subject to": {
            name: constraint.description
            + (f"  [imposed on {constraint.block}]" if constraint.block else "")
            for name, constraint in model.constraints.items()
        },
        "with the signals": {name: signal.description for name, signal in model.signals.items()},
        "with the covariates": {
            name: f"on {covariate.on}" for name, covariate in model.covariates.items()
        },
        "with the unknowns": {
            name: " × ".join(map(_length, unknown.axes)) + f" values, in block {unknown.block}"
            for name, unknown in model.unknowns.items()
        },
    }
    width = max((len(name) for parts in sections.values() for name in parts), default=0)
    lines = [f"Model {model.name}: {model.form} form, {weekly}"]
    for title, parts in sections.items():
        if parts:
            lines += [title, *(f"  {name:{width}}  {text}" for name, text in parts.items())]
    return "\n".join(lines)


def _length(axis: Axis) -> str:
    return "daily" if axis is None else str(axis if isinstance(axis, int | str) else len(axis))


def describe(function: Callable[..., object]) -> str:
    """The first line of its docstring, else the source of a lambda, else its name."""
    name = getattr(function, "__name__", type(function).__name__)
    if name == "<lambda>":
        return _lambda_body(function.__code__) or "a lambda whose source is not available"
    if inspect.isfunction(function) and function.__doc__:
        return function.__doc__.strip().splitlines()[0]
    return f"{name}(x)"


def _lambda_body(code: CodeType) -> str | None:
    """Of the lambdas that start on its line, it is the one that holds most of its instructions."""
    positions = {(line, column) for line, _, column, end in code.co_positions() if column or end}

    def instructions_in(body: ast.expr) -> int:
        start, stop = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
        return sum(start <= position <= stop for position in positions)

    lambdas = _lambdas("".join(linecache.getlines(code.co_filename)))
    bodies = [node.body for node in lambdas if node.lineno == code.co_firstlineno]
    best = max(bodies, key=instructions_in, default=None)
    return ast.unparse(best) if best and instructions_in(best) else None


@functools.lru_cache(maxsize=8)
def _lambdas(source: str) -> list[ast.Lambda]:
    try:
        return [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Lambda)]
    except SyntaxError:
        return []
