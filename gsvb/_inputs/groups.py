"""Which columns form which group."""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from gsvb._inputs.checks import check_count
from gsvb._inputs.frames import as_column
from gsvb._inputs.names import as_listed
from gsvb._inputs.sets import measured
from gsvb._numerics.types import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Grouping:
    """A partition of the columns, with the groups in order of first appearance."""

    names: tuple[Hashable, ...]
    codes: IntArray  # for each column, the position of its group in `names`

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def sizes(self) -> IntArray:
        return np.bincount(self.codes, minlength=len(self))

    @cached_property
    def order(self) -> IntArray:
        """The columns, group by group."""
        return np.argsort(self.codes, kind="stable")

    @cached_property
    def starts(self) -> IntArray:
        """Where each group begins in `order`, then the number of columns."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    def columns(self, k: int) -> IntArray:
        """The columns of the group at position k."""
        return self.order[self.starts[k] : self.starts[k + 1]]

    def norms(self, coefficients: FloatArray) -> FloatArray:
        """Each group's Euclidean norm, along the last axis."""
        squares = coefficients[..., self.order] ** 2
        return np.sqrt(np.add.reduceat(squares, self.starts[:-1], axis=-1))

    def positions(self, labels: Any, argument: str) -> IntArray:
        """The positions of the distinct groups that the user's `argument` lists by label."""
        position = {name: k for k, name in enumerate(self.names)}
        if isinstance(labels, str) or not isinstance(labels, Iterable):
            labels = [] if labels is None else [labels]
        found = []
        for label in (as_listed(_plain(each), position) for each in labels):
            if not isinstance(label, Hashable) or label not in position:
                shown = ", ".join(map(repr, self.names[:5])) + (", ..." if len(self) > 5 else "")
                raise ValueError(
                    f"{argument} names {label!r}, which is not a group; the groups are {shown}."
                )
            if isinstance(label, bool) and not isinstance(self.names[position[label]], bool):
                raise ValueError(
                    f"{argument} must list group labels, not a mask of True and False."
                )
            found.append(position[label])
        return np.array(list(dict.fromkeys(found)), dtype=np.int64)


