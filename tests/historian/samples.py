"""A small plant and its readings, for the historian's tests."""

import numpy as np
import pandas as pd

from diag.plant.loading import parse_plant

START = pd.Timestamp("2025-03-14", tz="UTC")


def make_plant(top="", f1="", unit="kg/s"):
    return parse_plant(f"""
name: Line
{top}
variables:
  F1: {{unit: {unit}}}
  F2: {{unit: kg/s}}
  T1: {{unit: degC}}
sensors:
  F1: {{sigma: 1%, {f1}}}
  F2: {{sigma: 1%, aliases: [unit1/f2]}}
  T1: {{sigma: 1}}
""")


def minute(number):
    return START + pd.Timedelta(minutes=number)


def series(values, first=0, step=1):
    minutes = first + step * np.arange(len(values))
    return pd.Series(values, START + pd.to_timedelta(minutes, unit="min"), dtype=float)


def listed(readings):
    """Readings as {tag: {minutes from START: value, or None if bad}}."""
    return {
        tag: {
            (time - START) / pd.Timedelta(minutes=1): None if np.isnan(value) else value
            for time, value in values.items()
        }
        for tag, values in readings.items()
    }
