"""Type names shared by the whole package."""

from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Form: TypeAlias = Literal["case", "instantaneous"]

FORMS = ("case", "instantaneous")
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
