"""What has been released keeps working: the interface may grow, but nothing in it may change.

released.toml is the record. A release adds to it.
"""

import inspect
import tomllib
from operator import attrgetter
from pathlib import Path

import click
import pytest

import epiconvex as ec
from epiconvex._cli.main import main
from tests import kinds

RELEASED = tomllib.loads(Path(__file__).with_name("released.toml").read_text(encoding="utf-8"))


def public(name):
    return attrgetter(name)(ec)


def arguments(function):
    """As a signature spells them, with `*` and `/` but without types or `self`."""
    signature = inspect.signature(function)
    kept = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    spelt = [str(each) for each in kept]
    kinds = [each.kind.name for each in kept]
    if "KEYWORD_ONLY" in kinds and "VAR_POSITIONAL" not in kinds:
        spelt.insert(kinds.index("KEYWORD_ONLY"), "*")
    if "POSITIONAL_ONLY" in kinds:
        spelt.insert(kinds.count("POSITIONAL_ONLY"), "/")
    return spelt


def by_kind(spelt):
    """Those that a position reaches, in order; and the rest, whose order means nothing."""
    star = next((k for k, each in enumerate(spelt) if each.startswith("*")), len(spelt))
    return spelt[:star], set(spelt[star:]) - {"*"}


def flags(command):
    """Each flag or argument, with its choices or else the kind of value that it takes."""
    found = {}
    for each in command.params:
        if isinstance(each.type, click.Choice):
            takes = list(each.type.choices)
        else:
            takes = "flag" if getattr(each, "is_flag", False) else "value"
            takes += "s" if each.multiple else ""
        found |= dict.fromkeys([*each.opts, *each.secondary_opts], takes)
    return found


@pytest.fixture(scope="module")
def instances(example):
    """Of the classes that have attributes which only an instance shows."""
    seen = {"Fits": ec.fit_many(example.cases, interval="none")}

    def remember(values):
        seen["Values"] = values
        return values.R[0]

    def term(x):
        seen["Context"] = x
        return 0 * x.frozen(remember) * x.R[0]

    ec.fit(example.cases, ec.presets.epiinvert().with_term("spy", term), interval="none")
    return seen


def members(name, instances):
    cls = public(name)
    declared = [field for base in cls.__mro__ for field in inspect.get_annotations(base)]
    return {*dir(cls), *declared, *dir(instances.get(name, cls))}


def has_member(name, member, instances):
    return member in members(name, instances) or hasattr(instances.get(name), member)


@pytest.mark.parametrize("module", RELEASED["names"])
def test_names(module):
    owner = ec if module == "epiconvex" else public(module)
    for name in RELEASED["names"][module]:
        assert name in owner.__all__ and hasattr(owner, name), name


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_attributes(name, instances):
    for member in RELEASED["attributes"][name]:
        assert has_member(name, member, instances), member
        assert not callable(getattr(public(name), member, None)), f"{member} became a method"


@pytest.mark.parametrize("name", RELEASED["arguments"])
def test_arguments(name):
    released, present = RELEASED["arguments"][name], arguments(public(name))
    (ordered, named), (ordered_now, named_now) = by_kind(released), by_kind(present)
    assert ordered_now[: len(ordered)] == ordered
    assert named <= named_now
    required = {each for each in present if each.isidentifier()}
    assert required <= set(released), "a new argument needs a default"


def test_errors_are_caught_as_before():
    assert issubclass(ec.EpiconvexError, ValueError)
    assert issubclass(ec.EpiconvexWarning, UserWarning)


def test_table_and_summary(fit, adaptive_fit):
    released = RELEASED["fit"]
    for result, extra in ((fit, []), (adaptive_fit, released["with_posterior"])):
        assert {*released["columns"], *extra} <= set(result.table)
        assert {*released["summary"], *extra} <= result.summary().keys()
        assert set(released["settings"]) <= result.summary()["settings"].keys()


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_commands(name):
    present = flags(main if name == "epiconvex" else main.commands[name])
    for flag, takes in RELEASED["commands"][name].items():
        assert flag in present
        if isinstance(takes, list):
            assert set(takes) <= set(present[flag]), flag
        else:
            assert present[flag] == takes, flag


@pytest.mark.parametrize("name", RELEASED["models"])
def test_models(name):
    released, names = RELEASED["models"][name], []

    def spy(x):
        names.extend(each for each in released["context"] if hasattr(x, each))
        return 0

    kind = kinds.KINDS.get(name, kinds.KINDS["adaptive"])
    model, options = kind.preset(), {"delay": "gamma:4,2"} if name == "with_delay" else {}
    if name == "with_noise":
        model = ec.presets.epiinvert().with_noise("negative_binomial", correlated=True)
    result = kind.fit(model.with_term("spy", spy), **options)
    assert set(released["terms"]) <= model.terms.keys()
    assert set(released["constraints"]) <= model.constraints.keys()
    assert set(released["context"]) <= set(names)
    learnt = getattr(result["a"] if name == "regions" else result, "learnt", {})
    assert set(released["learnt"]) <= learnt.keys()
