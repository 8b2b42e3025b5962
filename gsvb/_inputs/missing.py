"""Missing values: leaving their rows out, or filling them from the training rows."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gsvb._inputs.frames import as_column, as_frame, holds_numbers
from gsvb._inputs.levels import plain_level
from gsvb._inputs.wording import counted
from gsvb._numerics.design import chunks
from gsvb._numerics.types import BoolArray, FloatArray

RULES = ["error", "drop", "mean"]


@dataclass(frozen=True, eq=False)
class Imputer:
    """What a fit does about gaps in new rows.

    Each gap gets its column's value, so that every row can be computed. A row that the rule does
    not allow gets those values throughout, so that nothing it holds matters, and is then given NaN.
    """

    rule: str
    names: tuple[Hashable, ...] | None  # of a frame's columns; an array's go by position
    values: tuple[Any, ...]
    required: tuple[Hashable, ...] = ()  # columns that are never filled, such as an offset

    def apply(self, X: Any, used: Collection[Hashable], lost: Any = False) -> tuple[Any, BoolArray]:
        """The rows with no gaps, and which of them have no answer, among them those `lost` already.

        Of a frame's columns, only those that are `used` can leave a row with no answer.
        """
        if isinstance(X, pd.DataFrame) and self.names is not None:
            fills = dict(zip(self.names, self.values, strict=True))
            needed = X.columns.isin(list(used)) & X.columns.isin(list(fills))
            needed &= X.columns.isin(self.required) | (self.rule == "drop")
            blank = X.loc[:, needed].isna().any(axis=1).to_numpy() | lost
            return _filled_frame(X, fills, blank), blank
        X = _as_matrix(X)
        pairs = zip(self.names or range(len(self.values)), self.values, strict=True)
        values = np.array([value for name, value in pairs if name not in self.required])
        if values.shape != X.shape[1:] or values.dtype.kind != "f":
            return X, np.zeros(X.shape[:1], bool)  # any fault is for the usual checks to name
        gaps = gaps_in(X)
        blank = (gaps.sum(axis=1) > 0) & (self.rule == "drop") | lost
        return _filled_matrix(X, gaps, values, blank) if gaps.sum() or blank.any() else X, blank


class MissingCode(NamedTuple):
    """In a matrix of small integers, `code` stands for each column's mean, which it cannot hold."""

    code: int
    means: FloatArray


class Completed(NamedTuple):
    """Training rows with no gaps."""

    X: Any
    vectors: dict[str, Any]
    imputer: Imputer
    notes: tuple[str, ...]
    missing_code: MissingCode | None = None
    filled: tuple[Hashable, ...] = ()  # a frame's columns by name, and an array's by position


def complete(
    X: Any,
    vectors: dict[str, Any],
    rule: str,
    predictors: Collection[Hashable] | None = None,
    required: Collection[Hashable] = (),
    factors: Collection[Hashable] = (),
    response: Collection[Hashable] = (),
) -> Completed:
    """Drop or fill the gaps of X, and drop the rows in which any of `vectors` has one.

    Those are the other arguments that have a value for each row, or that name a column. Only a
    frame's `predictors`, `required` and `response` columns matter, and the last not in new rows.
    Its `factors` are filled with a value that they take, even if they are numeric.
    """
    X = as_frame(X)
    is_frame = isinstance(X, pd.DataFrame)
    X = X if is_frame else _as_matrix(X)
    if X.ndim != 2:
        raise ValueError(f"X must be two-dimensional (rows by columns); got shape {X.shape}.")
    n, lost = X.shape[0], np.zeros(X.shape[0], bool)
    own = row_vectors(vectors, n)
    for vector in own.values():
        lost |= pd.isna(vector)
    if is_frame:
        required = [*required, *(given for given in vectors.values() if isinstance(given, str))]
        is_required = X.columns.isin(required)
        used = X.columns.isin(X.columns if predictors is None else list(predictors)) | is_required
        gaps = X.isna().to_numpy()
        lost |= gaps[:, is_required | X.columns.isin(list(response))].any(axis=1)
        gaps = gaps & used
    else:
        gaps = gaps_in(X)
    lost |= (gaps.sum(axis=1) > 0) & (rule == "drop")
    if lost.all():
        remedy = ' To fill the predictors, pass missing="mean".' * (rule == "drop")
        raise ValueError(f"Every row has a missing value, so none is left to fit.{remedy}")
    if lost.any():
        X, gaps = X[~lost], gaps[~lost]
    vectors = vectors | {name: vector[~lost] for name, vector in own.items()}
    weights, missing_code = _weights(vectors.get("sample_weight"), X), None
    if is_frame:
        columns = X.loc[:, used].items()
        fills = {name: _typical(column, weights, name in factors) for name, column in columns}
        imputer = Imputer(rule, tuple(fills), tuple(fills.values()), tuple(required))
        X = _filled_frame(X, fills)
    else:
        means = _means(X, gaps, weights)
        imputer = Imputer(rule, None, tuple(means.tolist()))
        X, missing_code = _filled_training(X, gaps, means)
    counts = gaps.sum(axis=0)
    filled = X.columns[counts > 0] if is_frame else np.flatnonzero(counts)
    notes = _notes(int(lost.sum()), n, counts)
    return Completed(X, vectors, imputer, notes, missing_code, tuple(filled.tolist()))


def gaps_in(X: Any) -> Any:
    """Where an array, a masked array or a sparse matrix has no value."""
    if sparse.issparse(X):
        return sparse.csr_array((np.isnan(X.data), X.indices, X.indptr), X.shape)
    data, mask = np.ma.getdata(X), np.ma.getmaskarray(X)
    return mask if data.dtype.kind in "biu" else mask | pd.isna(data)


