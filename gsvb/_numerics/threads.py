"""A fit's own threads. BLAS is kept to one, as most matrices are too small to repay waking more.

Work is always cut into the same parts, whoever runs them, so no result depends on the threads.
"""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_WORTH_SHARING = 1 << 21  # entries of X
_MOST_TASKS = 32
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_lock, _keeping, _holders = threading.Lock(), ExitStack(), 0


@contextmanager
def own_threads(threads: int | None) -> Iterator[None]:
    """Let `for_each` use so many threads. They end with the block, so a later fork is safe."""
    count = threads or (1 if is_worker() else _blas_threads())
    with one_blas_thread():
        pool = ThreadPoolExecutor(count, initializer=_limit_worker) if count > 1 else None
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)
            if pool:
                pool.shutdown(cancel_futures=True)


def for_each(
    function: Callable[[_Item], _Result], items: Sequence[_Item], entries: int
) -> list[_Result]:
    """Apply a function to some items, side by side if together they read enough `entries`."""
    pool = _pool.get()
    if pool is None or entries < _WORTH_SHARING or len(items) < 2:
        return [function(item) for item in items]
    step = -(-len(items) // _MOST_TASKS)
    batches = (items[first : first + step] for first in range(0, len(items), step))
    futures = [pool.submit(lambda some: list(map(function, some)), batch) for batch in batches]
    return [result for future in futures for result in result_of(future)]


def result_of(future: Future[_Result]) -> _Result:
    # An endless wait would not notice an interrupt on Windows, or one sent by a notebook.
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()


@contextmanager
def cancelling(report: Callable[[_Item], object]) -> Iterator[Callable[[_Item], None]]:
    """Wrap a function that threads report to, so that it cancels them once the block is left."""
    left = threading.Event()

    def checked(item: _Item) -> None:
        if left.is_set():
            raise CancelledError
        report(item)

    try:
        yield checked
    finally:
        left.set()


def is_worker() -> bool:
    """Whether this is a process or a thread of another pool, which has the other cores."""
    is_main = threading.current_thread() is threading.main_thread()
    return bool(multiprocessing.parent_process()) or not is_main


def _blas_threads() -> int:
    limits = [each.num_threads for each in _controller().select(user_api="blas").lib_controllers]
    return max(limits, default=os.cpu_count() or 1)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Under MKL or OpenMP a limit belongs to one thread, so each fit sets its own.

    Under OpenBLAS it belongs to the process, and only the thread that set it can lift it. A fit in
    that thread may end before others do, so a keeper thread sets it first, and outlasts them all.
    """
    global _holders
    with _lock:
        if not _holders and _blas_threads() > 1:
            keeper = _keeping.enter_context(ThreadPoolExecutor(1))
            limit = result_of(keeper.submit(lambda: _one_thread().__enter__()))
            _keeping.callback(lambda: keeper.submit(limit.__exit__, None, None, None).result())
        _holders += 1
    try:
        with _one_thread():
            yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _keeping.close()


def _limit_worker() -> None:
    """For the libraries whose limit ends with the thread."""
    _controller().select(internal_api="mkl").limit(limits=1)


def _one_thread() -> Any:
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
