"""The same estimation problem for a large plant: one window at a time, and no dense matrix."""

from typing import Any, TypeAlias

from diag.errors import InputError

Sparse: TypeAlias = Any  # one of SciPy's sparse arrays


class TooEntangledError(InputError):
    """The equations are so interwoven that their factors would not fit in memory."""

    def __init__(self, what: str) -> None:
        super().__init__(
            f"The plant's equations are too interwoven to be solved as one: {what}. Split the "
            "plant, or make a constant of a variable that enters most of the equations."
        )
