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
from epiconvex._types import Array

_STALLED = 1e-4  # The sweeps have stalled if a joint step gains this share of the energy.


def is_exact(energy: Energy, block: Block) -> bool:
    """Whether one subproblem gives the block's minimum."""
    terms, constraints = energy.parts_of(block)
    keys: list[Key] = [name for part in (*terms, *constraints) for name in part.uses]
    nodes = [node for term in terms for node, _ in term.nonquadratic if node.names & block.moved]
    return block.is_affine(keys) and not any(map(is_smooth, nodes))


def can_stall(energy: Energy) -> bool:
    """Whether a block is not solved at once, or something but a sum of squares couples blocks."""
    if not all(is_exact(energy, block) for block in energy.blocks.values()):
        return True
    nodes = [node for term in energy.terms for node, _ in term.nonquadratic]
    if any(len(energy.involved(node.names)) > 1 for node in nodes):
        return True
    program = energy.program
    for constraint in energy.constraints:
        involved = set(energy.involved(constraint.uses))
        names_its_block = program.constraints[constraint.name].block
        if len(involved) > 1 and not (names_its_block and involved.issubset(program.known_blocks)):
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
    owned = {name: _entries_in(owner, whole) for name, owner in energy.owners.items()}
    stepper = Stepper(energy, whole, None, {}, exact=True, owned=owned)
    scale = energy.scale(run.point)
    # Users' own unknowns may be nearly collinear, as an intercept is with the slope in the year.
    # Damping would hide what they can gain together.
    is_known = sum(_entries_in(name, whole) for name in energy.program.known_blocks)
    try:
        gain = stepper.step(run.point, is_known * scale / whole.size / whole.unit**2).gain
    except (Infeasible, Unsolved):
        return False
    return gain > max(_STALLED, run.settings.tolerance) * scale


def _entries_in(block: str | None, whole: Block) -> Array:
    """For each entry of all the unknowns, whether it belongs to this block."""
    flags = np.zeros(whole.size)
    for name, variable in whole.graph.program.variables.items():
        flags[whole.columns[name]] = variable.block == block
    return flags
