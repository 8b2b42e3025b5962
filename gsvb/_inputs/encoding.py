"""How the user's data become a numeric matrix, in fitting and again in prediction."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gsvb._inputs.checks import check_matrix
from gsvb._inputs.formula.variables import holds_numbers, read_variables
from gsvb._inputs.groups import Grouping, parse_groups

if TYPE_CHECKING:
    from gsvb._inputs.formula.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Encoding:
    """What a fit remembers of its columns.

    A `recipe` builds them from raw columns, after a formula or a DataFrame with factors.
    `offset_column` is where the command line found the offset, and will look for it again.
    """

    n_columns: int
    column_names: tuple[Hashable, ...] | None
    recipe: "Recipe | None" = None
    offset_column: str | None = None

    @classmethod
    def of_recipe(cls, recipe: "Recipe", offset_column: str | None = None) -> "Encoding":
        names = tuple(recipe.column_names)
        return cls(len(names), names, recipe, offset_column)

    def transform(self, X: Any) -> Any:
        """New rows as a checked matrix. A DataFrame is matched by name, an array by position."""
        if isinstance(X, pd.DataFrame) and len(X) and self.column_names is not None:
            X = self.recipe.matrix(X) if self.recipe else _by_name(X, self.column_names)
        matrix = check_matrix(X)
        if matrix.shape[1] != self.n_columns:
            hint = " To have raw columns encoded, pass a DataFrame." if self.recipe else ""
            raise ValueError(
                f"X has {matrix.shape[1]} columns, but the fit has {self.n_columns}.{hint}"
            )
        return matrix


def encode(X: Any, groups: Any, intercept: bool = True) -> tuple[Any, Grouping, Encoding]:
    """The checked training matrix, its groups, and the encoding to reuse on new rows."""
    names = tuple(X.columns) if isinstance(X, pd.DataFrame) else None
    if names is not None and _has_factors(X):
        return _encode_factors(X, parse_groups(groups, len(names), names), intercept)
    matrix = check_matrix(X)
    return matrix, parse_groups(groups, matrix.shape[1], names), Encoding(matrix.shape[1], names)


def _has_factors(frame: pd.DataFrame) -> bool:
    others = frame.select_dtypes(exclude=["number", "bool"])
    return not all(holds_numbers(column) for _, column in others.items())


def _encode_factors(
    frame: pd.DataFrame, raw: Grouping, intercept: bool
) -> tuple[Any, Grouping, Encoding]:
    """A factor's dummies stay in the group of their column."""
    from gsvb._inputs.formula.parse import Formula
    from gsvb._inputs.formula.recipe import learn_recipe

    recipe = learn_recipe(Formula.of_columns(frame.columns, intercept), frame, {})
    codes = np.repeat(raw.codes, [len(term.columns) for term in recipe.terms])
    return recipe.matrix(frame), Grouping(raw.names, codes), Encoding.of_recipe(recipe)


def _by_name(frame: pd.DataFrame, names: tuple[Hashable, ...]) -> Any:
    if tuple(frame.columns) == names and not _has_factors(frame):
        return frame
    columns = read_variables(frame, dict.fromkeys(names, True))
    if len(columns) < len(names):
        raise ValueError("The fit has repeated column names, so X needs its columns in its order.")
    return np.column_stack(list(columns.values()))
