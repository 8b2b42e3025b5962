"""Checking the sizes of an orthogonal problem."""

from numbers import Integral, Real
from typing import Any

from gsvb._inputs.checks import check_count

_MOST_GROUPS = 1e300
_MOST_COLUMNS = 500  # in larger groups the Bessel functions underflow


def check_sizes(M: Any, m: Any, s: Any) -> tuple[int, int, int]:
    """Return the sizes as integers. A whole float such as 1e100 stands for one."""
    M, m, s = _whole("M", M, 1), _whole("m", m, 1), _whole("s", s, 0)
    if M > _MOST_GROUPS:
        raise ValueError("M must be at most 1e300.")
    if m > _MOST_COLUMNS:
        raise ValueError(f"m must be at most {_MOST_COLUMNS}; got {m}.")
    if s > M:
        raise ValueError(f"s={s} is more than the M={M} groups.")
    return M, m, s


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, Real) and not isinstance(value, Integral) and float(value).is_integer():
        value = int(float(value))
    return check_count(name, value, least)