def _notes(lost: int, n: int, filled: Any) -> tuple[str, ...]:
    values, columns = counted(int(filled.sum()), "missing value"), int(np.count_nonzero(filled))
    left_out = f"Left out {counted(lost, 'row')} of {n:,}, for missing values."
    put_in = (
        f"Filled {values} in {counted(columns, 'column')} with the training mean, or a factor's "
        "commonest level. The intervals treat those values as known."
    )
    return (left_out,) * (lost > 0) + (put_in,) * (columns > 0)


def _is_rows(given: Any) -> bool:
    return given is not None and not np.isscalar(given)


def row_vectors(vectors: dict[str, Any], n: int) -> dict[str, Any]:
    return {name: _as_vector(name, given, n) for name, given in vectors.items() if _is_rows(given)}


def _as_vector(name: str, given: Any, n: int) -> Any:
    given = as_frame(given)
    vector = as_column(given.squeeze(axis=1) if isinstance(given, pd.DataFrame) else given)
    if np.ma.isMaskedArray(vector):
        vector = np.where(np.ma.getmaskarray(vector), np.nan, vector.data.astype(object))
    if not isinstance(vector, pd.api.extensions.ExtensionArray):
        vector = np.asarray(vector, dtype=None if isinstance(vector, np.ndarray) else object)
        vector = vector[:, 0] if vector.shape[1:] == (1,) else vector
    if vector.shape != (n,):
        raise ValueError(f"{name} has shape {vector.shape}, but X has {n} rows.")
    return vector


def _as_matrix(X: Any) -> Any:
    if sparse.issparse(X):
        return sparse.csr_array(X, dtype=np.float64)
    return X if np.ma.isMaskedArray(X) else np.asarray(X)


def _weights(given: Any, X: Any) -> FloatArray:
    """Weights that are not valid are refused later, by name."""
    given = X.get(given) if isinstance(given, str) and isinstance(X, pd.DataFrame) else given
    if not _is_rows(given):
        return np.ones(X.shape[0])
    weights = np.nan_to_num(pd.to_numeric(np.asarray(given), errors="coerce") * 1.0).clip(0)
    return weights if weights.any() else np.ones(len(weights))


def _typical(column: pd.Series, weights: FloatArray, is_factor: bool) -> Any:
    known = column.notna().to_numpy() & (weights > 0)
    if not known.any():
        raise ValueError(f"Every value of column {column.name!r} is missing; leave it out.")
    mean = None
    if holds_numbers(column):
        mean = float(np.average(column[known].to_numpy(np.float64), weights=weights[known]))
        if not is_factor:
            return mean
    codes, levels = pd.factorize(column[known])
    counts = np.bincount(codes, weights[known])
    tied = levels[counts == counts.max()]  # measurements may all tie
    return plain_level(tied[0 if mean is None else np.abs(tied.to_numpy(float) - mean).argmin()])


def _filled_frame(X: pd.DataFrame, fills: dict[Hashable, Any], blank: Any = False) -> pd.DataFrame:
    gappy = X.columns[X.isna().any().to_numpy() | np.any(blank)]
    X = X.copy(deep=False) if len(gappy) else X
    for name in filter(fills.__contains__, gappy):
        column, value = X[name], fills[name]
        gaps = column.isna().to_numpy() | blank
        if isinstance(column.dtype, pd.CategoricalDtype):
            new = [] if value in column.cat.categories else [value]
            X[name] = column.cat.add_categories(new).mask(gaps, value)
        elif column.dtype == np.float64 and isinstance(value, float):
            X[name] = np.where(gaps, value, column)
        else:
            X[name] = column.astype(object).mask(gaps, value).infer_objects()
    return X


def _means(X: Any, gaps: Any, weights: FloatArray) -> FloatArray:
    if sparse.issparse(X):
        totals = weights @ _filled_matrix(X, gaps, np.zeros(X.shape[1]))
        present = weights.sum() - weights @ gaps
    else:
        totals, present = np.empty((2, X.shape[1]))
        for part in chunks(X.shape[1], len(X)):  # so that a compact X is never all in doubles
            known = np.where(gaps[:, part], 0, np.ma.getdata(X)[:, part]).astype(np.float64)
            totals[part], present[part] = weights @ known, weights @ ~gaps[:, part]
    if present.min(initial=np.inf) < 1e-9 * weights.sum():
        raise ValueError(f"Every value of column {present.argmin()} is missing; leave it out.")
    return totals / present


def _filled_training(X: Any, gaps: Any, means: FloatArray) -> tuple[Any, MissingCode | None]:
    """Small integers stay so, if some value of their type is free to mark the gaps."""
    if not gaps.sum():
        return X if sparse.issparse(X) else np.ma.getdata(X), None
    if X.dtype.kind in "biu" and X.dtype.itemsize <= 2:
        marked = np.ma.getdata(X).astype(np.int8 if X.dtype == bool else X.dtype)
        marked[gaps], limits = 0, np.iinfo(marked.dtype)
        for code in {limits.min, limits.max} - {0, int(marked.min()), int(marked.max())}:
            marked[gaps] = code
            return marked, MissingCode(code, means)
    return _filled_matrix(X, gaps, means), None


def _filled_matrix(X: Any, gaps: Any, values: FloatArray, blank: Any = False) -> Any:
    blank = np.broadcast_to(blank, X.shape[:1])
    if sparse.issparse(X):
        data = np.where(
            np.isnan(X.data) | blank.repeat(np.diff(X.indptr)), values[X.indices], X.data
        )
        return sparse.csr_array((data, X.indices, X.indptr), X.shape)
    values = values.astype(X.dtype if X.dtype == np.float32 else float)
    return np.where(gaps | blank[:, None], values, np.ma.getdata(X))
