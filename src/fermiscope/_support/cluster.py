"""Running the same chunks on a Dask cluster as on one machine."""

from __future__ import annotations

import collections
import logging
import os
import pickle
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from fermiscope._support.errors import FermiscopeError
from fermiscope._support.optional import require

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Value = TypeVar("Value")

_CONNECT_SECONDS = 10


def _distributed() -> Any:
    return require("distributed", purpose="Work on a cluster", extra="dask")


def checked_client(client: object) -> Any:
    if client is not None and not isinstance(client, _distributed().Client):
        raise FermiscopeError(
            f"client must be a dask.distributed.Client, but it is a {type(client).__name__}."
        )
    return client


def n_slots(client: Any) -> int:
    """How many tasks run at once. Workers of a batch system may still be in its queue."""
    return max(1, sum(client.nthreads().values()))


def spread(
    client: Any, work: Callable[[Shared, Item], Value], shared: Shared, items: Iterable[Item]
) -> Iterator[Value]:
    """work(shared, item) for each item, in order. With no client, it is done here.

    Few results wait at once, so memory does not grow with their number. `shared` is the result of
    a task, not scattered data, so the scheduler can make it again when a worker dies.
    """
    if client is None:
        yield from (work(shared, item) for item in items)
        return

    def submit(*call: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(*call, pure=False)

    held, waiting = None, collections.deque[Any]()
    try:
        for item in items:
            held = submit(pickle.loads, pickle.dumps(shared)) if held is None else held
            waiting.append(submit(work, held, item))
            if len(waiting) > 2 * n_slots(client):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except _distributed().KilledWorker as error:
        raise FermiscopeError(
            f"Several workers died on one chunk ({error}). Give each more memory, and run again."
        ) from error


def _local_cluster(workers: int) -> Any:
    threads = str(max(1, (os.cpu_count() or 1) // workers))
    # A terminal sends Ctrl-C to the workers too. They inherit ignoring it, and are stopped by us.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        return _distributed().LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            env={"NUMBA_NUM_THREADS": os.environ.get("NUMBA_NUM_THREADS", threads)},
        )
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def connected(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """A client of the scheduler at an address, or of new local worker processes, or None."""
    if scheduler is not None and workers is not None:
        raise FermiscopeError("Give either --scheduler or --workers, not both.")
    if scheduler is None and workers is None:
        yield None
        return
    distributed = _distributed()
    if workers is not None:
        with (
            _local_cluster(workers) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            yield client
        return
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FermiscopeError(
            f"{scheduler}: no Dask scheduler answers there ({error}). Check the address, which "
            "looks like tcp://HOST:8786."
        ) from error
    with client:
        yield client
