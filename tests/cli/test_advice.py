"""Every flag that a message names exists on the commands that can print it."""

import ast
import functools
import re

import pytest

from epiconvex._cli.main import main
from tests.helpers import ROOT

READS = ["_data/read", "_data/clean", "_model", "_engine", "_inference", "_cli/folder.py"]
FITS = [*READS, "_problems/cases", "_cli/inputs.py"]
SOURCES = {
    "fit": [*FITS, "_problems/regions", "_cli/region_list.py", "_cli/cases.py"],
    "noise": [*FITS, "_studies/noise", "_cli/cases.py"],
    "compare-noise": [*FITS, "_studies/compare"],
    "forecast": [*FITS, "_studies/forecast", "_cli/forecast.py"],
    "nowcast": [
        *FITS,
        "_problems/nowcast",
        "_cli/nowcast.py",
        "_cli/many.py",
        "_cli/region_list.py",
    ],
    "streams": [*READS, "_problems/streams", "_cli/streams.py", "_cli/many.py"],
    "report": [
        *READS,
        "_problems/cases/doubts.py",
        "_problems/cases/notices.py",
        "_problems/nowcast",
        "_report",
    ],
    "ratio": [*READS, "_problems/ratio", "_problems/streams/doubts.py"],
}
# Only a command that has the first flag reaches a message that names one of the others.
REACHED_BY = {
    "--level": {"--limit"},
    "--jointly": {"--jointly"},
    "--all-regions": {"--all-regions"},
}


@functools.cache
def phrases(path):
    """The texts in a file's code, apart from its docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text())))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
    return [text for text in constants if isinstance(text, str)]


@functools.cache
def flags_of(source):
    place = ROOT / "epiconvex" / source
    return {
        (flag, path.name)
        for path in (place.rglob("*.py") if place.is_dir() else [place])
        for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]+", "\n".join(phrases(path)))
    }


@pytest.mark.parametrize("name", SOURCES)
def test_every_flag_in_a_message_exists(name):
    parameters = main.commands[name].params
    flags = {"--help", *(flag for p in parameters for flag in (*p.opts, *p.secondary_opts))}
    flags = flags.union(*(others for first, others in REACHED_BY.items() if first not in flags))
    flags |= {"--example"}  # Its messages arise only where it was given, or where it could be.
    named = {pair for source in SOURCES[name] for pair in flags_of(source)}
    assert {"--period-label", "--sum-over"} <= {flag for flag, _ in named}
    assert not {(flag, file) for flag, file in named if flag not in flags}


def test_nowcast_takes_the_options_of_fit():
    fit, nowcast = (
        {f for p in main.commands[n].params for f in p.opts} for n in ("fit", "nowcast")
    )
    assert fit - nowcast == {"--example", "--jointly", "--neighbours"}
