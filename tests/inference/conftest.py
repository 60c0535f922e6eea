import functools

import pytest

from tests.kinds import KINDS


@pytest.fixture(scope="session")
def usual_fit():
    """By the name of a kind, the fit of its preset. Each is made once."""
    return functools.cache(lambda name: KINDS[name].fit(KINDS[name].preset()))
