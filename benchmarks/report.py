"""Reports on the US states: their time and size, and what follows a direction."""

import time

import pandas as pd

import epiconvex as ec
from benchmarks import shared
from epiconvex._problems.cases.summary import DIRECTIONS

FILE = shared.FOLDER / "data" / "nyt_us_states.csv"
DAYS = {
    "2021-04-14": "nishiura", "2021-09-15": "delta", "2022-03-30": "omicron",
    "2022-07-20": "omicron",
}  # fmt: skip


def main():
    cases, costs, outcomes = ec.read_regions(FILE, cumulative=True), {}, []
    for day, disease in DAYS.items():
        wall, cpu = time.perf_counter(), time.process_time()
        report = ec.report(FILE, serial_interval=disease, until=day, jobs=1)
        costs[day] = {
            "seconds": time.perf_counter() - wall,
            "CPU seconds": time.process_time() - cpu,
            "MB": len(report.html.encode()) / 1e6,
        }
        for name, row in report.table.dropna(subset="R").iterrows():
            after = cases[name][row["last_date"] + pd.Timedelta(days=1) :][:7].sum()
            outcomes.append((row["direction"], after > row["last_week"]))
    shared.show("One report on one core", costs)
    rose = pd.DataFrame(outcomes, columns=["direction", "rose"]).groupby("direction")["rose"]
    table = rose.agg(regions="size", next_week_was_higher="mean").reindex(DIRECTIONS)
    shared.show("What followed each direction", table.to_dict("index"))


if __name__ == "__main__":
    shared.run(main)
