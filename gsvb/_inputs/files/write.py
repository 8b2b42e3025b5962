"""Writing that loses nothing and that a spreadsheet cannot mistake for a formula."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[-+][0-9]*\.?[0-9]+")


def check_target(path: Path, overwrite: bool, inputs: Iterable[Path | None]) -> None:
    """Refuse to replace an input, or without `overwrite` any other file."""
    _check_kind(path)
    if not path.exists():
        return
    if any(source and source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"{path} is an input, and would be overwritten; choose another --out.")
    if not overwrite:
        raise ValueError(f"{path} already exists; choose another --out, or pass --overwrite.")


def check_writable(folder: Path) -> None:
    """Find out, before the work, whether a folder can be written to or else made."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        kind = "a file" if nearest.exists() else "a broken link"
        raise NotADirectoryError(f"The output needs a folder, but {nearest} is {kind}.")
    try:  # permissions do not tell of a read-only or full disk, but an attempt does
        with tempfile.NamedTemporaryFile(dir=nearest, prefix=".") as probe:
            probe.write(b"probe")
    except OSError as error:
        raise type(error)(f"Cannot write to {folder}: {error.strerror}.") from None


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` only once it is completely written."""
    _check_kind(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {path.parent}.")
    target = path.resolve()  # write through a symbolic link, not over it
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)  # a private file stays private
        temporary.replace(target)
    except OSError as error:
        # A full disk names no file, and the temporary name would mean nothing to the user.
        if error.errno and str(error.filename or temporary) == str(temporary):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def csv_text(frame: pd.DataFrame) -> str:
    """The columns as CSV, with an apostrophe before text that would start a formula."""
    guarded = frame.rename(columns=_guard)
    for position, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            guarded.isetitem(position, frame.iloc[:, position].astype(object).map(_guard))
    return guarded.to_csv(index=False, lineterminator="\n")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write the columns atomically, in UTF-8."""
    text = csv_text(frame)
    # Excel needs a byte-order mark to read accents; plain ASCII is better without one.
    encoding = "utf-8" if text.isascii() else "utf-8-sig"
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding=encoding, newline="")


def _check_kind(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise OSError(f"Cannot write {path}: it is a folder or a device, not a file.")


def _guard(value: Any) -> Any:
    risky = isinstance(value, str) and _FORMULA_START.match(value)
    return f"'{value}" if risky and not _SIGNED_NUMBER.fullmatch(value) else value
