"""Readings averaged over windows: what the mathematics starts from."""

from dataclasses import dataclass

import pandas as pd

from diag.types import FloatArray, Readings


@dataclass(frozen=True)
class Windows:
    """Arrays have a row for each window and a column for each of `plant.sensors`, in its unit."""

    start: pd.DatetimeIndex  # UTC, ascending; windows without any reading are left out
    mean: FloatArray  # NaN where the sensor is missing
    count: FloatArray  # readings behind the mean: at least 1 where there is one, else 0
    scatter: FloatArray  # standard deviation of those readings; NaN for fewer than two
    plain: pd.DataFrame  # means of `plant.plain_tags`; a soot blower's is its share of time on
    state: tuple[str, ...]  # "steady", or why the window is skipped: "transient: ...", "shut down"
    readings: Readings  # the good readings behind the means, for methods that look inside a window

    def __len__(self) -> int:
        return len(self.start)
