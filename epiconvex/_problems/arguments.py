"""The types of the arguments that several kinds of fit take. Each is checked where it is read."""

import datetime
import os
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Day: TypeAlias = str | datetime.date | np.datetime64
Counts: TypeAlias = pd.Series | pd.DataFrame | Mapping[Day, float] | ArrayLike
FestiveDays: TypeAlias = Iterable[Day] | Mapping[Day, int]
Regions: TypeAlias = pd.DataFrame | pd.Series | Mapping[Hashable, Counts]
Triangle: TypeAlias = pd.DataFrame | str | os.PathLike[str]
