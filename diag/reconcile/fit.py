"""What goes into the one estimation problem, and what comes out of it.

Axes: W windows, C channels, E errors, D checks, V variables, N columns of the state.
`Model` says what channels, errors and columns are.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from diag.types import BoolArray, FloatArray, IntArray

CLASSES = ("redundant", "nonredundant", "observable", "unobservable")
REDUNDANT, NONREDUNDANT, OBSERVABLE, UNOBSERVABLE = range(4)

Batch = TypeVar("Batch", bound="_Batch")


@dataclass(frozen=True)
class _Batch:
    """Every array has the windows as its first axis."""

    def take(self: Batch, windows: IntArray | BoolArray | slice) -> Batch:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[windows] for k, v in arrays.items() if v is not None})


@dataclass(frozen=True)
class Observations(_Batch):
    values: FloatArray  # (W, C) in each channel's unit; NaN where it is missing
    sigma: FloatArray  # (W, C) standard deviation of the value
    correlation: FloatArray | None = None  # (W, C, C), often a broadcast view; None if independent

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True)
class Fit(_Batch):
    """The solution, and its linearization: residual = signatures @ errors + N(0, I).

    Checks beyond a window's `dof` are rows of zeros. So is every check of a failed window, whose
    values are NaN. An error that no balance sees has a signature of exact zeros.
    """

    status: np.ndarray  # (W,) of str: "ok", or why there is no answer
    values: FloatArray  # (W, V) in each variable's unit; NaN if unobservable
    sigmas: FloatArray  # (W, V)
    classes: IntArray  # (W, V) positions in CLASSES
    dof: IntArray  # (W,)
    residual: FloatArray  # (W, D)
    signatures: FloatArray  # (W, D, E) for an error of 1 in its own unit
    gain: FloatArray  # (W, V, E) how far an error of 1 moves each value
    prior_sigma: FloatArray  # (W, E) spread of a healthy error: 0 for a leak, NaN if absent or free
    errors: FloatArray  # (W, E) reading minus estimate; for a free error, its least-squares size
    error_sigmas: FloatArray  # (W, E) spread of `errors`
    state: FloatArray  # (W, N) the solver's point, for `Model.evaluate` and for warm starts

    def __len__(self) -> int:
        return len(self.status)

    @cached_property
    def ok(self) -> BoolArray:
        return np.asarray(self.status == "ok", dtype=bool)

    @cached_property
    def statistic(self) -> FloatArray:
        """The global test's statistic: chi-square with `dof` degrees of freedom when healthy."""
        return np.where(self.ok, np.square(self.residual).sum(axis=1), np.nan)
