"""Showing the progress of long work on standard error."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from gsvb._numerics.threads import is_worker

_PATIENCE = 3.0  # seconds


@contextmanager
def shown_progress(
    text: str, total: int | None = None, asked: bool = False
) -> Iterator[Callable[..., None]]:
    """Yield a function that takes the steps to ``advance`` by, and any new ``description``.

    `text` is a template of rich's. Unless it is `asked` for, the display appears only on a
    terminal, once the work has lasted some seconds, and it leaves no trace.
    """
    if not asked and (is_worker() or not (sys.stderr and sys.stderr.isatty())):
        yield lambda **news: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    clock = TimeElapsedColumn() if total is None else TimeRemainingColumn()
    bar = Progress(text, BarColumn(), clock, console=Console(stderr=True), transient=not asked)
    update = partial(bar.update, bar.add_task("not yet known", total=total))
    timer = threading.Timer(_PATIENCE, bar.start)
    try:
        timer.start()
        if asked:
            bar.start()
        yield update
    finally:
        timer.cancel()
        if timer.is_alive():
            timer.join()
        if bar.live.is_started:
            bar.stop()
