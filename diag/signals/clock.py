"""Where windows begin and end on the plant's clock. Times are microseconds since 1970, in UTC."""

from collections.abc import Iterable
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from diag.plant.model import Plant
from diag.types import IntArray

TICK = timedelta(microseconds=1)
_FIRST_MONDAY = timedelta(days=4) // TICK  # so that weekly windows begin on Mondays


def ticks(times: pd.DatetimeIndex) -> IntArray:
    if not len(times):
        return np.empty(0, dtype=np.int64)
    return np.asarray((times if times.unit == "us" else times.as_unit("us")).asi8)


def tick(time: datetime) -> int:
    return int(pd.Timestamp(time).as_unit("us").asm8.view(np.int64))


def stamps(times: IntArray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times.view("datetime64[us]")).tz_localize("UTC")


def windows_over(plant: Plant, times: Iterable[IntArray]) -> tuple[IntArray, IntArray]:
    """Start and end of every window that holds one of these sorted times."""
    distinct: list[IntArray] = []
    for own in times:
        if len(own) and not (distinct and np.array_equal(own, distinct[-1])):
            distinct.append(own)
    if not distinct:
        return np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64)
    if plant.window is None:
        rows = np.unique(np.concatenate(distinct))
        return rows, rows + 1
    length = plant.window // TICK
    cells = np.unique(np.concatenate([_without_repeats(own // length) for own in distinct]))
    edges = _edges_near(cells, length, plant.timezone)
    used = np.zeros(len(edges) - 1, dtype=bool)
    for own in distinct:
        used |= np.diff(np.searchsorted(own, edges)) > 0
    return edges[:-1][used], edges[1:][used]


def window_at(plant: Plant, time: datetime) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Start and end of the window that holds this time."""
    start, end = windows_over(plant, [np.array([tick(time)])])
    return stamps(start)[0], stamps(end)[0]


def _without_repeats(ascending: IntArray) -> IntArray:
    return ascending[np.r_[True, ascending[1:] != ascending[:-1]]]


def _edges_near(cells: IntArray, length: int, timezone: str) -> IntArray:
    """Whole multiples of the length on the wall clock; in a repeated hour each occurs twice."""
    near = np.unique(cells[:, None] + np.arange(-1, 3)) * length
    wall = ticks(stamps(near).tz_convert(timezone).tz_localize(None))
    floor = wall - (wall - _FIRST_MONDAY) % length
    marks = pd.DatetimeIndex(np.union1d(floor, floor + length).view("datetime64[us]"))
    first, second = (
        marks.tz_localize(timezone, np.full(len(marks), summer), nonexistent="shift_forward")
        for summer in (True, False)
    )
    return np.union1d(ticks(first), ticks(second))
