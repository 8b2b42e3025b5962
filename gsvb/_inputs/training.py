"""The user's training data, as checked arrays and the encoding to reuse on new rows."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gsvb._inputs.binary import Classes, read_classes, warn_of_codes
from gsvb._inputs.checks import check_alignment, check_matrix, check_vector
from gsvb._inputs.encoding import Encoding, column_extent
from gsvb._inputs.formula.variables import has_factors, values_or_column
from gsvb._inputs.frames import as_frame
from gsvb._inputs.groups import Grouping, groups_without, parse_sets
from gsvb._inputs.identifiers import warn_of_row_numbers
from gsvb._inputs.missing import Completed, complete
from gsvb._inputs.trials import as_shares, read_trials
from gsvb._inputs.weights import check_weights, without_idle_rows
from gsvb._inputs.wording import warn
from gsvb._numerics.design import columns_of
from gsvb._numerics.types import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from gsvb._inputs.formula.recipe import Recipe


@dataclass(frozen=True, eq=False)
class CodedFrame:
    """Stands for X where a recipe is already learnt. Groups then label the recipe's columns.

    `offset` holds a formula's offset terms, and `classes` what the zeros and ones of y stand for.
    `trials` gives the trials of a response that was written with cbind. `completed` tells of any
    missing values that were dealt with before the recipe was learnt.
    """

    frame: pd.DataFrame
    recipe: "Recipe"
    offset: "Recipe | None" = None
    classes: Classes | None = None
    trials: "Recipe | None" = None
    completed: Completed | None = None


@dataclass(frozen=True, eq=False)
class Training:
    """The rows of the data, among which some may have weight zero.

    With `trials`, y is the share of successes, and the weights are multiplied by the trials.
    """

    matrix: Any
    y: FloatArray
    offset: FloatArray
    weights: FloatArray
    grouping: Grouping  # of the copies of the columns that groups need, if they overlap
    encoding: Encoding
    trials: FloatArray | None
    source: IntArray  # each copy's column
    completed: Completed | None
    frame: Any  # what the matrix was made from

    def columns_from(self, variables: Collection[Hashable]) -> IntArray:
        """The columns of the matrix that are made from any of some of the user's."""
        recipe, wanted = self.encoding.recipe, set(variables)
        if recipe is None:
            names = self.encoding.column_names or range(self.encoding.n_columns)
            return np.flatnonzero([name in wanted for name in names] if wanted else ())
        uses = [not wanted.isdisjoint(recipe.variables(term)) for term in recipe.terms]
        return np.flatnonzero(np.repeat(uses, [len(term.columns) for term in recipe.terms]))


