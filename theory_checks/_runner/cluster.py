"""Running cells on a Dask cluster, which may have no workers or may vanish."""

import logging
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from theory_checks._runner.cell import Task, failure, run_cell
from theory_checks._runner.journal import Record
from theory_checks._runner.study import Cell

_CONNECT_SECONDS = 10
_POLL_SECONDS = 2
_ANSWER_SECONDS = 60  # a scheduler with a large graph can be busy for a while


def on_cluster(task: Task, cells: Sequence[Cell], address: str) -> Iterator[Record]:
    """Give a record for each cell, as it finishes."""
    try:
        from distributed import KilledWorker
    except ImportError:
        raise ImportError("A scheduler needs Dask: pip install distributed.") from None
    with _connected(address) as client:
        # Submitted rather than scattered, so that the scheduler can remake it if workers die.
        shared = client.submit(lambda: task, pure=False)
        futures = client.map(run_cell, [shared] * len(cells), cells, pure=False)
        cell_of = dict(zip(futures, cells, strict=True))
        for future in _as_completed(client, futures, address):
            try:
                yield future.result()
            except KilledWorker as error:
                yield failure(cell_of[future], error)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    """A client, the loss of whose scheduler is one error rather than pages of Dask's log."""
    from distributed import Client

    def quiet(record: logging.LogRecord) -> bool:
        return record.levelno < logging.WARNING

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"No Dask scheduler answers at {address}: {error}") from None
    log = logging.getLogger("distributed.client")
    log.addFilter(quiet)
    try:
        yield client
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise ConnectionError(
            f"Lost the Dask scheduler at {address}. Run the study again with the same folder to "
            "resume it; finished cells are kept."
        ) from error
    finally:
        with suppress(OSError, CancelledError):
            client.close(timeout=_POLL_SECONDS)
        log.removeFilter(quiet)


def _as_completed(client: Any, futures: Sequence[Any], address: str) -> Iterator[Any]:
    """Dask's own iterator would wait for ever, in silence, for a worker or a frozen scheduler."""
    done: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    left, told = len(futures), False
    while left:
        try:
            future = done.get(timeout=_POLL_SECONDS)
        except Empty:
            empty = not client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
            if empty and not told:
                message = f"The Dask cluster at {address} has no workers; waiting for one to join."
                print(message, file=sys.stderr, flush=True)
            told = empty
        else:
            left -= 1
            yield future
