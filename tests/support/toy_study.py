"""A study that needs no fit: the error of a sample mean. Its cells can be made to misbehave."""

import os
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from theory_checks.studies import Design, Settings, Study, Verdict, grid
from theory_checks.studies._shared.bands import draw_band, mean_band, panels


@dataclass(frozen=True)
class ToySettings(Settings):
    replicates: int = 6
    n: tuple[int, ...] = (10, 100, 1000)
    scale: float = 1.0
    trouble: str = ""  # befalls the cells with n = 100 ...
    until: str = ""  # ... until this file exists
    log: str = ""  # a file that gains a line each time a cell runs
    design: Design | None = None


def cells(settings):
    return grid(n=settings.n, replicate=range(settings.replicates))


def run(cell, settings):
    if cell["n"] == 100 and not (settings.until and Path(settings.until).exists()):
        make_trouble(settings.trouble, cell)
    if settings.log:
        with Path(settings.log).open("a") as log:
            log.write(f"{cell['n']} {cell['replicate']} {os.getpid()}\n")
    sample = settings.scale * np.random.default_rng(cell.seed).standard_normal(cell["n"])
    threads = max(pool["num_threads"] for pool in threadpool_info())
    total = 0.0 if settings.design is None else settings.design.X.sum()
    for name, centre in [("mean", np.mean), ("median", np.median)]:
        yield {"method": name, "error": abs(centre(sample)), "threads": threads, "total": total}


def make_trouble(trouble, cell):
    if trouble == "raise":
        raise ArithmeticError("this cell\nfails")
    if trouble == "warn":
        warnings.warn("this cell warns", UserWarning, stacklevel=1)
    if trouble == "crash" and cell["replicate"] == 0:
        os._exit(1)
    if trouble == "hang":
        time.sleep(600)


def summarise(rows, settings):
    return {"errors": mean_band(rows[rows["method"] == "mean"], ["n"], "error")}


def judge(tables):
    errors = tables["errors"]["error"]
    return Verdict.from_checks({"The error falls with n.": errors.iloc[-1] < errors.iloc[0]})


def draw(tables):
    figure, (axes,) = panels()
    draw_band(axes, tables["errors"], "n", "error")
    return figure


STUDY = Study(
    name="toy",
    about="Does a sample mean settle down?",
    full=ToySettings(),
    quick=ToySettings(replicates=2),
    cells=cells,
    run=run,
    summarise=summarise,
    judge=judge,
    figures={"errors": draw},
)