def parse_groups(
    groups: Any, n_columns: int, column_names: Sequence[Hashable] | None = None
) -> Grouping:
    """Read a label per column, a mapping from group name to columns, or one group size."""
    if isinstance(groups, Integral):
        size = check_count("groups, as a group size,", groups)
        if n_columns % size:
            raise ValueError(f"groups={size} does not divide the {n_columns} columns of X.")
        return Grouping(tuple(range(n_columns // size)), np.arange(n_columns) // size)
    if isinstance(groups, Mapping):
        groups = _labels_from_mapping(groups, n_columns, column_names)
    elif isinstance(groups, pd.Series) and column_names and set(groups.index) == set(column_names):
        groups = groups.loc[list(column_names)]
    elif isinstance(groups, str | set) or not isinstance(groups, Iterable):
        raise TypeError(
            "groups must be one label per column, a mapping from group name to columns, "
            f"or one group size; got {groups!r}."
        )
    groups = as_column(groups)
    labels = groups.tolist() if hasattr(groups, "tolist") else list(groups)
    position: dict[Hashable, int] = {}
    try:
        codes = np.array([position.setdefault(label, len(position)) for label in labels], np.int64)
    except TypeError:
        raise TypeError(
            "groups must hold one hashable label per column. To list each group's columns, "
            "pass a mapping such as {'a': [0, 1], 'b': [2]}."
        ) from None
    if len(codes) != n_columns:
        raise ValueError(f"groups has {len(codes)} labels, but X has {n_columns} columns.")
    names = tuple(label if type(label) is int else _plain(label) for label in position)
    for k, name in enumerate(names):
        if not isinstance(name, int | str | tuple) and pd.isna(name):
            raise ValueError(f"groups has a missing label at column {np.argmax(codes == k)}.")
    return Grouping(names, codes)


def groups_without(groups: Any, column_names: Sequence[Hashable], aside: Sequence[str]) -> Any:
    """The groups of the predictors, from groups that may also label the columns set `aside`."""
    kept = [name not in aside for name in column_names]
    if isinstance(groups, Mapping):
        for name, columns in groups.items():
            if both := [column for column in _members(columns) if column in aside]:
                raise ValueError(
                    f"groups lists column {both[0]!r} in group {name!r}, but it is the offset or "
                    "the weights. To make it a predictor too, pass their values and not its name."
                )
    elif isinstance(groups, pd.Series) and set(groups.index) == set(column_names):
        return groups.drop(list(aside))
    elif (
        isinstance(groups, Sized) and not isinstance(groups, str | set) and len(groups) == len(kept)
    ):
        return list(compress(as_column(groups), kept))
    return groups


def _members(columns: Any) -> list[Any]:
    single = isinstance(columns, str) or not isinstance(columns, Iterable)
    return [columns] if single else list(columns)


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.number | np.str_ | np.bool_) else label


def parse_sets(
    groups: Any, n_columns: int, column_names: Sequence[Hashable] | None, overlap: bool
) -> tuple[Grouping, IntArray]:
    """The groups of some copies of the columns, and each copy's column.

    Only groups that overlap need more than one copy. They keep the order of their mapping, and
    may name members that were not measured.
    """
    if overlap and isinstance(groups, Mapping):
        sets = {name: list(map(_plain, _members(own))) for name, own in groups.items()}
        named = [member for own in sets.values() for member in own]
        if column_names and all(sets.values()) and all(isinstance(x, Hashable) for x in named):
            by_position = _takes_positions(column_names) and any(type(x) is int for x in named)
            groups = groups if by_position else measured(sets, column_names, "groups", "X")
        members = _mapped_columns(groups, n_columns, column_names)
        sizes = [len(own) for own in members]
        if sum(sizes) > n_columns:
            grouping = Grouping(tuple(map(_plain, groups)), np.arange(len(sizes)).repeat(sizes))
            return grouping, np.concatenate(members)
    return parse_groups(groups, n_columns, column_names), np.arange(n_columns)


def _labels_from_mapping(
    groups: Mapping[Hashable, Any], n_columns: int, column_names: Sequence[Hashable] | None
) -> list[Hashable]:
    owner: dict[int, Hashable] = {}
    for name, own in zip(groups, _mapped_columns(groups, n_columns, column_names), strict=True):
        for j in own:
            if (first := owner.setdefault(j, name)) != name:
                raise ValueError(
                    f"groups must not overlap: column {column_names[j] if column_names else j!r} "
                    f"is in both {first!r} and {name!r}. A fit allows that with overlap=True."
                )
    return [owner[j] for j in range(n_columns)]


def _takes_positions(column_names: Sequence[Hashable]) -> bool:
    """Not if a column is labelled by a number, as genes can be, since the two would be confused."""
    return not any(isinstance(name, Real) or str(name).isdecimal() for name in column_names)


def _mapped_columns(
    groups: Mapping[Hashable, Any], n_columns: int, column_names: Sequence[Hashable] | None
) -> list[list[int]]:
    """The positions of each group's columns, in increasing order."""
    shown = list(range(n_columns)) if column_names is None else list(column_names)
    position: dict[Hashable, int] = {name: j for j, name in enumerate(shown)}
    if _takes_positions(shown):
        position |= {j: j for j in range(n_columns)}
    found = []
    for name, columns in groups.items():
        members = list(map(_plain, _members(columns)))
        if not members:
            raise ValueError(f"groups gives group {name!r} no columns.")
        for column in members:
            if not isinstance(column, Hashable) or column not in position:
                raise ValueError(
                    f"groups lists column {column!r} in group {name!r}, but X has no such column. "
                    "A mapping goes from each group's name to its columns."
                )
        found.append(sorted({position[column] for column in members}))
    if left := set(range(n_columns)).difference(*found):
        raise ValueError(
            f"groups leaves column {shown[min(left)]!r} out; every column needs a group."
        )
    return found
