"""Type names shared by the whole package."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Form: TypeAlias = Literal["case", "instantaneous"]

DAY = np.timedelta64(1, "D")
FORMS = ("case", "instantaneous")
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
