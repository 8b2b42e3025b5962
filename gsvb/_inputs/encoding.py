"""What a fit remembers of its data, and how that turns new rows into a matrix and an offset."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from gsvb._inputs.binary import Classes
from gsvb._inputs.checks import check_alignment, check_choice, check_matrix, check_vector
from gsvb._inputs.formula.variables import has_factors, read_variables, values_or_column, where
from gsvb._inputs.frames import as_frame
from gsvb._inputs.missing import Imputer, row_vectors
from gsvb._inputs.trials import read_trials
from gsvb._inputs.wording import counted, listed, warn
from gsvb._numerics.types import BoolArray, FloatArray

if TYPE_CHECKING:
    from gsvb._inputs.formula.recipe import Recipe

_NAME_IT = "Give the offset as a column's name when fitting"
_FAR = 1.0  # how far beyond a column's training range is too far, in widths of that range


@dataclass(frozen=True, eq=False)
class Encoding:
    """What a fit remembers of its data.

    A `recipe` builds the columns from raw ones, after a formula or a frame with factors. The
    columns of `offset` add up to the offset, if that came from the frame, and likewise for
    `trials`. `extent` has each column's least and greatest training values, as two rows.
    """

    n_columns: int
    column_names: tuple[Hashable, ...] | None
    recipe: "Recipe | None" = None
    offset: "Recipe | None" = None
    had_offset: bool = False
    extent: FloatArray | None = None
    classes: Classes | None = None  # of a binomial response that was not zeros and ones
    trials: "Recipe | None" = None
    had_trials: bool = False  # more than one in some row
    imputer: Imputer | None = None  # unless missing values are an error

    def __setstate__(self, state: dict[str, Any]) -> None:
        column = state.pop("offset_column", None)  # in pickles of the first release
        if column is not None:
            from gsvb._inputs.formula.recipe import column_recipe

            state |= {"offset": column_recipe(column), "had_offset": True}
        vars(self).update(state)

    @property
    def functions(self) -> dict[str, Any]:
        """The user's own functions, which only a pickle can hold."""
        recipes = filter(None, [self.recipe, self.offset, self.trials])
        return {name: function for each in recipes for name, function in each.functions.items()}

    @property
    def variables(self) -> dict[Hashable, bool]:
        """The raw columns that the matrix of a frame needs, and whether each is numeric."""
        if self.recipe is None:
            return dict.fromkeys(self.column_names or (), True)
        return {name: span is not None for name, span in self.recipe.ranges.items()}

    def transform(self, X: Any, unseen: str = "error", selected: BoolArray | None = None) -> Any:
        """New rows as a checked matrix. A frame is matched by name, an array by position.

        Given which columns are `selected`, only those can be far from the training rows, and
        only their factors refuse an unseen level.
        """
        check_choice("unseen", unseen, ["error", "average"])
        X = rows = as_frame(X)
        if isinstance(X, pd.DataFrame) and len(X) and self.column_names is not None:
            if self.recipe:
                rows = self.recipe.matrix(X, unseen=unseen, selected=selected)
            else:
                rows = _by_name(X, self.column_names)
        matrix = check_matrix(rows)
        if matrix.shape[1] != self.n_columns:
            hint = " To have raw columns encoded, pass a DataFrame." if self.recipe else ""
            raise ValueError(
                f"X has {matrix.shape[1]} columns, but the fit has {self.n_columns}.{hint}"
            )
        if selected is not None:
            self._warn_of_far_rows(X, matrix, selected)
        return matrix

    def new_rows(
        self, X: Any, offset: Any, unseen: str, selected: BoolArray
    ) -> tuple[Any, FloatArray]:
        """The matrix of `transform`, and the offset: the one given, or else the fit's own."""
        X = as_frame(X)
        check_alignment(X, offset=offset)
        matrix = self.transform(X, unseen, selected)
        n = matrix.shape[0]
        if offset is None:
            return matrix, self._own_offset(X, n)
        offset = np.full(n, offset) if isinstance(offset, Real) else offset
        return matrix, check_vector("offset", values_or_column("offset", offset, X), n)

    def without_gaps(self, X: Any, offset: Any, lost: Any = False) -> tuple[Any, Any, Any]:
        """New rows and their offset under the rule for missing values, and which have no answer."""
        X = as_frame(X)
        if self.imputer is None:
            return X, offset, lost
        check_alignment(X, offset=offset)
        own = self.offset.ranges if self.offset and offset is None else ()
        if (values := _given_rows("offset", offset, X)) is not None:
            offset, lost = np.where(pd.isna(values), 0.0, values), lost | pd.isna(values)
        X, blank = self.imputer.apply(X, [*self.variables, *own], lost)
        return X, offset if values is None else np.where(blank, 0.0, offset), blank

    def answerable(self, X: Any, offset: Any, **vectors: Any) -> tuple[Any, ...]:
        """X, the offset and each of `vectors`, in the rows that have an answer and lack nothing."""
        given = {name: _given_rows(name, values, X) for name, values in vectors.items()}
        X, offset, lost = self.without_gaps(X, offset)
        given = {"offset": _given_rows("offset", offset, X)} | given
        own = {name: values for name, values in given.items() if values is not None}
        if (lost := np.any([lost, *map(pd.isna, own.values())], axis=0)).all():
            raise ValueError("Every row has a missing value, so none can be predicted.")
        kept = {name: values[~lost] for name, values in own.items()}
        return X[~lost], *({"offset": offset} | vectors | kept).values()

    def new_trials(self, X: Any, given: Any, n: int) -> FloatArray | None:
        """The trials that are given, or else the fit's own; None stands for one in each row.

        Under a rule for missing values, a row that lacks them has NaN.
        """
        X = as_frame(X)
        if given is not None:
            check_alignment(X, trials=given)
            values = _given_rows("trials", given, X) if self.imputer else None
            if values is None:
                return read_trials(given, X, n)
            gaps = pd.isna(values)
            return np.where(gaps, np.nan, read_trials(np.where(gaps, 1, values), X, n))
        present = X.columns if isinstance(X, pd.DataFrame) else ()
        lacking = (
            [name for name in self.trials.ranges if name not in present] if self.trials else []
        )
        if self.trials and not lacking:
            known = X[list(self.trials.ranges)].notna().all(axis=1).to_numpy() | (not self.imputer)
            values = np.full(n, np.nan)
            values[known] = self.trials.matrix(X[known]).sum(axis=1) if known.any() else ()
            return self.new_trials(X, values, n)
        if self.had_trials:
            remedy = f"Include the column {listed(lacking)}, or pass" if lacking else "Pass"
            warn(
                "The fit was to successes out of trials, but these rows have no trials, so each "
                f"gets one. {remedy} their trials."
            )
        return None

    def _own_offset(self, X: Any, n: int) -> FloatArray:
        present = X.columns if isinstance(X, pd.DataFrame) else ()
        lacking = (
            [name for name in self.offset.ranges if name not in present] if self.offset else []
        )
        if self.offset and not lacking:
            return self.offset.matrix(X).sum(axis=1)
        if self.had_offset:
            remedy = f"Include the column {listed(lacking)}" if lacking else _NAME_IT
            warn(
                f"The fit had an offset, but these rows have none, so zero is used. {remedy}, or "
                "pass their offset; offset=0 says that zero is meant."
            )
        return np.zeros(n)

    def _warn_of_far_rows(self, X: Any, matrix: Any, selected: BoolArray) -> None:
        if self.extent is None:
            return
        # A column that was constant has no coefficient.
        columns = np.flatnonzero(selected & (self.extent[0] < self.extent[1]))
        low, high = self.extent[:, columns]
        least, most = low - _FAR * (high - low), high + _FAR * (high - low)
        reach = column_extent(matrix[:, columns]) if len(columns) else np.empty((2, 0))
        suspects = np.flatnonzero((reach[0] < least) | (reach[1] > most))
        far, first = np.zeros(matrix.shape[0], bool), ""
        for j in suspects:
            values = matrix[:, [columns[j]]]
            values = np.ravel(values.toarray() if sparse.issparse(values) else values)
            outside = (values < least[j]) | (values > most[j])
            far, row = far | outside, int(outside.argmax())
            place = where(X, row) if isinstance(X, pd.DataFrame) else f"row {row}"
            name = self.column_names[columns[j]] if self.column_names else int(columns[j])
            first = first or (
                f"at {place}, column {name!r} is {values[row]:.4g}, and in training it ran from "
                f"{low[j]:.4g} to {high[j]:.4g}"
            )
        if first:
            warn(
                f"The fit is extrapolated far outside its training data for "
                f"{counted(int(far.sum()), 'row')}: {first}."
            )


def _given_rows(name: str, given: Any, X: Any) -> Any:
    """The values of an argument that has one for each row, or that names a column; else None."""
    if isinstance(given, str) and isinstance(X, pd.DataFrame):
        given = X.get(given)
    if given is None or np.isscalar(given):
        return None
    return row_vectors({name: given}, (np.shape(X) or (0,))[0])[name]


def column_extent(matrix: Any) -> FloatArray:
    """Each column's least and greatest values, as two rows."""
    ends = matrix.min(axis=0), matrix.max(axis=0)
    return np.array([np.ravel(e.toarray()) if sparse.issparse(e) else e for e in ends], np.float64)


def _by_name(frame: pd.DataFrame, names: tuple[Hashable, ...]) -> Any:
    if tuple(frame.columns) == names and not has_factors(frame):
        return frame
    columns = read_variables(frame, dict.fromkeys(names, True))
    if len(columns) < len(names):
        raise ValueError("The fit has repeated column names, so X needs its columns in its order.")
    return np.column_stack(list(columns.values()))
