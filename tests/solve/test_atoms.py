"""What the engine assumes of CVXPY's atoms. If a release of CVXPY fails here, mend atoms.py."""

import re

import cvxpy as cp
import numpy as np
import pytest

import epiconvex as ec
from epiconvex._engine import atoms
from tests.helpers import ROOT

x = cp.Variable(3)


@pytest.mark.parametrize(
    ("expression", "kind"),
    [
        (cp.multiply(x, x), atoms.Product),
        (cp.square(x), atoms.Power),
        (cp.sqrt(x), atoms.Power),
        (cp.inv_pos(x), atoms.Power),
        (cp.norm2(x), atoms.Pnorm),
        (cp.norm(x, 1), atoms.Norm1),
        (cp.tv(x), atoms.Norm1),
        (cp.quad_over_lin(x, 2), atoms.SumOfSquares),
        (cp.diff(x), atoms.Add),
        (cp.pos(x), atoms.Maximum),
        (cp.vec(cp.outer(x, x), order="C"), atoms.REARRANGEMENTS),
        (x[np.array([True, False, True])], atoms.REARRANGEMENTS),
        (cp.cumsum(x), atoms.AffAtom),
        (cp.huber(x), atoms.Elementwise),
        (x >= 0, atoms.Inequality),
    ],
    ids=str,
)
def test_cvxpy_spells_it_with_this_atom(expression, kind):
    assert isinstance(expression, kind), f"CVXPY {cp.__version__} now uses {type(expression)}."


def test_rearrangements_are_distinct_and_only_move_entries():
    assert len(set(atoms.REARRANGEMENTS)) == 9
    assert all(issubclass(kind, atoms.AffAtom) for kind in atoms.REARRANGEMENTS)


def test_no_other_module_reaches_into_a_library():
    private = r"(?<!yield )from (?!epiconvex|__future__|os )[\w.]+(\._| import _)"
    hidden = rf"from cvxpy\.|{private}|\.__dict__"
    files = [
        path for path in (ROOT / "epiconvex").rglob("*.py") if re.search(hidden, path.read_text())
    ]
    assert [path.name for path in files] == ["atoms.py"]


def test_osqp_prints_nothing(capfd):
    ec.fit(ec.example().cases[:40], solver="OSQP", interval="none")
    free = ec.Model().with_unknown("b", 2)
    ec.estimate(
        free.with_observation("y", [1.0, 2], lambda x: x.b, law="normal", scale=1), solver="OSQP"
    )
    assert capfd.readouterr() == ("", "")