def read_training(
    X: Any,
    y: Any,
    groups: Any,
    *,
    binary: bool,
    intercept: bool,
    offset: Any,
    sample_weight: Any,
    trials: Any = None,
    overlap: bool = False,
    missing: str = "error",
) -> Training:
    """Check the data. The offset, weights and trials may name columns, which are set aside."""
    coded = X if isinstance(X, CodedFrame) else None
    frame = coded.frame if coded else as_frame(X)
    check_alignment(frame, y=y, offset=offset, sample_weight=sample_weight, trials=trials)
    completed, idle = coded.completed if coded else None, None
    vectors = {"y": y, "offset": offset, "sample_weight": sample_weight, "trials": trials}
    if not coded and isinstance(frame, pd.DataFrame) and has_factors(frame):
        frame, vectors, idle = without_idle_rows(frame, vectors)
    if missing != "error" and not coded:
        completed = complete(frame, vectors, missing)
        frame, vectors = completed.X, completed.vectors
    y, offset, sample_weight, trials = vectors.values()
    aside = [name for name in (offset, sample_weight, trials) if isinstance(name, str)]
    sample_weight = values_or_column("sample_weight", sample_weight, frame)
    offset, offset_recipe = _read_offset(offset, frame, coded.offset if coded else None)
    trials, trials_recipe = _find_trials(trials, frame, coded.trials if coded else None)
    if trials is not None and not binary:
        raise ValueError('trials applies to the binomial family; pass family="binomial".')
    if coded:
        recipe: Recipe | None = coded.recipe
        matrix = check_matrix(coded.recipe.matrix(frame))
        grouping, source = parse_sets(groups, matrix.shape[1], coded.recipe.column_names, overlap)
    else:
        if aside:
            groups = groups_without(groups, list(frame.columns), aside)
            frame = frame.drop(columns=aside)
        matrix, grouping, source, recipe = _read_columns(frame, groups, intercept, overlap)
        recipe = recipe and recipe.knowing(idle)
        if isinstance(frame, pd.DataFrame) and not isinstance(groups, Mapping):
            warn_of_row_numbers(frame)

    n, classes = matrix.shape[0], coded.classes if coded else None
    if binary and classes is None and trials is None:
        y, classes = read_classes(y)
        warn_of_codes("y", classes)
    y = check_vector("y", y, n)
    offset = np.zeros(n) if offset is None else check_vector("offset", offset, n)
    weights = check_weights(sample_weight, n)
    if trials is not None:
        trials = read_trials(trials, frame, n)
        y, weights = as_shares(y, trials, weights, frame)
    names = tuple(frame.columns) if isinstance(frame, pd.DataFrame) else None
    if coded:
        from gsvb._inputs.formula.cautions import warn_of_constants

        warn_of_constants(coded.recipe, column_extent(matrix[weights > 0]), intercept)
    encoding = Encoding(
        n_columns=matrix.shape[1],
        column_names=tuple(recipe.column_names) if recipe else names,
        recipe=recipe.with_shares(frame, weights) if recipe else None,
        offset=offset_recipe,
        had_offset=offset_recipe is not None or bool(offset.any()),
        classes=classes,
        trials=trials_recipe,
        had_trials=trials is not None and trials.max().item() > 1,
        imputer=completed.imputer if completed else None,
    )
    return Training(
        matrix, y, offset, weights, grouping, encoding, trials, source, completed, frame
    )


def review_selection(X: Any, selected: BoolArray) -> None:
    """Warn if the way a formula was written may explain which columns were `selected`."""
    if isinstance(X, CodedFrame):
        from gsvb._inputs.formula.cautions import warn_of_raw_powers, warn_of_uncentred

        warn_of_uncentred(X.recipe, X.frame, selected)
        warn_of_raw_powers(X.recipe, X.frame, selected)


def _read_columns(
    X: Any, groups: Any, intercept: bool, overlap: bool
) -> tuple[Any, Grouping, IntArray, "Recipe | None"]:
    """A factor's dummies stay in the group of their column."""
    names = tuple(X.columns) if isinstance(X, pd.DataFrame) else None
    if names is None or not has_factors(X):
        matrix = check_matrix(X)
        return matrix, *parse_sets(groups, matrix.shape[1], names, overlap), None
    from gsvb._inputs.formula.parse import Formula
    from gsvb._inputs.formula.recipe import learn_recipe

    raw, source = parse_sets(groups, len(names), names, overlap)
    recipe = learn_recipe(Formula.of_columns(names, intercept), X, {})
    starts = np.cumsum([0, *(len(term.columns) for term in recipe.terms)])
    grouping = Grouping(raw.names, raw.codes.repeat(np.diff(starts)[source]))
    return recipe.matrix(X), grouping, columns_of(starts, source), recipe


def _read_offset(given: Any, frame: Any, own: "Recipe | None") -> tuple[Any, "Recipe | None"]:
    """The offset, and how to find it in new rows. One that is given replaces the formula's."""
    values = values_or_column("offset", given, frame)
    if own is not None:
        in_formula = own.matrix(frame).sum(axis=1)
        if given is None or np.allclose(check_vector("offset", values, len(frame)), in_formula):
            return in_formula, own
        warn(
            f"The offset that was passed replaces the formula's, {' + '.join(own.factors)}. "
            "To add the two, put both in the formula."
        )
    if not isinstance(given, str):
        return values, None
    from gsvb._inputs.formula.recipe import column_recipe

    return values, column_recipe(given)


def _find_trials(given: Any, frame: Any, own: "Recipe | None") -> tuple[Any, "Recipe | None"]:
    """The trials, and how to find them in new rows."""
    if own is not None:
        if given is not None:
            raise ValueError("The response's cbind gives the trials already; leave out trials.")
        return own.matrix(frame).sum(axis=1), own
    if not isinstance(given, str):
        return given, None
    from gsvb._inputs.formula.recipe import column_recipe

    return values_or_column("trials", given, frame), column_recipe(given)
