"""Smaller designs cut from a user's own, so that its losses can be followed as n and M grow."""

from collections.abc import Iterable

import numpy as np

from theory_checks._runner.settings import Design


def fewest_groups(s: int) -> int:
    """The least M of a sweep. With fewer groups, s of them are not a sparse truth."""
    return max(8, 3 * s)


def own_sizes(design: Design, s: int, n: Iterable[int], M: Iterable[int]) -> list[dict[str, int]]:
    """The design's size, then sizes with fewer groups, and then sizes with fewer rows."""
    size = design.size
    fewest_rows = 10 * s * size["m"]
    smaller = {
        "M": _smaller(size["M"], M, fewest_groups(s), fewest_groups(s)),
        "n": _smaller(size["n"], n, fewest_rows, max(fewest_rows, size["n"] // 4)),
    }
    return [size, *(size | {axis: value} for axis, values in smaller.items() for value in values)]


def _smaller(whole: int, wanted: Iterable[int], least: int, start: int) -> list[int]:
    """Those wanted, if two will do; else two geometric steps from `start`, if there is room."""
    values = sorted({value for value in wanted if least <= value < whole})
    if len(values) >= 2:
        return values
    return [start, round((start * whole) ** 0.5)] if whole >= 2 * start else []


def subsample(design: Design, n: int, M: int, rng: np.random.Generator) -> Design:
    """A random n of the rows and M of the groups. One of the largest stays, so m does too."""
    X, groups, sizes = design.X, design.groups, np.bincount(design.groups)
    if len(sizes) > M:
        order = rng.permutation(len(sizes))
        largest = order[sizes[order].argmax()]
        kept = np.isin(groups, [largest, *order[order != largest][: M - 1]])
        X, groups = X[:, kept], np.unique(groups[kept], return_inverse=True)[1]
    if n < len(X):
        X = X[np.sort(rng.choice(len(X), n, replace=False))]
    return Design(X, groups)
