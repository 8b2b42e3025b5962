"""Running a study from its settings to its verdict."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import cpu_count

from gsvb._inputs.checks import check_count
from gsvb._inputs.files import check_writable
from gsvb._inputs.wording import warn
from theory_checks._runner import result as files
from theory_checks._runner.cell import Task
from theory_checks._runner.journal import JOURNAL, Journal, Record, open_journal
from theory_checks._runner.manifest import (
    MANIFEST,
    Manifest,
    check_folder,
    earlier_release,
    former_defaults,
    new_manifest,
)
from theory_checks._runner.progress import show_progress
from theory_checks._runner.result import StudyResult
from theory_checks._runner.settings import Settings, change_settings, check_design
from theory_checks._runner.study import Cell, Study, Tables, Verdict, find_study
from theory_checks._runner.workers import Workers

_MIXED = (
    "The finished cells in {} are kept, but gsvb {} computed them, and its default fit was "
    "another. For results from this version alone, choose a new folder."
)


def run_study(
    study: str | PathLike[str] | Study,
    out: str | PathLike[str] | None = None,
    *,
    quick: bool = False,
    X: Any = None,
    groups: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    store: str | PathLike[str] | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> StudyResult:
    """Run a study, or resume it, and judge its rows.

    A cell that raises an error is listed in the result's ``failures`` while the rest go on, and
    is tried again when the run is resumed.

    Parameters
    ----------
    study : str, path or Study
        A name from ``gsvb-theory list``, a study of your own, or a Python file that names one
        ``STUDY``.
    out : path, optional
        The folder for rows, summary, figures and manifest: new, empty, or holding a run with
        the same settings, which is resumed. Without it nothing is written.
    quick : bool
        Start from the study's small defaults, not its full-size ones.
    X, groups : optional
        Your own design matrix and its groups, as for `gsvb.fit`, where the study takes them.
    workers : int, optional
        Processes to use; by default, one for each core. The rows do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then run the cells.
    store : path, optional
        A second folder, for the summary alone; see `StudyResult.store`.
    progress : bool, optional
        Whether to show progress on standard error; by default, only in a terminal.
    **settings
        Changes to the study's settings, such as ``replicates=50`` or ``seed=1``.
    """
    study = find_study(study)
    if X is not None or groups is not None:
        settings["design"] = check_design(X, groups)
    folder = None if out is None else Path(out)
    settings = former_defaults(study.name, folder, quick) | settings
    chosen = change_settings(study.quick if quick else study.full, settings)
    return run_settings(study, chosen, folder, workers, scheduler, store, progress)


def run_settings(
    study: Study,
    chosen: Settings,
    out: str | PathLike[str] | None,
    workers: int | None,
    scheduler: str | None,
    store: str | PathLike[str] | None,
    progress: bool | None,
    strict: bool = False,
    rounds: Sequence[Callable[[pd.DataFrame], Iterable[Cell]]] = (),
) -> StudyResult:
    """Run a study whose settings are checked. If `strict`, the first failure is an error.

    With `rounds`, the cells are not the study's: each round chooses more, given the rows so far.
    """
    folder = None if out is None else Path(out)
    if workers is not None and scheduler is not None:
        raise ValueError("Give workers or a scheduler, not both: a cluster has its own workers.")
    workers = cpu_count() if workers is None else check_count("workers", workers)
    cells, manifest = [] if rounds else _list_cells(study, chosen), new_manifest(study.name, chosen)
    _prepare_folders(folder, None if store is None else Path(store), manifest)

    task, earlier = Task(study.run, chosen), earlier_release(folder)
    with open_journal(folder) as journal, closing(Workers(task, workers, scheduler)) as pool:
        if folder is not None:
            # Again, now that it is locked. Without a manifest, its cells have unknown settings.
            check_folder(folder, manifest, ignoring=None if journal.records else JOURNAL)
            files.write_json(folder / MANIFEST, manifest)
        shown, due = sys.stderr.isatty() if progress is None else progress, 0.0
        for choose in rounds or [lambda rows: ()]:
            cells = _distinct([*cells, *choose(_rows(cells, journal))])
            waiting = [cell for cell in cells if not journal.is_done(cell.label)]
            if earlier and len(waiting) < len(cells):
                warn(_MIXED.format(folder, earlier))
            earlier = None
            bar = show_progress(study.name, len(cells) - len(waiting), len(cells), shown)
            with bar as advance, closing(pool.run(waiting)) as records:
                for record in records:
                    if strict and record.error is not None:
                        raise ValueError(_failure(cells, record, folder))
                    journal.add(record)
                    advance()
                    if folder is not None and time.monotonic() > due:
                        due = _write_rows(folder, cells, journal)
        pool.close()
        result = _finish(study, chosen, cells, journal, manifest, folder)
    if store is not None and result.failures.empty:
        result.store(store)
    return result


def _failure(cells: Sequence[Cell], record: Record, folder: Path | None) -> str:
    keys = next(cell.keys for cell in cells if cell.label == record.label)
    place = ", ".join(f"{key} = {value!r}" for key, value in keys.items())
    kept = f"Finished cells are kept in {folder}" if folder else "Pass out= to keep finished cells"
    return f"The cell with {place} failed: {str(record.error).rstrip('.')}. {kept}."


def _list_cells(study: Study, settings: Settings) -> list[Cell]:
    distinct = _distinct(Cell(keys, settings.seed) for keys in study.cells(settings))
    if not distinct:
        raise ValueError(f"These settings leave the study {study.name!r} with no cells to run.")
    return distinct


def _distinct(cells: Iterable[Cell]) -> list[Cell]:
    return list({cell.label: cell for cell in cells}.values())


def _prepare_folders(folder: Path | None, store: Path | None, manifest: Manifest) -> None:
    if store is not None:
        files.check_store(store, manifest)
        if folder is not None and folder.resolve().is_relative_to(store.resolve()):
            raise ValueError("The folder for the stored summary must not hold the run's folder.")
        check_writable(store)
    if folder is not None:
        check_folder(folder, manifest, ignoring=JOURNAL)
        check_writable(folder)
        folder.mkdir(parents=True, exist_ok=True)


def _rows(cells: Sequence[Cell], journal: Journal) -> pd.DataFrame:
    done = (journal.records[cell.label] for cell in cells if journal.is_done(cell.label))
    return pd.DataFrame([row for record in done for row in record.rows])


def _write_rows(folder: Path, cells: Sequence[Cell], journal: Journal) -> float:
    """Write the rows so far, and return when to do so next, for about 2% of the time."""
    start = time.monotonic()
    files.write_table(folder / files.ROWS, _rows(cells, journal))
    return start + max(2.0, 50 * (time.monotonic() - start))


def _finish(
    study: Study,
    settings: Settings,
    cells: Sequence[Cell],
    journal: Journal,
    manifest: Manifest,
    folder: Path | None,
) -> StudyResult:
    records = [journal.records[cell.label] for cell in cells]
    rows = _rows(cells, journal)
    failures = pd.DataFrame(
        {**cell.keys, "error": record.error}
        for cell, record in zip(cells, records, strict=True)
        if record.error is not None
    )
    if folder is not None:
        files.write_table(folder / files.ROWS, rows)
        (folder / files.FAILURES).unlink(missing_ok=True)
        if len(failures):
            files.write_table(folder / files.FAILURES, failures)
    summary, verdict = _conclude(study, settings, rows, len(failures))
    manifest = manifest | {
        "finished": True,
        "cells": len(cells),
        "failed_cells": len(failures),
        "cells_with_warnings": dict(Counter(kind for each in records for kind in each.warnings)),
        "cpu_seconds": round(sum(record.cpu_seconds for record in records), 1),
        "tables": list(summary),
    }
    result = StudyResult(study, summary, verdict, manifest, rows, failures)
    if folder is not None:
        files.write_summary(folder, result)
        if failures.empty:
            files.write_figures(folder, result)
    return result


def _conclude(
    study: Study, settings: Settings, rows: pd.DataFrame, failed: int
) -> tuple[Tables, Verdict]:
    """Summarise and judge. Failed cells may be the hard ones, so they leave it undecided."""
    gap = f"[undecided] Cells that failed, and so gave no rows: {failed}."
    try:
        summary = study.summarise(rows.copy(), settings)
        verdict = study.judge(summary)
    except Exception as error:
        if not failed:
            raise
        return {}, Verdict("undecided", (gap, f"The rest could not be summarised: {error!r}."))
    return summary, Verdict("undecided", (gap, *verdict.reasons)) if failed else verdict
