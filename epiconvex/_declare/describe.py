"""A line of text for a user's function, for `print(model)` and stored fits."""

import ast
import functools
import inspect
import linecache
from collections.abc import Callable
from typing import Any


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
