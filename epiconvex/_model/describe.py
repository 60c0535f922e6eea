"""A model in words, for `print(model)` and stored fits."""

import ast
import functools
import inspect
import linecache
from collections.abc import Callable, Mapping
from typing import Any

from epiconvex._model.declaration import Axis, Declaration


def model_text(model: Declaration, terms: Mapping[str, str]) -> str:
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


def describe(function: Callable[..., Any]) -> str:
    """The first line of its docstring, else the source of a lambda, else its name."""
    name = getattr(function, "__name__", type(function).__name__)
    if name == "<lambda>":
        return _lambda_body(function) or "a lambda whose source is not available"
    if inspect.isfunction(function) and function.__doc__:
        return function.__doc__.strip().splitlines()[0]
    return f"{name}(x)"


def _lambda_body(function: Callable[..., Any]) -> str | None:
    code = function.__code__
    spots = {(line, column) for line, _, column, end in code.co_positions() if column or end}
    best, most = None, 0
    for node in _lambdas("".join(linecache.getlines(code.co_filename))):
        if node.lineno == code.co_firstlineno:
            start = (node.body.lineno, node.body.col_offset)
            stop = (node.body.end_lineno, node.body.end_col_offset)
            inside = sum(start <= spot <= stop for spot in spots)
            if inside > most:
                best, most = node, inside
    return ast.unparse(best.body) if best else None


@functools.lru_cache(maxsize=8)
def _lambdas(source: str) -> list[ast.Lambda]:
    try:
        return [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Lambda)]
    except SyntaxError:
        return []
