"""Type names shared by every layer."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]
Json: TypeAlias = dict[str, Any]

# By the plant file's tag: floats in the sensor's unit, on a sorted, unique DatetimeIndex in UTC.
# NaN is a bad reading. A tag without readings may be left out.
Readings: TypeAlias = Mapping[str, "pd.Series"]

# Told what is being done, how much of it is done, and how much there is.
Progress: TypeAlias = Callable[[str, float, float], None]


def no_progress(task: str, done: float, total: float) -> None:
    """The Progress of a caller who does not watch."""
