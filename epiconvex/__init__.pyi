# The public names. `lazy_loader` reads this file at run time, as do type checkers and the manual.

from . import compat as compat
from . import presets as presets
from ._batch.regions import Fits as Fits
from ._batch.regions import fit_many as fit_many
from ._batch.replay import calibrate_band as calibrate_band
from ._batch.replay import replay as replay
from ._batch.study import Study as Study
from ._batch.study import study as study
from ._classical.estimators import case_from_instantaneous as case_from_instantaneous
from ._classical.estimators import cori as cori
from ._classical.estimators import wallinga_teunis as wallinga_teunis
from ._compare.comparison import NoiseComparison as NoiseComparison
from ._compare.comparison import compare_noise as compare_noise
from ._declare.context import Context as Context
from ._declare.context import Values as Values
from ._declare.delay import Delay as Delay
from ._declare.model import Model as Model
from ._declare.serial_interval import SerialInterval as SerialInterval
from ._errors import EpiconvexError as EpiconvexError
from ._errors import EpiconvexWarning as EpiconvexWarning
from ._forecast.backtest import Backtest as Backtest
from ._forecast.backtest import backtest as backtest
from ._forecast.forecast import Forecast as Forecast
from ._forecast.forecast import forecast as forecast
from ._forecast.library import CurveLibrary as CurveLibrary
from ._laws.named import NoiseLaw as NoiseLaw
from ._loading import load as load
from ._noise.model import NoiseModel as NoiseModel
from ._noise.model import fit_noise as fit_noise
from ._read.incidence import read_incidence as read_incidence
from ._read.incidence import read_regions as read_regions
from ._result.fit import Fit as Fit
from ._result.fitting import fit as fit
from ._simulation.simulate import Simulation as Simulation
from ._simulation.simulate import example as example
from ._simulation.simulate import simulate as simulate
from ._solve.posterior import Posterior as Posterior
from ._streams.fitting import StreamFit as StreamFit
from ._streams.fitting import fit_streams as fit_streams
from ._streams.ratio import RatioFit as RatioFit
from ._streams.ratio import fit_ratio as fit_ratio
from ._streams.stream import Stream as Stream
from ._tuning.weights import WeightSelection as WeightSelection
from ._tuning.weights import select_weight as select_weight

__version__: str
