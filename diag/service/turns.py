"""The screens' threads take turns at the equations: CasADi is not safe between threads."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from diag.plant.model import Plant
from diag.reconcile.model import Model

solving = threading.Lock()
_PATIENCE = 2.0  # seconds
_model = functools.lru_cache(maxsize=8)(Model)


@contextmanager
def compiled(plant: Plant) -> Iterator[Model | None]:
    """None while someone's long report has the turn, which must not hold up a page."""
    if not solving.acquire(timeout=_PATIENCE):
        yield None
        return
    try:
        yield _model(plant)
    finally:
        solving.release()
