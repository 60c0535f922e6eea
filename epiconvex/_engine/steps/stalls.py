"""Tells where alternation can stop short of the minimum, and whether it has."""

from __future__ import annotations

import numpy as np

from epiconvex._engine.expressions.affine import Key
from epiconvex._engine.expressions.block import Block
from epiconvex._engine.expressions.energy import Energy
from epiconvex._engine.expressions.smooth import is_smooth
from epiconvex._engine.steps.conic import Infeasible, Unsolved
from epiconvex._engine.steps.run import Run
from epiconvex._engine.steps.stepper import Stepper

_STALLED = 1e-4  # The sweeps have stalled if a joint step gains this share of the energy.


def is_exact(energy: Energy, block: Block) -> bool:
    """Whether one subproblem gives the block's minimum."""
    terms, constraints = energy.parts_of(block)
    keys: list[Key] = [name for part in (*terms, *constraints) for name in part.uses]
    nodes = [node for term in terms for node, _ in term.others if node.names & block.moved]
    return block.is_affine(keys) and not any(map(is_smooth, nodes))


def can_stall(energy: Energy) -> bool:
    """Whether a block is not solved at once, or something but a sum of squares couples blocks."""
    if not all(is_exact(energy, block) for block in energy.blocks.values()):
        return True
    if any(len(energy.involved(n.names)) > 1 for term in energy.terms for n, _ in term.others):
        return True
    program = energy.program
    for constraint in energy.constraints:
        involved = {*energy.involved(constraint.uses)}
        assigned = program.constraints[constraint.name].block and involved <= {
            *program.known_blocks
        }
        if len(involved) > 1 and not assigned:
            return True
    return False


def has_stalled(run: Run) -> bool:
    """Whether a joint step gains where the sweeps stand still, as when a stiff term ties blocks.

    The step binds each constraint to its own block and lags what the sweeps lag. It is then 0 at
    a true fixed point of the sweeps, even where that is not the joint minimum.
    """
    energy, whole = run.energy, run.energy.whole("alternate")
    if len(energy.blocks) == 1:
        return False
    for block in energy.blocks.values():
        block.forget()
    owned = {}
    for name, owner in energy.owners.items():
        variables = energy.program.variables.items()
        owned[name] = whole.pack(
            {n: np.full(v.position.size, v.block == owner) for n, v in variables}
        )
    stepper = Stepper(energy, whole, None, {}, exact=True, owned=owned)
    scale = energy.scale(run.point)
    try:
        gain = stepper.step(run.point, scale / whole.size / whole.unit**2).gain
    except (Infeasible, Unsolved):
        return False
    return gain > max(_STALLED, run.settings.tolerance) * scale
