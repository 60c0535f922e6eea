"""The CPU time of this checkout beside a commit's, in one run (docs/benchmarks.md).

python -m benchmarks.against COMMIT
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd

import epiconvex as ec

ROOT = Path(__file__).parents[1]
ROUNDS = 6
LONG = 10  # seconds, above which a model is timed once


def models():
    def variation(weight):
        return lambda x: weight * cp.norm1(cp.diff(x.R))

    return {
        "epiinvert": ec.presets.epiinvert(),
        "periodic": ec.presets.periodic(),
        "epiinvert with total variation": ec.presets.epiinvert().with_term(
            "smooth_R", variation(2)
        ),
        "adaptive": ec.presets.adaptive(),
        "adaptive with total variation": ec.presets.adaptive().with_term("smooth_R", variation(50)),
    }


def measure(file, names):
    """Each model's least seconds with its default interval, and its R."""
    cases, found = pd.read_csv(file, index_col=0, parse_dates=True).iloc[:, 0], {}
    ec.fit(cases.iloc[:30], models()["epiinvert with total variation"])  # imports
    for name in names:
        seconds, model = [], models()[name]
        while sum(seconds) < 1:
            start, fit = time.process_time(), ec.fit(cases, model, holidays="FR")
            seconds.append(time.process_time() - start)
        found[name] = min(seconds), fit.table["R"].tolist()
    print(json.dumps(found))


def compare(commit):
    """The two take turns, so that a change in the machine's speed reaches both."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "epiconvex"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        ec.example().cases.to_csv(file := Path(folder, "cases.csv"))
        runs = {folder: [], ROOT: []}
        for source in [*runs] * ROUNDS:
            environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
            command = [sys.executable, "-P", __file__, "--measure", file]
            command += [n for n in models() if not runs[source] or runs[source][0][n][0] < LONG]
            runs[source].append(json.loads(subprocess.check_output(command, env=environment)))
    rows = {}
    for name in models():
        then, now = (min(run[name][0] for run in each if name in run) for each in runs.values())
        change = abs(np.subtract(*(each[0][name][1] for each in runs.values()))).max()
        rows[name] = {commit: then, "now": now, "times faster": then / now, "change of R": change}
    print(pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    measure(sys.argv[2], sys.argv[3:]) if sys.argv[1] == "--measure" else compare(sys.argv[1])
