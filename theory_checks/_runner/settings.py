"""A study's settings: their common part, and changing them from text or Python."""

import dataclasses
import hashlib
import inspect
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
from scipy import sparse

from gsvb._inputs.checks import check_choice, check_count, check_matrix
from gsvb._inputs.frames import as_frame
from gsvb._inputs.groups import parse_groups
from gsvb._numerics.types import IntArray

_KINDS = {
    bool: (bool, "true or false"),
    int: (Integral, "an integer"),
    float: (Real, "a finite number"),
    str: (str, "a word"),
}


@dataclass(frozen=True)
class Settings:
    """What every study lets its user set. A study's own settings are a frozen subclass.

    Annotate its fields as bool, int, float, str, a Literal or a tuple of these: the runner
    checks users' values against the annotations. A study that accepts the user's own design
    matrix has the field ``design: Design | None = None``.

    Attributes
    ----------
    replicates : int
        Simulated data sets at each point of the grid.
    seed : int
        The root of every cell's seed.
    """

    replicates: int = 1
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix, with each column's group numbered from 0 in order of first appearance."""

    X: np.ndarray
    groups: IntArray

    @property
    def size(self) -> dict[str, int]:
        """The numbers of rows (n), of groups (M), and of columns in the largest group (m)."""
        sizes = np.bincount(self.groups)
        return {"n": len(self.X), "M": len(sizes), "m": int(sizes.max())}


def check_design(X: Any, groups: Any) -> Design:
    """Return a user's matrix and groups as a `Design`."""
    if X is None or groups is None:
        raise ValueError("A design needs both its matrix (X) and its groups.")
    X = as_frame(X)
    names = list(X.columns) if hasattr(X, "columns") else None
    matrix = check_matrix(X)
    matrix = np.ascontiguousarray(matrix.toarray() if sparse.issparse(matrix) else matrix, float)
    if not matrix.any():
        raise ValueError("The design matrix is zero everywhere.")
    return Design(matrix, parse_groups(groups, matrix.shape[1], names).codes)


def change_settings(defaults: Settings, changes: Mapping[str, Any]) -> Settings:
    """Return `defaults` with some fields changed, each checked against its annotation."""
    annotations = get_type_hints(type(defaults))
    if "design" in changes and "design" not in annotations:
        raise ValueError("This study makes its own data, and takes no design matrix.")
    for name in changes:
        check_choice("A setting's name", name, list(annotations))
    checked = {name: _convert(name, value, annotations[name]) for name, value in changes.items()}
    settings = dataclasses.replace(defaults, **checked)
    check_count("replicates", settings.replicates)
    check_count("seed", settings.seed, least=0)
    return settings


def describe_settings(settings: Settings) -> dict[str, Any]:
    """The settings as they stand in a manifest. A design stands as its shape and hash."""
    return json.loads(to_json(vars(settings)))


def explain_settings(settings: Settings) -> str:
    """What the settings mean, from the docstrings of their class and of those that it extends."""
    classes = type(settings).__mro__
    texts = (inspect.getdoc(each) or "" for each in classes[: classes.index(Settings)])
    return "\n\n".join(texts).replace("\n\nAttributes\n----------", "")


def to_json(value: Any) -> str:
    """Write JSON, allowing NumPy scalars."""
    return json.dumps(value, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Design):
        digest = hashlib.sha256(value.X.data)
        digest.update(value.groups.astype("<i8").data)
        return {"shape": value.X.shape, "sha256": digest.hexdigest()}
    raise TypeError(f"Rows and settings hold numbers, strings and booleans; got {value!r}.")


def _convert(name: str, value: Any, annotation: Any) -> Any:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return _convert_to_any(name, value, parts)
    if origin is tuple:
        return _convert_to_tuple(name, value, parts)
    if origin is Literal:
        check_choice(name, value, parts)
        return value
    kind, wanted = _KINDS.get(annotation, (annotation, f"a {annotation.__name__}"))
    fits = isinstance(value, kind) and isinstance(value, bool) == (annotation is bool)
    if not fits or (annotation is float and not math.isfinite(value)):
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    return annotation(value) if annotation in _KINDS else value


def _convert_to_any(name: str, value: Any, options: tuple[Any, ...]) -> Any:
    if value is None and NoneType in options:
        return None
    errors = []
    for option in options:
        try:
            return _convert(name, value, option)
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _convert_to_tuple(name: str, value: Any, parts: tuple[Any, ...]) -> tuple[Any, ...]:
    is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    values = list(value) if is_list else [value]
    if parts[-1] is Ellipsis:
        parts = parts[:1] * len(values)
    if len(values) != len(parts):
        raise ValueError(f"{name} needs {len(parts)} values together; got {value!r}.")
    return tuple(_convert(name, each, part) for each, part in zip(values, parts, strict=True))
