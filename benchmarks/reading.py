"""Time and memory of reading a long-form CSV. It needs no reference material."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import epiconvex as ec

DAYS = 1000


def write(path, rows):
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=DAYS)
    regions = [f"R{k:04}" for k in range(rows // DAYS)]
    with path.open("w") as file:
        file.write("date,region,cases\n")
        for day in days.strftime("%Y-%m-%d"):
            counts = rng.poisson(20, len(regions))
            file.writelines(f"{day},{r},{n}\n" for r, n in zip(regions, counts, strict=True))


def measure(path):
    read = ec.read_regions  # the imports are not timed
    started = time.process_time()
    table = read(path)
    seconds, peak = (
        time.process_time() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{table.size:>12,} rows {seconds:6.1f} s {megabytes:6.0f} MB")


def main():
    with tempfile.TemporaryDirectory() as folder:
        for rows in (1_000_000, 3_000_000, 9_000_000):
            write(path := Path(folder) / "cases.csv", rows)
            subprocess.run([sys.executable, "-m", "benchmarks.reading", path], check=True)


if __name__ == "__main__":
    measure(sys.argv[1]) if sys.argv[1:] else main()
