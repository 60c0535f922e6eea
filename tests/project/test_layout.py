import ast
import functools
import graphlib
import re
import subprocess
import sys

import pytest

import epiconvex as ec
from epiconvex._model.context import SIGNALS
from tests.helpers import ROOT

# From the lowest floor up. Each imports only from those before it.
FLOORS = [
    "_errors", "_types", "_files", "_progress", "_parallel", "_style", "_data", "_engine",
    "_model", "_inference", "presets", "_problems", "_studies", "_report", "_loading", "compat",
    "_app", "_cli", "__main__",
]  # fmt: skip

# The root's own __init__.py is left out, since it only hands on names that live elsewhere.
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "epiconvex").rglob("*.py"))
    if path != ROOT / "epiconvex/__init__.py"
}
HOMES = {
    alias.name: f"epiconvex.{node.module or alias.name}"
    for node in ast.parse((ROOT / "epiconvex/__init__.pyi").read_text()).body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}


def floor(module):
    return module.split(".")[1]


@functools.cache
def nodes(module):
    return list(ast.walk(ast.parse(MODULES[module].read_text())))


def home(module, name):
    """The module that `from module import name` stands for."""
    if f"{module}.{name}" in MODULES:
        return f"{module}.{name}"
    return HOMES.get(name) if module == "epiconvex" else module


def dependencies(module):
    """The package's modules that it imports anywhere, or reaches as `ec.NAME`."""
    found, roots, tree = set(), set(), nodes(module)
    for node in tree:
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            found |= {home(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
            roots |= {each.asname or each.name for each in node.names if each.name == "epiconvex"}
    for node in tree:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in roots:
            found.add(home("epiconvex", node.attr))
    return found & MODULES.keys()


def imports(package):
    """What its modules import on loading."""
    for path in (ROOT / "epiconvex" / package).rglob("*.py"):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_no_files_import_each_other_in_a_circle():
    try:
        graphlib.TopologicalSorter({name: dependencies(name) for name in MODULES}).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_imports_follow_the_data():
    """This also rules out a circle between packages."""
    assert {floor(name) for name in MODULES} == set(FLOORS)
    upwards = [
        f"{name} imports {other}"
        for name in MODULES
        for other in dependencies(name)
        if FLOORS.index(floor(other)) > FLOORS.index(floor(name))
    ]
    assert not upwards


def test_heavy_libraries_load_only_when_they_are_used():
    code = "import sys, epiconvex._cli.cases; from epiconvex import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"matplotlib", "xarray", "arviz", "statsmodels"} & set(loaded)


def test_the_engine_knows_no_epidemiology():
    allowed = ("epiconvex._engine", "epiconvex._errors", "epiconvex._types")
    for module in (name for name in MODULES if floor(name) == "_engine"):
        assert all(name.startswith(allowed) for name in dependencies(module)), module
    assert "pandas" not in set(imports("_engine"))
    source = "".join(path.read_text() for path in (ROOT / "epiconvex/_engine").rglob("*.py"))
    names = [*ec.presets.adaptive().terms, *ec.presets.epiinvert().terms, *SIGNALS]
    assert not [name for name in names if f'"{name}"' in source]


def test_a_private_field_is_read_only_in_its_own_package():
    defined, read = set(), set()
    for module in MODULES:
        for node in nodes(module):
            stored = isinstance(getattr(node, "ctx", None), ast.Store)
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                own = stored and getattr(node.value, "id", None) == "self"
                (defined if own else read).add((floor(module), node.attr))
            elif stored or isinstance(node, ast.FunctionDef):
                defined.add((floor(module), getattr(node, "id", getattr(node, "name", ""))))
    assert not read - defined


def test_presets_and_page_use_the_public_layer():
    laws = {f"epiconvex._model.laws.{name}" for name in ("parameters", "processes", "scales")}
    # The page lists the regions of a file in which some cannot be read, as the command does.
    reading = {
        f"epiconvex._data.read.{name}"
        for name in ("anything", "incidence", "options", "quantities")
    }
    wording = {"epiconvex._problems.cases.summary", "epiconvex._style.text"}
    wording |= {"epiconvex._report.report", "epiconvex._files", "epiconvex._errors"}
    for package, allowed in (
        ("presets", laws | {"epiconvex._model.model"}),
        ("_app", reading | wording | {"epiconvex._model.delay"}),
    ):
        private = {name for name in imports(package) if name.startswith("epiconvex._")} - allowed
        assert all(name.startswith(("epiconvex._types", "epiconvex._app")) for name in private)


def test_every_public_name_is_documented():
    reference = (ROOT / "docs/api.md").read_text()
    for name in ec.__all__:
        assert getattr(ec, name).__doc__ and f"::: epiconvex.{name}\n" in reference, name
