"""Where things stand, in a few sentences; and the wording of the report's figures."""

from __future__ import annotations

import math
from collections import Counter

import pandas as pd

from epiconvex._problems.cases.summary import DIRECTIONS, has_direction
from epiconvex._report.findings import RATE, Findings
from epiconvex._report.region import Region, Value, percent_change
from epiconvex._studies.forecast.past import region_of
from epiconvex._style.text import amount, chance, counted, time_span

_MOST_NAMED = 3  # A sentence with more names than this is hard to read.
_FEW_CASES = 10  # Among fewer in a week, one case moves a percentage by ten points.


def title(findings: Findings) -> str:
    subject = f"{findings.counted[0].upper()}{findings.counted[1:]} and transmission"
    if len(findings.regions) > 1:
        return f"{subject} by region"
    name = findings.regions[0].label
    return f"{subject}: {name}" if region_of(name) and name != findings.source.quantity else subject


def headline(findings: Findings) -> str:
    if lone := findings.leading:
        where = f" in {lone.label}" if len(findings.regions) > 1 else ""
        verdict = {
            "no estimate": f"The direction of transmission{where} cannot be told",
            "no recent cases": f"The last week had no {findings.counted}{where}",
            "no recent report": f"There is no recent report{where}",
            "no clear change": f"Transmission{where} shows no clear change",
        }.get(lone.verdict, f"Transmission{where} is {lone.direction}")
        doubted = lone.direction != "unknown" and lone.doubts_on("R")
        return verdict + (", but the figures are in doubt" if doubted else "")
    counts = tally(findings.parts)
    up, down = (counts[way] + counts[f"likely {way}"] for way in ("growing", "shrinking"))

    def share(number: int) -> str:
        regions = counted(len(findings.parts), "region")
        return f"all {regions}" if number == len(findings.parts) else f"{number} of {regions}"

    def how(way: str) -> str:
        return " or ".join(words for words in (way, f"likely {way}") if counts[words])

    if not up and not down:
        if steady := counts["no clear change"]:
            return f"Transmission shows no clear change in {share(steady)}"
        return "The direction of transmission cannot be told in any region"
    if up >= down:
        return f"Transmission is {how('growing')} in {share(up)}"
    # Growth anywhere is news, even where most regions shrink.
    growth = f", and {how('growing')} in {up}" if up else ""
    return f"Transmission is {how('shrinking')} in {share(down)}{growth}"


def lead(findings: Findings) -> list[str]:
    """The paragraphs under the headline."""
    paragraphs = [_of_one(findings.leading, findings)] if findings.leading else []
    if len(findings.regions) > 1:
        sentences = [] if findings.leading else _total(findings)
        paragraphs += [sentences + _directions(findings.parts), _cautions(findings.regions)]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def tally(regions: list[Region]) -> dict[str, int]:
    counts = Counter(region.direction for region in regions)
    return {direction: counts[direction] for direction in (*DIRECTIONS, "unknown")}


def day(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%B %Y}"


def short_day(date: pd.Timestamp) -> str:
    return f"{date.day} {date:%b %Y}"


def rough(value: float) -> str:
    """A forecast or a limit, to three significant digits."""
    return amount(float(f"{value:.3g}"))


def figure(value: Value) -> str:
    """A count in full, and an estimate roughly."""
    return amount(value.estimate) if math.isnan(value.lower95) else rough(value.estimate)


def limits(value: Value) -> str:
    """The 95% limits; or nothing if rounding leaves them no width, which would claim certainty."""
    low, high = rough(value.lower95), rough(value.upper95)
    return f"{low} to {high}" if low != high else ""


def _with_limits(value: Value, noun: str = "") -> str:
    span = limits(value)
    return " ".join(filter(None, [rough(value.estimate), noun, span and f"({span})"]))


def change(region: Region) -> str:
    """The change on the week before: in percent, or in cases if that week had only a few."""
    if _few(region.week_before):
        more, unit = region.last_week.estimate - region.week_before, ""
    else:
        more, unit = region.change, "%"
    if math.isnan(more):
        return ""
    return f"{more:+,.0f}{unit}".replace("-", "−") if abs(more) > 0.5 else f"0{unit}"


def _few(count: float) -> bool:
    return count in range(_FEW_CASES)


def pace(region: Region) -> str:
    """The time to double or to halve.

    It is left out where it would claim too much: for a few cases, for an R that is in doubt or has
    no direction, and where the direction is the opposite one.
    """
    days, direction = region.latest["doubling_time"], region.direction
    if _few(region.last_week.estimate) or region.doubts_on("R"):
        return ""
    if not has_direction(direction) or math.isnan(days) or (days > 0) != ("growing" in direction):
        return ""
    return f"{'doubling' if days > 0 else 'halving'} in {time_span(days)}"


