"""The end of a report: what was read, changed and assumed."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from epiconvex._problems.cases.summary import CLEAR, LIKELY
from epiconvex._report.command import without_secrets
from epiconvex._report.estimating import SMALL
from epiconvex._report.findings import Findings
from epiconvex._report.sentences import day, named
from epiconvex._report.source import KINDS
from epiconvex._style.text import counted

_MOST_NAMED = 5  # The names of more regions than this would outweigh the note.


@dataclass(frozen=True)
class NoteGroup:
    """Notes that differ only in their dates and numbers.

    Attributes:
        gist: What they have in common.
        where: The regions that have one of them, in a few words.
        details: The regions of each note, and its full text.
    """

    gist: str
    where: str
    details: list[tuple[str, str]]


def grouped(notes: Mapping[str, list[str]]) -> list[NoteGroup]:
    """Group the notes of all regions, so that the same note on fifty of them stands once."""
    groups: dict[str, dict[str, list[str]]] = {}
    for name, texts in notes.items():
        for text in texts:
            pattern = re.sub(r"-?\d[\d,.-]*", "", _first_clause(text))
            groups.setdefault(pattern, {}).setdefault(text, []).append(name)

    def where(names: list[str]) -> str:
        return "all regions" if len(names) == len(notes) > 1 else named(names, _MOST_NAMED)

    return [
        NoteGroup(
            _gist(list(texts)),
            where(list(dict.fromkeys(name for names in texts.values() for name in names))),
            [(", ".join(names), text) for text, names in texts.items()],
        )
        for texts in groups.values()
    ]


def _gist(texts: list[str]) -> str:
    clauses = list(dict.fromkeys(map(_first_clause, texts)))
    return clauses[0] if len(clauses) == 1 else f"{len(texts)} notes such as: {clauses[0]}"


def _first_clause(text: str) -> str:
    """A clause of under 20 letters, such as "In the nowcast:", only leads up to the next."""
    return re.split(r"(?<=.{20})(?:: |\. )", text)[0].rstrip(".")


def what_was_read(findings: Findings, origin: object) -> list[str]:
    source, name = findings.source, "The data"
    if isinstance(origin, str | os.PathLike):
        name = "Standard input" if origin == "-" else Path(without_secrets(str(origin))).name
    content = KINDS[source.kind]
    if (count := len(findings.regions)) > 1:
        content += f" for {count} regions"
    column = f", from the column {source.quantity!r}" if source.quantity else ""
    sentences = [f"{name}: {content}{column}, to {day(findings.last_date)}."]
    if source.until is not None:
        sentences.append(
            f"All that was reported after {day(pd.Timestamp(source.until))} was ignored."
        )
    if source.digest:
        sentences.append(f"The SHA-256 digest of its content starts with {source.digest[:16]}.")
    if findings.whole:
        sentences.append(
            f"{findings.whole.label} is the sum of the other regions, so it is not added to them."
        )
    return sentences


def what_was_assumed(findings: Findings, interval: str, options: Mapping[str, object]) -> list[str]:
    level, days = (
        findings.source.kind == "level",
        max(len(region.days) for region in findings.regions),
    )
    pooled = sum(region.pooled for region in findings.regions)
    dated_by = "by date of sampling" if level else "by the dates of the counts"
    sentences = [
        f"{interval} A longer one would put R further from 1. The limits take it as known.",
        f"R is the instantaneous reproduction number, from the model "
        f"'{'streams' if level else 'adaptive'}' on the last {days} days. "
        + (
            f"It is {dated_by}, so it describes infections of some days earlier."
            if options.get("delay") is None
            else "It is by date of infection, and ends where half of the reports are in."
        ),
        "The level is in proportion to the infections. The figure shown is the fitted trend."
        if level
        else "The share of infections that is reported is steady. A change in testing reads as a "
        f"change in R. Holidays: {options.get('holidays') or 'none were given'}.",
        f"Growing means a chance of over {CLEAR:.0%} that R is above 1, and likely growing one of "
        f"over {LIKELY:.0%}; likewise for shrinking. R describes the last days, so its direction "
        "may differ from the change between two whole weeks.",
    ]
    if findings.source.kind == "history":
        sentences.append(
            "The last counts were completed by a nowcast, which assumes that reports will come as "
            "late as they lately have. Its uncertainty is in the limits of R"
            + (", but for pooled regions, where it is smaller than chance." if pooled else ".")
        )
    elif not level:
        sentences.append(
            "The last days that were fitted are taken as complete"
            + (", once divided by the shares given." if "completeness" in options else ".")
            + " An adjusted count differs from the file's by the changes listed above."
        )
    if pooled:
        sentences.append(
            f"In {counted(pooled, 'region')} with under {SMALL} {findings.counted} a day, R is "
            "pooled: it is a curve that all regions share, and the region's own departure from it."
        )
    return [*sentences, "The forecast knows nothing of new variants, or of measures yet to come."]
