import pytest
from matplotlib.figure import Figure

import epiconvex as ec


@pytest.fixture
def blank_figures(monkeypatch):
    """Drawing takes longer than fitting, so a test that is about neither gets empty figures."""
    for result in (ec.Fit, ec.Fits, ec.Forecast, ec.NoiseModel, ec.Nowcast):
        monkeypatch.setattr(result, "plot", lambda *_, **__: Figure(figsize=(0.1, 0.1)))
