"""A checkpoint is used only if the model still evaluates to what it did."""

import importlib
import sys

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import epiconvex as ec
from epiconvex._problems.regions import separately as regions_module
from tests.helpers import near

REGIONS = pd.DataFrame({f"r{seed}": ec.simulate(days=60, seed=seed).cases for seed in range(2)})
BASE = ec.presets.epiinvert()


class Knob:
    value = 1.0


CHANGES = {
    "term": BASE.with_term("mine", lambda x: Knob.value * cp.sum_squares(cp.diff(x.R))),
    "atom": BASE.with_term("mine", lambda x: cp.sum(cp.huber(cp.diff(x.R), Knob.value / 500))),
    "slice": BASE.with_term("mine", lambda x: cp.sum_squares(x.R[int(Knob.value) :] - 1)),
    "constraint": BASE.without("restored_cases").with_constraint(
        "mine", lambda x: 1.5 + Knob.value / 100 >= x.R
    ),
    "signal": BASE.with_signal("restored", lambda x: x.renewal * (1 + Knob.value / 100)),
    # It is 1 at the start whatever the knob says, and differs only at the estimate.
    "frozen": BASE.with_term(
        "mine", lambda x: cp.sum_squares(x.R - x.frozen(lambda v: v.R ** (1 / (1 + Knob.value))))
    ),
}


@pytest.fixture
def fitted(monkeypatch):
    names, real = [], regions_module.fit_quietly

    def counted(cases, *rest):
        names.append(cases.name)
        return real(cases, *rest)

    monkeypatch.setattr(regions_module, "fit_quietly", counted)
    return names


@pytest.mark.parametrize("part", CHANGES)
def test_a_changed_class_attribute_is_refitted(part, tmp_path, monkeypatch, fitted):
    def run():
        return ec.fit_many(REGIONS[["r0"]], CHANGES[part], checkpoint=tmp_path, interval="none")

    before, again = run()["r0"], run()["r0"]
    assert fitted == ["r0"] and again.degrees_of_freedom == before.degrees_of_freedom
    monkeypatch.setattr(Knob, "value", 20.0)
    after = run()["r0"].table["R"]
    near(after, ec.fit(REGIONS["r0"], CHANGES[part]).table["R"], 1e-9)
    assert abs(after - before.table["R"]).max() > 1e-3 and len(list(tmp_path.iterdir())) == 1


def test_an_edited_module_is_refitted_though_workers_hold_the_old_one(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    source = "import cvxpy as cp\ndef penalty(x):\n    return {} * cp.sum_squares(cp.diff(x.R))\n"
    folder = str(tmp_path)

    def term(x):
        sys.path.append(folder)
        return importlib.import_module("my_penalties").penalty(x)

    model, found = BASE.with_term("smooth_R", term), []
    for weight in (5, 5000):
        (tmp_path / "my_penalties.py").write_text(source.format(weight))
        importlib.invalidate_caches()
        importlib.reload(importlib.import_module("my_penalties"))
        found.append(ec.fit_many(REGIONS, model, checkpoint=tmp_path / "kept", jobs=2))
    del sys.modules["my_penalties"]
    for name, cases in REGIONS.items():
        expected = ec.fit(cases, ec.presets.epiinvert(w_R=5000)).table["R"]
        near(found[1][name].table["R"], expected, 1e-6)


def test_presets_resume_and_a_users_learning_rule_is_always_refitted(tmp_path, fitted):
    learner = BASE.with_term("mine", lambda x: 0, learn=lambda v, posterior: {"k": np.ones(1)})
    for model in ("adaptive", "adaptive", learner, learner):
        ec.fit_many(REGIONS[["r0"]], model, checkpoint=tmp_path)
    assert len(fitted) == 3


def test_a_damaged_checkpoint_is_refitted(tmp_path, fitted):
    for _ in range(2):
        assert ec.fit_many(REGIONS[["r0"]], checkpoint=tmp_path)["r0"].converged
        next(tmp_path.iterdir()).write_text("half")
    assert len(fitted) == 2
