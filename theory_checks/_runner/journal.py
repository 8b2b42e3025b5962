"""The record of finished cells, from which a run resumes.

SQLite gives the three things needed: a cell is stored whole or not at all, it cannot be stored
twice, and a second run on the same folder is locked out until the first ends or dies.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from theory_checks._runner.settings import to_json

JOURNAL = "cells.sqlite"


@dataclass(frozen=True)
class Record:
    """What became of one cell: its rows, or the error that stopped it."""

    label: str
    rows: list[dict[str, Any]]
    error: str | None = None
    warnings: tuple[str, ...] = ()
    cpu_seconds: float = 0.0


class Journal:
    """Records by their cells' labels."""

    def __init__(self, database: sqlite3.Connection, path: Path | str) -> None:
        self._database, self._path = database, path
        stored = database.execute("SELECT label, record FROM cells")
        self.records = {label: Record(**json.loads(text)) for label, text in stored}

    def add(self, record: Record) -> None:
        """Keep a record, in place of an earlier failure of the same cell."""
        try:
            self._database.execute(
                "INSERT OR REPLACE INTO cells VALUES (?, ?)", (record.label, to_json(vars(record)))
            )
        except sqlite3.OperationalError as error:
            raise _cannot_write(self._path, error) from None
        self.records[record.label] = record

    def is_done(self, label: str) -> bool:
        """Whether the cell has run without error."""
        return label in self.records and self.records[label].error is None


@contextmanager
def open_journal(folder: Path | None) -> Iterator[Journal]:
    """Open and lock the journal of a folder, or one in memory."""
    path = ":memory:" if folder is None else folder / JOURNAL
    try:
        database = sqlite3.connect(path, timeout=1, isolation_level=None)
    except sqlite3.OperationalError:
        raise PermissionError(f"Cannot write to {folder}.") from None
    with closing(database):
        try:
            database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;"
                "PRAGMA synchronous = NORMAL; BEGIN EXCLUSIVE;"
                "CREATE TABLE IF NOT EXISTS cells (label TEXT PRIMARY KEY, record TEXT); COMMIT;"
            )
            journal = Journal(database, path)
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorname == "SQLITE_BUSY":
                raise BlockingIOError(f"Another run is writing to {folder}.") from None
            if isinstance(error, sqlite3.OperationalError):
                raise _cannot_write(path, error) from None
            raise OSError(f"Cannot read {path}: {error}.") from None
        yield journal


def _cannot_write(path: Path | str, error: sqlite3.OperationalError) -> OSError:
    # SQLite reports a quota, and a full disk on some file systems, as an error of I/O.
    cause = " (is the disk full?)" if error.sqlite_errorname.startswith("SQLITE_IOERR") else ""
    return OSError(
        f"Cannot write {path}: {error}{cause}. Finished cells are kept; mend that, and run the "
        "study again to resume it."
    )