def _of_one(region: Region, findings: Findings) -> list[str]:
    week, latest, what = region.last_week, region.latest, findings.counted
    compared = _compared(region.week_before, week.estimate)
    what = "as its summed rate" if what == RATE else what
    if findings.source.kind == "level":
        sentences = [f"On {day(region.last_date)} the {what} was {rough(week.estimate)}{compared}."]
    elif findings.source.kind == "history":
        sentences = [
            f"The week to {day(region.last_date)} will have about {_with_limits(week, what)} "
            f"once all reports are in{compared}.",
            f"The reports so far come to {amount(region.reported)}"
            + (", of which some may be withdrawn." if region.reported > week.estimate else "."),
        ]
    else:
        number = f"about {rough(week.estimate)}" if region.adjusted else amount(week.estimate)
        sentences = [f"The week to {day(region.last_date)} had {number} {what}{compared}."]
        if region.adjusted:
            sentences.append(f"That is adjusted from the {amount(region.reported)} reported.")
    if week.estimate == 0 and (seen := region.days.index[region.days["value"] > 0]).size:
        sentences.append(f"The latest were on {day(seen[-1])}.")
    if not math.isnan(latest["prob_R_above_1"]):
        when = "is" if latest.name == region.last_date else f"on {day(latest.name)} was"
        sentences.append(
            f"R {when} {latest['R']:.2f} ({latest['R_lower95']:.2f} to {latest['R_upper95']:.2f}), "
            f"and the chance that it is above 1 is {chance(latest['prob_R_above_1'])}."
        )
    if words := pace(region):
        sentences.append(f"That means {words}.")
    if not math.isnan(region.next_week.estimate):
        when = "a week later" if findings.source.kind == "level" else "the next week"
        sentences.append(f"The forecast for {when} is {_with_limits(region.next_week)}.")
    return sentences


def _total(findings: Findings) -> list[str]:
    """The sentence on the sum of the regions, if their numbers can be added up."""
    current = [
        region
        for region in findings.parts
        if not region.stale and region.last_week.estimate + region.week_before >= 0
    ]
    if not findings.additive or len(current) < 2:
        return []
    now = sum(region.last_week.estimate for region in current)
    before = sum(region.week_before for region in current)
    ends = {region.last_date for region in current}
    week = f"the week to {day(max(ends))}" if len(ends) == 1 else "their latest week of reports"
    who = f"the {len(current)} regions" + " with recent reports" * (current != findings.parts)
    number = f"about {rough(now)}" if any(region.adjusted for region in current) else amount(now)
    return [f"Added up, {who} had {number} {findings.counted} in {week}{_compared(before, now)}."]


def _compared(before: float, now: float) -> str:
    """The end of a sentence, which compares a week with the one before."""
    if math.isnan(before):
        return ""
    if before == now or (before > 0 and not round(percent_change(before, now))):
        return ", the same as a week before"
    if _few(before):
        return f", against {amount(before)} a week before"
    percent = percent_change(before, now)
    return f", {'up' if percent > 0 else 'down'} {abs(percent):,.0f}% on a week before"


def _directions(regions: list[Region]) -> list[str]:
    """Name the regions with the clearest growth and fall, but none whose R is in doubt."""
    sound = [region for region in regions if not region.doubts_on("R")]
    sentences = []
    for way, noun, sign in (("growing", "Growth", -1), ("shrinking", "A fall", 1)):
        clear = [region for region in sound if region.direction == way]
        clear.sort(key=lambda region: sign * region.latest["R"])
        names = [f"{region.label} (R\u00a0{region.latest['R']:.2f})" for region in clear]
        if len(names) > _MOST_NAMED + 1:
            names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED} more regions"]
        sentences += [f"{noun} is clear in {_listed(names)}."] if names else []
    rated = [region for region in regions if region.rate > 0 and not region.stale]
    if len(rated) > 1:
        top = max(rated, key=lambda region: region.rate)
        sentences.append(f"{top.label} has the highest rate, {amount(top.rate)} per 100,000.")
    return sentences


def _cautions(regions: list[Region]) -> list[str]:
    def among(verdict: str) -> list[Region]:
        return [region for region in regions if region.verdict == verdict]

    estimated = [region for region in regions if region.direction != "unknown"]
    doubted = [region for region in estimated if region.doubts_on("R")]
    pooled = [region for region in estimated if region.pooled]
    groups = (
        ("R is in doubt in {}; the table marks the figures affected.", doubted),
        ("In {}, cases are few, so R is pooled with that of the others.", pooled),
        ("There is no recent report from {}.", among("no recent report")),
        ("There were too few recent cases for an R in {}.", among("no recent cases")),
        ("R could not be estimated for {}.", among("no estimate")),
    )
    return [
        text.format(named([region.label for region in group], _MOST_NAMED))
        for text, group in groups
        if group
    ]


def named(regions: list[str], most: int) -> str:
    """The regions' names, or only their number if there are more than `most`."""
    return _listed(regions) if len(regions) <= most else counted(len(regions), "region")


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
