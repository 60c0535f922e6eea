import gc
import os

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import epiconvex as ec
from benchmarks import shared as shared_material
from tests.helpers import require

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_collection_finish():
    """Each core has a worker, so more threads would only wait. And what has been imported by now
    stays, so the garbage collector need not search it again."""
    threadpool_limits(1)
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared():
    """The readers of the reference material."""
    folder = shared_material.FOLDER
    require(folder.is_dir(), f"no reference material in {folder}; set EPICONVEX_SHARED")
    return shared_material


@pytest.fixture(scope="session")
def example():
    return ec.example()


@pytest.fixture(scope="session")
def fit(example):
    return ec.fit(example.cases, holidays="FR")


@pytest.fixture(scope="session")
def adaptive_fit(example):
    return ec.fit(example.cases, "adaptive", holidays="FR")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
