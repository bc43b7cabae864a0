"""Shares work among local processes or a Dask cluster. The results are those of one process."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from functools import partial
from typing import Any, Self, TypeVar

from diag.errors import DiagError, InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
_CONNECT_SECONDS = 10
_WAIT_FOR_WORKERS_SECONDS = 60


class Pool:
    """Functions must be importable, and a cluster's workers need the same release installed."""

    def __init__(self, workers: int = 1, scheduler: str | None = None) -> None:
        self._workers, self._scheduler = workers, scheduler
        self._submit: Callable[..., Any] | None = None
        self._close: Callable[[], Any] = lambda: None

    def __enter__(self) -> Self:
        if self._scheduler:
            client = _connect(self._scheduler)
            self._workers = max(1, sum(client.nthreads().values()))
            self._submit, self._close = partial(client.submit, pure=False), client.close
        elif self._workers > 1:
            # A fork would copy open database connections.
            context = multiprocessing.get_context("spawn")
            executor = ProcessPoolExecutor(self._workers, context, _follow_parent)
            self._submit = executor.submit
            self._close = partial(executor.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *failure: object) -> None:
        self._close()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """In order, with few items under way, so that memory does not grow with their number."""
        if self._submit is None:
            yield from map(function, items)
            return
        under_way: deque[Any] = deque()
        try:
            for item in items:
                # Wrapped, because Dask would take a tuple or a list apart as a task of its own.
                under_way.append(self._submit(_run, partial(function, item)))
                if len(under_way) > self._workers:
                    yield under_way.popleft().result()
            while under_way:
                yield under_way.popleft().result()
        except BrokenExecutor as error:
            raise DiagError("A worker died, perhaps out of memory. Use fewer --workers.") from error


def _follow_parent() -> None:
    """The parent decides how to stop on a signal. If it is killed, its workers must not linger."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _run(work: Callable[[], Result]) -> Result:
    return work()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler needs Dask. Install it: pip install ".[cluster]"') from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. Check --scheduler.") from error
    try:
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
    except TimeoutError as error:
        client.close()
        raise DiagError(f"The scheduler at {address} has no workers. Start one.") from error
    return client
