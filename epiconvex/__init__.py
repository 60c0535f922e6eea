"""The daily reproduction number from a case curve, by inverting the renewal equation."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epiconvex import compat, presets
    from epiconvex._analyse.batch.regions import Fits, fit_many
    from epiconvex._analyse.batch.replay import calibrate_band, replay
    from epiconvex._analyse.batch.study import Study, study
    from epiconvex._analyse.classical import case_from_instantaneous, cori, wallinga_teunis
    from epiconvex._analyse.forecasting.backtest import Backtest, backtest
    from epiconvex._analyse.forecasting.forecast import Forecast, forecast
    from epiconvex._analyse.forecasting.library import CurveLibrary
    from epiconvex._analyse.noise.laws import NoiseLaw
    from epiconvex._analyse.noise.model import NoiseModel, fit_noise
    from epiconvex._analyse.simulation.simulate import Simulation, example, simulate
    from epiconvex._analyse.weights import WeightSelection, select_weight
    from epiconvex._declare.context import Context, Values
    from epiconvex._declare.model import Model
    from epiconvex._declare.serial_interval import SerialInterval
    from epiconvex._errors import EpiconvexError, EpiconvexWarning
    from epiconvex._read.incidence import read_incidence, read_regions
    from epiconvex._result.fit import Fit
    from epiconvex._result.fitting import fit
    from epiconvex._result.storage import load
    from epiconvex._solve.posterior import Posterior

__version__ = "0.1.0"
__all__ = [
    "Backtest", "Context", "CurveLibrary", "EpiconvexError", "EpiconvexWarning", "Fit", "Fits",
    "Forecast", "Model", "NoiseLaw", "NoiseModel", "Posterior", "SerialInterval", "Simulation",
    "Study", "Values", "WeightSelection", "backtest", "calibrate_band",
    "case_from_instantaneous", "compat", "cori", "example", "fit", "fit_many", "fit_noise",
    "forecast", "load", "presets", "read_incidence", "read_regions", "replay", "select_weight",
    "simulate", "study", "wallinga_teunis",
]  # fmt: skip

# Each name is imported on first use, so that the command's help needs no scientific library.
_HOMES = {
    "_errors": ("EpiconvexError", "EpiconvexWarning"),
    "_read.incidence": ("read_incidence", "read_regions"),
    "_declare.context": ("Context", "Values"),
    "_declare.model": ("Model",),
    "_declare.serial_interval": ("SerialInterval",),
    "_solve.posterior": ("Posterior",),
    "_result.fit": ("Fit",),
    "_result.fitting": ("fit",),
    "_result.storage": ("load",),
    "_analyse.classical": ("cori", "wallinga_teunis", "case_from_instantaneous"),
    "_analyse.weights": ("select_weight", "WeightSelection"),
    "_analyse.noise.laws": ("NoiseLaw",),
    "_analyse.noise.model": ("fit_noise", "NoiseModel"),
    "_analyse.simulation.simulate": ("simulate", "example", "Simulation"),
    "_analyse.batch.regions": ("fit_many", "Fits"),
    "_analyse.batch.replay": ("replay", "calibrate_band"),
    "_analyse.batch.study": ("study", "Study"),
    "_analyse.forecasting.forecast": ("forecast", "Forecast"),
    "_analyse.forecasting.library": ("CurveLibrary",),
    "_analyse.forecasting.backtest": ("backtest", "Backtest"),
}
_SUBMODULES = ("presets", "compat")
_PLACES = {name: home for home, names in _HOMES.items() for name in names}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"epiconvex.{name}")
    if name not in _PLACES:
        raise AttributeError(f"module 'epiconvex' has no attribute {name!r}")
    return getattr(importlib.import_module(f"epiconvex.{_PLACES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
