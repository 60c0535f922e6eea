"""Puts a part to CVXPY's rules of convexity, and refuses it by name."""

from __future__ import annotations

import cvxpy as cp

from epiconvex._engine.expressions.affine import Node
from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.declared import Declared
from epiconvex._engine.expressions.graph import Point
from epiconvex._engine.expressions.squares import Indefinite
from epiconvex._engine.expressions.stand_ins import StandIn, substitute
from epiconvex._engine.program import Item
from epiconvex._errors import EpiconvexError
from epiconvex._types import Array


class NotConvex(EpiconvexError):
    """CVXPY's rules cannot prove a term or a constraint convex."""


def check_convex(part: Declared, block: Block, point: Point) -> None:
    """Refuses a part unless it is convex in the signals that this block moves."""
    for item in part.items:
        convex_form(part, item, None, _free(block, point), block, point, split=False)


def stays_convex(part: Declared, node: Node, weights: Array, block: Block, point: Point) -> bool:
    """Whether an atom is convex once its products are linearised. One block at a time, it is."""
    try:
        if node.has_product:
            convex_form(part, node.atom, weights, _free(block, point), block, point)
    except NotConvex:
        return False
    return True


def _free(block: Block, point: Point) -> StandIn:
    def stand_in(name: str) -> cp.Expression:
        value = point.shaped(name)
        return cp.Variable(value.shape) if name in block.moved else cp.Constant(value)

    return stand_in


def convex_form(
    part: Declared,
    item: Item,
    weights: Array | None,
    stand_in: StandIn,
    block: Block,
    point: Point,
    split: bool = True,
) -> Item:
    """`item` with these stand-ins. Where `weights` are negative, it must be concave instead."""
    advice = (
        "Check the sign of its weight, or declare what is not convex, such as a logarithm or a "
        "product, with model.with_signal and write the term in that signal."
    )
    with part.blamed():
        try:
            convex_item = substitute(item, stand_in, point, split)
        except Indefinite as error:
            advice = f"In its quad_form, {error}. Make that matrix positive semidefinite."
        else:
            if _is_convex(convex_item, weights):
                return convex_item
    raise NotConvex(
        f"The {part.kind} {part.name!r} is not convex in the block {block.name!r} by CVXPY's "
        f"rules. {advice}"
    )


def _is_convex(item: Item, weights: Array | None) -> bool:
    if isinstance(item, cp.Constraint):
        return item.is_dcp()
    return (item if weights is None else cp.multiply(weights, cp.vec(item, "C"))).is_convex()
