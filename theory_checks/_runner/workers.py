"""Running cells: in this process, on this machine's cores, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait

from joblib.externals.loky import ProcessPoolExecutor

from theory_checks._runner.cell import Task, failure, run_cell
from theory_checks._runner.cluster import on_cluster
from theory_checks._runner.journal import Record
from theory_checks._runner.study import Cell

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def run_cells(
    task: Task, cells: Sequence[Cell], workers: int, scheduler: str | None
) -> Generator[Record, None, None]:
    """Give a record for each cell, as it finishes."""
    if scheduler is not None and cells:
        yield from on_cluster(task, cells, scheduler)
    elif workers == 1:
        yield from (run_cell(task, cell) for cell in cells)
    else:
        yield from _on_cores(task, cells, min(workers, len(cells)))


def _on_cores(task: Task, cells: Sequence[Cell], workers: int) -> Iterator[Record]:
    """A worker that dies breaks its pool, so the cells then in hand are retried one by one."""
    waiting = list(reversed(cells))
    while waiting:
        suspects = yield from _until_broken(task, waiting, workers)
        while suspects:
            for cell in (yield from _until_broken(task, suspects, workers=1)):
                yield failure(cell, OSError("its worker died, perhaps for lack of memory"))


def _until_broken(
    task: Task, waiting: list[Cell], workers: int
) -> Generator[Record, None, list[Cell]]:
    """Take cells off the end of `waiting`. Return those in hand if a worker dies."""
    pool = ProcessPoolExecutor(
        workers, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    running: dict[Future[Record], Cell] = {}
    try:
        while waiting or running:
            while waiting and len(running) < 2 * workers - 1:
                future = pool.submit(run_cell, task, waiting[-1])
                running[future] = waiting.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield future.result()
                del running[future]
    except BrokenExecutor:
        return list(running.values())
    finally:
        pool.shutdown(kill_workers=bool(running))
    return []


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent process, and exit if that process is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
