"""A forecast in words."""

from collections.abc import Hashable, Mapping

from epiconvex._studies.forecast.past import Outlook
from epiconvex._style.text import amount, counted, one_line, warning_lines

_WIDEST_NAME = 32  # One long name should not push the numbers of all others aside.


def forecast_text(outlook: Outlook, warnings: list[str]) -> str:
    past, doubts = outlook.past, outlook.doubts
    period = "week to" if outlook.by_week else "day"
    quantity = "mean" if past.is_level else "cases" if past.is_whole else "value"
    title = f"{one_line(past.name)}: forecast after {past.last_day:%Y-%m-%d} ({outlook.method})"
    lines = [title + (", BUT IN DOUBT" if doubts else ""), ""]
    for row in [(period, quantity, "50% interval", "95% interval"), *_rows(outlook)]:
        lines.append("  {:10} {:>12}   {:26} {}".format(*row))
    notices = [notice for notice in warnings if notice not in doubts]
    return "\n".join(lines + warning_lines(doubts, "Doubts") + warning_lines(notices))


def forecasts_text(
    key: str,
    outlooks: Mapping[Hashable, Outlook],
    notices: list[str],
    failures: Mapping[Hashable, str],
) -> str:
    methods = ", ".join(dict.fromkeys(outlook.method for outlook in outlooks.values()))
    lines = [f"{counted(len(outlooks), key)} forecast ({methods}), {len(failures)} failed."]
    weeks, doubted = {}, dict[str, list[str]]()
    for name, outlook in outlooks.items():
        for doubt in outlook.doubts:
            doubted.setdefault(doubt.split(". ")[0].rstrip("."), []).append(one_line(name))
        label = one_line(name) + (" ?" if outlook.doubts else "")
        weeks[label] = [f"{end}: {cases} ({limits})" for end, cases, _, limits in _rows(outlook)]
    if any(weeks.values()):
        name_width = min(max(map(len, weeks)), _WIDEST_NAME)
        width = max(len(first) for first, *_ in weeks.values())
        lines += ["", "The first and the last week, by the day that ends it, with 95% limits:"]
        for label, (first, *later) in weeks.items():
            lines.append(f"  {label:{name_width}}  {first:{width}}  {''.join(later[-1:])}".rstrip())
    doubts = [f"{', '.join(names)}: {doubt}." for doubt, names in doubted.items()]
    lines += warning_lines(doubts, "Doubts, marked ?") + warning_lines(notices)
    lines += warning_lines([f"{one_line(name)}: {why}" for name, why in failures.items()], "Failed")
    return "\n".join(lines)


def _rows(outlook: Outlook) -> list[tuple[str, str, str, str]]:
    """For each period: its last day, the forecast, the 50% interval and the 95% interval."""
    table = outlook.ahead[["cases", "lower50", "upper50", "lower95", "upper95"]]
    texts = table.map(lambda value: amount(round(value) if outlook.past.is_whole else value))
    return [
        (f"{end:%Y-%m-%d}", cases, " to ".join(limits[:2]), " to ".join(limits[2:]))
        for end, cases, *limits in texts.itertuples()
    ]
