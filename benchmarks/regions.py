"""All countries of the JHU file in full: serial, parallel and on Dask (docs/benchmarks.md)."""

import time

import distributed

import epiconvex as ec
from benchmarks import shared


def main():
    countries, rows, tables = shared.regions(shared.JHU), {}, {}
    with distributed.Client(
        threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        ways = {
            "all cores": (countries, {}),
            "serial": (countries, {"jobs": 1}),
            "Dask, in reverse order": (countries.iloc[:, ::-1], {"client": client}),
        }
        for name, (regions, options) in ways.items():
            started = time.perf_counter()
            fits = ec.fit_many(regions, **options)
            tables[name] = fits.table.set_index(["region", "date"]).sort_index()["R"]
            rows[name] = {
                "seconds": time.perf_counter() - started,
                "fitted": len(fits),
                "converged": sum(fit.converged for fit in fits.values()),
                "failed": len(fits.failures),
                "largest difference in R": abs(tables[name] - tables["all cores"]).max(),
            }
    shared.show(f"{countries.shape[1]} countries, {len(countries)} days", rows, 9)
    print(fits.failures)


if __name__ == "__main__":
    shared.run(main)
