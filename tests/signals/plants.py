"""Small plants and readings for the tests of windows."""

import numpy as np
import pandas as pd

from diag.plant.loading import parse_plant

START = pd.Timestamp("2025-01-06", tz="UTC")


def pipe(top="window: 10min", a="sigma: 1%", b="sigma: 1%"):
    return parse_plant(
        f"""
name: Pipe
{top}
streams:
  A: {{to: N}}
  B: {{from: N}}
sensors:
  A: {{{a}}}
  B: {{{b}}}
"""
    )


def at(minutes, values):
    index = START + pd.to_timedelta(np.asarray(minutes, dtype=float), unit="min")
    return pd.Series(np.asarray(values, dtype=float), index.as_unit("us"))


def each_minute(values):
    return at(np.arange(len(values)), values)
