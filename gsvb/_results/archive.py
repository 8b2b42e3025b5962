"""A saved fit's file: a zip archive of one JSON record, and of its arrays in NumPy's format."""

import hashlib
import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from gsvb._inputs.json_values import json_text

RECORD = "record.json"

_MOST_DEFLATED = 1 << 26  # bytes; a larger array is of doubles, which are slow to hardly shrink
_ALLOWANCE, _MOST_GROWTH = (
    1 << 26,
    100,
)  # a file may unpack to these bytes, and this many times itself
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, ValueError, TypeError


def write_archive(record: dict[str, Any], path: Path) -> None:
    """An array that occurs several times is stored once."""
    arrays: dict[Any, tuple[str, np.ndarray]] = {}

    def name_of(array: np.ndarray) -> dict[str, str]:
        array = np.ascontiguousarray(array)
        key = array.dtype, array.shape, hashlib.sha256(array.data).digest()
        return {"npy": arrays.setdefault(key, (f"{len(arrays)}.npy", array))[0]}

    text = json_text(record, name_of)
    total = len(text) + sum(array.nbytes for _, array in arrays.values())
    for deflates in (True, False):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(_entry(RECORD, deflates), text)
            for name, array in arrays.values():
                entry = _entry(name, deflates and array.nbytes <= _MOST_DEFLATED)
                with archive.open(entry, "w", force_zip64=True) as stream:
                    npy.write_array(stream, array, (1, 0), allow_pickle=False)
        if 2 * total < _most_unpacked(path):  # so that what is written can always be read
            return


def read_archive(path: Path) -> Any:
    """The record with its arrays in place; None if the archive has no record."""
    try:
        with zipfile.ZipFile(path) as archive:
            if RECORD not in archive.namelist():
                return None
            if (total := sum(each.file_size for each in archive.infolist())) > _most_unpacked(path):
                raise ValueError(f"it would unpack to {total:,} bytes, far more than a fit does")
            arrays = {name: _array(archive, name) for name in archive.namelist() if name != RECORD}
            return json.loads(
                archive.read(RECORD),
                object_hook=lambda item: arrays[item["npy"]] if item.keys() == {"npy"} else item,
            )
    except (*_DAMAGE, OSError) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}); save the fit again.") from None


def _most_unpacked(path: Path) -> int:
    return _ALLOWANCE + _MOST_GROWTH * path.stat().st_size


def _entry(name: str, deflated: bool) -> zipfile.ZipInfo:
    """With no date, so that one fit always gives the same bytes."""
    entry = zipfile.ZipInfo(name)
    entry.compress_type = zipfile.ZIP_DEFLATED if deflated else zipfile.ZIP_STORED
    return entry


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """No memory is taken on the word of a header, and only numbers are read."""
    with archive.open(name) as stream:
        npy.read_magic(stream)
        try:
            shape, _, dtype = npy.read_array_header_1_0(stream)
        except Exception as error:  # NumPy parses it as Python, and so can raise almost anything
            raise ValueError(f"the header of {name} cannot be read") from error
        size = archive.getinfo(name).file_size - stream.tell()
        if dtype.kind not in "iuf" or math.prod(shape) * dtype.itemsize != size:
            raise ValueError(f"{name} is not the array that its header describes")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)
