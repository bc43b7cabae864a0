"""Every error that the product raises on purpose."""

import difflib
from collections.abc import Iterable


class DiagError(Exception):
    """The root. Its text is written for the user."""


class InputError(DiagError):
    """What the user gave is wrong. The text names the file, the place and the cure."""


class PlantError(InputError):
    """A plant file has mistakes; all that were found are listed."""

    def __init__(self, mistakes: Iterable[str]) -> None:
        self.mistakes = tuple(mistakes)
        super().__init__(self.mistakes)

    def __str__(self) -> str:
        return "\n".join(self.mistakes)


class DataError(InputError):
    """Readings cannot be understood without guessing."""


class StoreError(DiagError):
    """The database cannot be reached, read or written."""


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """A sentence that offers the known name nearest to a mistyped one."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f"Did you mean '{by_folded[close[0]]}'?" if close else otherwise
