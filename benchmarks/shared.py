"""The reference material, read in place from $EPICONVEX_SHARED or else ../shared."""

import functools
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import epiconvex as ec

FOLDER = Path(os.environ.get("EPICONVEX_SHARED") or Path(__file__).parents[2] / "shared")
FIGURES = Path(__file__).parents[1] / "docs" / "figures"
JHU, NYT = "jhu_confirmed_global.csv", "nyt_us_states.csv"
FOUR = "four_countries_daily.csv"


@functools.cache
def regions(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ec.EpiconvexWarning)  # these files are cumulative
        return ec.read_regions(FOLDER / "data" / name)


def reference(name, dates="date"):
    table = pd.read_csv(FOLDER / "reference" / name)
    return table.assign(**{dates: pd.to_datetime(table[dates])}) if dates in table else table


def r_package_cases():
    """The R package's results, by case and date."""
    return {name: t.set_index("date") for name, t in reference("epiinvert.csv").groupby("case")}


def truth():
    """The simulated series whose R is known, by name."""
    interval = ec.SerialInterval.read(FOLDER / "truth" / "serial_interval.csv")
    table = pd.read_csv(FOLDER / "truth" / "epidemics.csv", parse_dates=["date"], index_col="date")
    return {
        name: ec.Simulation(series, interval, name.split("-")[0])
        for name, series in table.groupby("series")
    }


def published():
    """The series after other authors' scenarios. R is known only on the days to be scored."""
    table = pd.read_csv(FOLDER / "truth" / "published.csv", parse_dates=["date"], index_col="date")
    table["true_R"] = table["true_R"].where(table["scored"] == 1)
    intervals = _intervals(FOLDER / "truth" / "published_intervals.csv")
    return {
        name: ec.Simulation(series, intervals[name], "instantaneous")
        for name, series in table.groupby("series")
    }


def outbreaks():
    """Six real outbreaks: by name, the cases and the serial interval."""
    intervals = _intervals(FOLDER / "data" / "outbreaks_intervals.csv")
    table = pd.read_csv(FOLDER / "data" / "outbreaks.csv", parse_dates=["date"], index_col="date")
    return {name: (rows["cases"], intervals[name]) for name, rows in table.groupby("outbreak")}


def _intervals(path):
    table = pd.read_csv(path, index_col="lag")
    return {
        name: ec.SerialInterval(
            rows["probability"].reindex(range(rows.index.max() + 1), fill_value=0)[1:], 1
        )
        for name, rows in table.groupby(table.columns[0])
    }


def peers(file="peers.csv"):
    """Each peer's stored estimates, as an estimator for `ec.study`, with the form it is for."""
    table = pd.read_csv(FOLDER / "truth" / file, parse_dates=["date"], index_col="date")
    table = table.rename(columns={"lower95": "R_lower95", "upper95": "R_upper95"})
    found = {}
    for method, rows in table.groupby("method"):
        stored = dict(list(rows.groupby("series")))
        form = "case" if rows["series"].iloc[0].startswith("case-") else "instantaneous"
        found.setdefault(form, {})[method] = lambda cases, _, stored=stored: stored[cases.name]
    return found


def gostic():
    """Its first 200 days are scored; all are fitted."""
    table = pd.read_csv(FOLDER / "data" / "gostic_seir.csv", parse_dates=["date"], index_col="date")
    interval = ec.SerialInterval.read(FOLDER / "data" / "gostic_seir_serial_interval.csv")
    table["true_R"] = table["true_R"].iloc[:200]
    return ec.Simulation(table, interval, "instantaneous")


def windows():
    """The 402 windows of 150 days that end on 2020-09-15 and on 2022-03-31."""
    return {
        (country, end): cases.loc[:end].iloc[-150:]
        for country, cases in regions(JHU).items()
        for end in ("2020-09-15", "2022-03-31")
    }


def show(title, table, digits=3):
    print(f"\n{title}\n{pd.DataFrame(table).round(digits).to_string()}", flush=True)


def streams():
    """By name, the table of an epidemic seen through three streams; their delays; the interval."""
    table = pd.read_csv(FOLDER / "truth" / "streams.csv", parse_dates=["date"], index_col="date")
    rows = pd.read_csv(FOLDER / "truth" / "stream_delays.csv").groupby("stream")
    delays = {name: ec.Delay(each["probability"]) for name, each in rows}
    interval = ec.SerialInterval.read(FOLDER / "truth" / "serial_interval.csv")
    return dict(list(table.groupby("series"))), delays, interval


def zurich():
    """The wastewater by date; and by name, probabilities from lag 0."""
    table = pd.read_csv(FOLDER / "data/wastewater_zurich.csv", parse_dates=["date"], index_col=0)
    rows = pd.read_csv(FOLDER / "data/wastewater_zurich_distributions.csv").groupby("distribution")
    return table, {name: np.bincount(each["lag"], each["probability"]) for name, each in rows}


def maps():
    """By name, the cases and the true R, a column per region; the borders; the interval."""
    table = pd.read_csv(FOLDER / "truth" / "regions.csv", parse_dates=["date"])
    found = {
        name: tuple(
            rows.pivot(index="date", columns="region", values=v) for v in ("cases", "true_R")
        )
        for name, rows in table.groupby("map")
    }
    interval = ec.SerialInterval.read(FOLDER / "truth" / "serial_interval.csv")
    return found, pd.read_csv(FOLDER / "truth" / "region_edges.csv"), interval


def run(*parts):
    """The parts that the command names, or all. Those that lack their files say so."""
    names = [part.__name__ for part in parts]
    for name in set(sys.argv[1:]) - set(names):
        sys.exit(f"There is no part {name!r}. The parts are {', '.join(names)}.")
    for part in parts:
        if part.__name__ in (sys.argv[1:] or names):
            try:
                part()
            except (FileNotFoundError, ec.EpiconvexError):
                if FOLDER.is_dir():
                    raise
                print(f"\n{part.__name__} needs the reference material: see docs/benchmarks.md.")
