"""Numbers that stand for missing values, and would be fitted as measurements."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from gsvb._inputs.training import Training
from gsvb._inputs.wording import counted, warn
from gsvb._numerics.types import FloatArray

# Runs of nines, and the ends of the integer types.
_SIZES = [10**digits - 1 for digits in range(1, 10)]
_SIZES += [2**bits - less for bits in (7, 8, 15, 16, 31, 32) for less in (0, 1)]
_CODES = [*(-size for size in _SIZES), *(size for size in _SIZES if size % 2)]
_FAR = 2.0  # times the range of a column's other values
_SPIKE = 4  # times as often as any other value
_MOST_READ = 200  # columns


def warn_of_missing_codes(data: Training, extent: FloatArray) -> None:
    """Look at the response, and at the columns as they were before any formula changed them.

    `extent` has the least and greatest value of each column of the matrix.
    """
    recipe, kept = data.encoding.recipe, data.weights > 0
    y = data.y[kept]
    if y.min() == y.max() < 0 and y[0] in _CODES:
        warn(f'The response is {y[0]:.0f} in every row, which is a common code for "missing".')
    inner = next((code for code in _CODES if code < 0 and _is_spike(y, code)), y.min())
    _warn_of_first(np.array([[inner], [y.max()]]), lambda _: ("The response", y))
    if recipe:
        spans = {name: span for name, span in recipe.ranges.items() if span}
        raw, extent = list(spans), np.reshape(list(spans.values()), (-1, 2)).T
        _warn_of_first(extent, lambda j: (f"Column {raw[j]!r}", data.frame[raw[j]]))
    else:
        names = data.encoding.column_names or range(extent.shape[1])
        _warn_of_first(extent, lambda j: (f"Column {names[j]!r}", data.matrix[:, [j]][kept]))


def _is_spike(values: FloatArray, code: float) -> bool:
    """Whether it is far commoner than any other value, as it could not be among measurements."""
    count = np.count_nonzero(values == code)
    if count < _SPIKE or count == len(values):
        return False
    counts = np.unique(values[values != code], return_counts=True)[1]
    return bool(count >= _SPIKE * counts.max() and len(counts) > 10 * counts.max())


def _is_code(values: FloatArray, others: FloatArray, code: float) -> bool:
    """A large count may be 99 by chance, so a positive code must be far off, and repeated."""
    is_repeated, gap = len(values) - len(others) > 1, np.abs(others - code).min()
    if code < 0 and is_repeated:
        return bool(others.min() >= 0 or gap > np.ptp(others) / 2 > 0 or _is_spike(values, code))
    return bool((code < 0 or is_repeated) and 0 < _FAR * np.ptp(others) < gap)


def _warn_of_first(extent: FloatArray, column: Callable[[int], tuple[str, Any]]) -> None:
    places = np.argwhere(np.isin(extent, _CODES)).tolist()
    for side, j in places[:: 1 + len(places) // _MOST_READ]:
        code, (name, values) = extent[side, j], column(j)
        values = np.ravel(values.toarray() if sparse.issparse(values) else values).astype(float)
        others = values[values != code]
        if len(others) and np.ptp(others) and _is_code(values, others, code):
            count = len(values) - len(others)
            more = int(np.sum(extent[side] == code)) - 1
            warn(
                f"{name} holds {code:.0f} in {counted(count, 'row')}, unlike its other values, "
                f"{others.min():.4g} to {others.max():.4g}"
                + (f"; it is the extreme of {counted(more, 'other column')} too" if more else "")
                + '. If it means "missing", replace it by NaN or mask it, and pass missing="mean" '
                'or missing="drop".'
            )
            return
