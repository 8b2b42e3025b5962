"""Categories that are written with numbers, such as <25, 25-29, [30,35) and 65+."""

import re
from collections.abc import Iterable

_NUMBER = r"[$£€]?-?[0-9]+(?:[.,][0-9]+)*"
_UNIT = r"(?: ?(?:%|[^\W\d]+))?"
_CLOSED = re.compile(
    rf"{_NUMBER}{_UNIT} ?(?:-|\u2014|to) ?<?{_NUMBER}{_UNIT}"
    # Two round brackets are how accountants write a negative number.
    r"|\[[^,;]+[,;][^,;]+[\])]|\([^,;]+[,;][^,;]+\]"
)
_OPEN = re.compile(rf"(?:[<>]=?|[≤≥]) ?{_NUMBER}{_UNIT}|{_NUMBER}{_UNIT} ?\+{_UNIT}|[0-9]+-")


def is_band(cell: str) -> bool:
    """Whether a cell names a range of numbers."""
    return bool(_CLOSED.fullmatch(cell) or _OPEN.fullmatch(cell))


def are_bands(others: Iterable[str], numbers: Iterable[str]) -> bool:
    """Whether a column's plain numbers are categories beside its other cells.

    They are in 0, 1-2, 3-5 and in 0, 1, 2, 3+. They are not where a measurement has a few values
    below a limit of detection, such as <0.5, or a slip such as 2-3 among ratings.
    """
    bands, numbers = set(filter(is_band, others)), set(numbers)
    if not bands or not all(map(str.isdecimal, numbers)):
        return False
    values = sorted(map(int, numbers))
    closed = any(map(_CLOSED.fullmatch, bands))
    starts = [int(start[1]) for band in bands if (start := re.match(r"[>≥]?=? ?([0-9]+)", band))]
    short_run = values[-1] - values[0] == len(values) - 1 and len(values) <= 10
    from_the_bottom = values[0] <= 1 or any(band[0] in "<≤" for band in bands)
    if short_run and from_the_bottom and starts and values[-1] + closed <= min(starts):
        return True
    return len(values) < len(bands) and closed
